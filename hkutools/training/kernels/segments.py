"""Segmenting utterances into words and silences, from a recogniser's labels or by aligning a transcript."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, did_you_mean, log
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import LabelStore, Transcript
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.networks import WordNetwork
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.search.graph.lexicon import Expansion, Lexicon
from hkutools.search.options import SearchOptions

SILENCE = 0  # the class of every pause


class Segment(NamedTuple):
    """A word or a silence of the reference or the hypothesis, over the frames from `start` up to `end`."""

    word: int  # its class
    start: int
    end: int
    labels: range = range(0)  # the recogniser's labels that it stands for


class FirstPassUtterance(NamedTuple):
    """An utterance's first-pass hypothesis, its noise condition and its reference."""

    recognised: Transcript
    condition: str | None
    reference: list[int]  # the classes of the words said, if they are needed


@dataclass(frozen=True)
class Vocabulary:
    """The classes: silence, and then each word. A class's model is the chain of its first pronunciation."""

    words: list[str]
    pauses: tuple[str, ...]  # the words that are silence; the first gives its model
    outputs: list[str]  # what a recogniser prints for each class
    classes: dict[str, int]  # maps each word, and each output symbol, to its class
    chains: list[Ints]
    components: list[Ints]  # the mixture components of each chain, in order
    lexicon: Lexicon

    @classmethod
    def of(
        cls, hmms: HmmSet, dictionary: Dictionary, config: Config, words: Sequence[str], pauses: Sequence[str]
    ) -> Vocabulary:
        """Build the classes: one for all the `pauses`, and one for each of the other `words`."""
        for word in (*pauses, *words):
            if word not in dictionary.words:
                remedy = (
                    "add it, or name the silence words with kernel-train's --silence" if word in pauses else "add it"
                )
                raise HkuError(f"{word} is missing{did_you_mean(word, dictionary.words)}; {remedy}", dictionary.path)
        lexicon = Lexicon(dictionary, hmms, [*pauses, *words], Expansion.from_config(config))
        if lexicon.cross_word:
            raise HkuError("kernel rescoring needs models that ignore neighbouring words; set ALLOWXWRDEXP = F")
        names = [pauses[0], *words]
        first = [lexicon.variants[lexicon.of_word[word][0]] for word in names]
        if empty := [variant.pronunciation for variant in first if not variant.models]:
            raise HkuError(f"{empty[0].word} has no models, so it cannot be scored", dictionary.path, empty[0].line)
        classes = dict.fromkeys(pauses, SILENCE) | {word: number for number, word in enumerate(names)}
        for variant in lexicon.variants:
            classes.setdefault(variant.pronunciation.output, classes[variant.pronunciation.word])
        start, components = hmms.state_start, []
        for variant in first:
            states = dict.fromkeys(state for model in variant.models for state in hmms.hmms[model].states)
            components.append(np.concatenate([np.arange(start[state], start[state + 1]) for state in states]))
        outputs = [variant.pronunciation.output for variant in first]
        return cls(names, tuple(pauses), outputs, classes, [np.array(v.models) for v in first], components, lexicon)


def words_and_pauses(dictionary: Dictionary, silence: Sequence[str]) -> tuple[list[str], list[str]]:
    """Divide a dictionary into the words to classify and the pauses, which are `silence` or else sil and sp."""
    known = dictionary.words
    pauses = list(dict.fromkeys(silence)) or (["sil", "sp"] if "sp" in known else ["sil"])
    return sorted(word for word, entries in known.items() if word not in pauses and entries[0].phones), pauses


