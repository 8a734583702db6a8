"""The numerator of MMI: a transcript's forced alignment, with the models and pauses that the n-gram search allows.

That search scores every state in every frame. So the transcript's pronunciations, contexts and pauses are expanded
into a small word network here, which is several times quicker to search.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.grammar.network import Arc, WordNetwork
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.search.graph.lexicon import Expansion, Lexicon
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.ngram.vocabulary import NO_PAUSE, SILENCE
from hkutools.search.options import SearchOptions

_BEAM = Beam(250.0, 500.0, 1250.0)


class WordInContext(NamedTuple):
    """A word in context: one pronunciation, its left and right cross-word contexts, and the pause after it."""

    entry: int  # its index among the vocabulary entries
    left: int
    right: int
    pause: str


class ReferenceWord(NamedTuple):
    """A word of the reference's forced alignment."""

    form: WordInContext
    end: int  # the frame after its last


class ReferenceAligner:
    """Force-aligns transcripts with cross-word models. It holds no state, so threads may share it."""

    def __init__(self, ngram_graph: NgramGraph, hmms: HmmSet) -> None:
        self.vocabulary = ngram_graph.vocabulary
        self.contexts = ngram_graph.contexts
        self.word_ids = ngram_graph.language_model.word_ids
        self.model_names = {model: name for name, model in hmms.logical.items()}
        self.lexicon = Lexicon(Dictionary(self.vocabulary.path, {}), hmms, [], Expansion(allow=False))
        self.entries_of_word: dict[int, list[int]] = defaultdict(list)
        for entry, word in enumerate(self.vocabulary.word_ids.tolist()):
            self.entries_of_word[word].append(entry)

    def models(self, form: WordInContext) -> tuple[int, ...]:
        """Return the models of a word in context, with that of its pause."""
        models = self.contexts.chain(self.vocabulary.entries[form.entry].phones, form.left, form.right)
        return models if form.pause == NO_PAUSE else (*models, self.contexts.logical[form.pause])

    def align(self, acoustics: Acoustics, frames: Floats, transcript: Sequence[str]) -> list[ReferenceWord] | None:
        """Align the transcript, with the sentence-start and sentence-end words, or return None if it does not fit."""
        forms, arcs = self._network([self.word_ids[word] for word in transcript])
        names = [str(number) for number in range(len(forms))]
        pronunciations = {name: [self._pronunciation(name, form)] for name, form in zip(names, forms, strict=True)}
        lexicon = self.lexicon.of_words(Dictionary(self.vocabulary.path, pronunciations), names)
        network = WordNetwork(list(names), arcs, start=0, end=len(forms) - 1)
        decoder = GraphDecoder.build(acoustics, lexicon, network, SearchOptions(beam=_BEAM))
        (path,) = decoder.recognise(frames, np.array([0, len(frames)]))
        return None if path is None else [ReferenceWord(forms[int(word.name)], word.end) for word in path.words]

    def _pronunciation(self, name: str, form: WordInContext) -> Pronunciation:
        models = tuple(self.model_names[model] for model in self.models(form))
        return self.vocabulary.entries[form.entry].pronunciation._replace(word=name, phones=models)

    def _network(self, words: Sequence[int]) -> tuple[list[WordInContext], list[Arc]]:
        """Build the alignment network: every form that each word can take, and the arcs between them."""
        silence = self.contexts.of_silence
        forms = [WordInContext(len(self.vocabulary.entries) - 1, silence, silence, NO_PAUSE)]
        arcs: list[Arc] = []
        # The forms that lead to each entry of the next word, by the left context that they give it.
        waiting = {(entry, silence): [0] for entry in self.entries_of_word[words[0]]}
        for following in [*(self.entries_of_word[word] for word in words[1:]), None]:
            leading: dict[tuple[int, int], list[int]] = defaultdict(list)
            for (entry, left), before in waiting.items():
                numbers: dict[WordInContext, int] = {}
                for right, pause, onward in self._endings(entry, following):
                    form = WordInContext(entry, left, right, pause)
                    if form not in numbers:
                        numbers[form] = len(forms)
                        arcs += [(source, len(forms), 0.0) for source in before]
                        forms.append(form)
                    leading[onward].append(numbers[form])
            waiting = leading
        arcs += [(source, len(forms), 0.0) for source in waiting[0, silence]]
        return [*forms, WordInContext(0, silence, silence, NO_PAUSE)], arcs

    def _endings(self, entry: int, following: list[int] | None) -> Iterator[tuple[int, str, tuple[int, int]]]:
        """Yield each right context and pause of an entry before `following`, with the next entry and left context."""
        contexts, entries = self.contexts, self.vocabulary.entries
        silence = contexts.of_silence
        if following is None:
            yield silence, NO_PAUSE, (0, silence)
            return
        pauses = contexts.pauses_after(entries[entry].pause)
        last = contexts.across_words[contexts.numbers[entries[entry].phones[-1]]]
        for after in following:
            first = contexts.across_words[contexts.numbers[entries[after].phones[0]]]
            for pause in pauses:
                right, left = (silence, silence) if pause == SILENCE else (first, last)
                yield right, pause, (after, left)