def read_recognised(
    mlf: str, sources: Sequence[Source], extension: str, vocabulary: Vocabulary
) -> list[Transcript | None]:
    """Read each source's hypothesis, with its times. It is None, with a warning, where the recogniser wrote nothing."""
    store, found, problems = LabelStore([mlf], None, extension), [], []
    for source in sources:
        try:
            transcript = store.find(source.name)
        except HkuError as error:
            if not str(error).startswith("no transcript"):
                raise
            problems.append(str(error))
            transcript = None
        if transcript is not None:
            _check(transcript, vocabulary)
        found.append(transcript)
    if len(problems) == len(sources):
        raise HkuError(problems[0])
    if problems:
        log.warning(
            "skipped %d of %d utterances, for which %s has no entry; the first: %s",
            len(problems),
            len(sources),
            mlf,
            problems[0],
        )
    return found


def _check(transcript: Transcript, vocabulary: Vocabulary) -> None:
    before = 0
    for label in transcript.labels:
        place = transcript.path, label.line
        if label.start is None or label.end is None:
            raise HkuError(f"{label.name} has no start and end time; recognise again without -o T", *place)
        if label.aux:
            raise HkuError("expected words, but found models or states; recognise again without -m and -f", *place)
        if label.name not in vocabulary.classes:
            hint = did_you_mean(label.name, vocabulary.classes)
            raise HkuError(f"{label.name} is not among the words{hint}; use the recogniser's dictionary", *place)
        if label.start < before:
            raise HkuError(f"{label.name} starts before the label above it ends; put the labels in order", *place)
        before = max(label.start, label.end)


def _joined(words: Sequence[Segment], frames: int, labels: int) -> list[Segment]:
    """Fill each gap between the words with one segment of silence."""
    segments, time, label = [], 0, 0
    for word in [*words, Segment(SILENCE, frames, frames, range(labels, labels))]:
        if word.start > time:
            segments.append(Segment(SILENCE, time, word.start, range(label, word.labels.start)))
        if word.end > word.start:
            segments.append(word)
        time, label = word.end, word.labels.stop
    return segments


def recognised_segments(transcript: Transcript, vocabulary: Vocabulary, frames: int, period: int) -> list[Segment]:
    """Turn the recogniser's labels into segments of an utterance of `frames` frames."""
    if not period:
        problem = "the features have a frame period of 0, so the labels' times mean nothing"
        raise HkuError(f"{problem}; set TARGETRATE", transcript.path)
    words = []
    for i, label in enumerate(transcript.labels):
        # Rounded outwards, since -o C gives the centres of the first and last frames.
        start, end = (label.start or 0) // period, -(-(label.end or 0) // period)
        if end > frames:
            problem = (
                f"{label.name} ends at frame {end}, but the features have {frames}; use those that were recognised"
            )
            raise HkuError(problem, transcript.path, label.line)
        if (word := vocabulary.classes[label.name]) != SILENCE:
            words.append(Segment(word, start, end, range(i, i + 1)))
    return _joined(words, frames, len(transcript.labels))


def aligned_segments(
    words: Sequence[int], vocabulary: Vocabulary, acoustics: Acoustics, frames: Floats, beam: Beam
) -> list[Segment]:
    """Force-align the words, with an optional pause before and after each. Empty if there is no path."""
    nodes: list[str | None] = [None]
    arcs = []
    for name in [*(vocabulary.words[word] for word in words), None]:
        before, after = len(nodes) - 1, len(nodes) + len(vocabulary.pauses)
        arcs += [arc for pause in range(before + 1, after) for arc in ((before, pause, 0.0), (pause, after, 0.0))]
        arcs.append((before, after, 0.0))
        nodes += [*vocabulary.pauses, name]
    network = WordNetwork(nodes, arcs, 0, len(nodes) - 1)
    decoder = GraphDecoder.build(acoustics, vocabulary.lexicon, network, SearchOptions(beam=beam.retried()))
    best = decoder.recognise(frames, np.array([0, len(frames)]))[0]
    if best is None:
        return []
    found = (Segment(vocabulary.classes[word.name], word.start, word.end) for word in best.words)
    return _joined([segment for segment in found if segment.word != SILENCE], len(frames), 0)
