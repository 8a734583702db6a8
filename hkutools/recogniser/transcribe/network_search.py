"""decode's search of one utterance, with confidences, and with kernel-rescore's corrections if there are any."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hkutools.arrays import Ints
from hkutools.formats.features import Features
from hkutools.formats.labels.store import Label
from hkutools.formats.slf.lattice import Lattice
from hkutools.recogniser.transcribe.confidence import Posteriors, Rivals
from hkutools.recogniser.transcribe.passes import (
    NOTHING,
    Found,
    Heard,
    NoiseLead,
    Search,
    as_batch,
    lead_over_silence,
    speech,
)
from hkutools.search.graph.recognition import Recognition, searches
from hkutools.search.lattice.paths import sort_arcs
from hkutools.search.results import WordSegment, paths

# Corrects an utterance's labels, which are those that decode would write.
Rescorer = Callable[[Features, list[Label]], list[Label]]

NOISE_LEAD = NoiseLead(most=2.8, network_factor=6.0)
_RIVALS = 3  # the words before each word of the lattice
_SCALE = 1 / 25  # of the scores, whose frames are far from independent


@dataclass(frozen=True)
class NetworkSearch(Search):
    """It keeps nothing of an utterance, so threads may share it."""

    job: Recognition
    pauses: Collection[str]
    silence: int | None  # its model, if there is one
    rescorer: Rescorer | None = None

    def finish(self, features: Features) -> Found:
        """The best path through the network."""
        job = replace(self.job, lattice_tokens=_RIVALS)
        (searched,) = searches(job, as_batch(features), [])
        if searched.lattice is None:
            return NOTHING
        ((path,),) = paths([searched], "model")
        words = speech(path.words, self.pauses)
        if self.rescorer is not None:
            words = self._rescored(self.rescorer, features, path.words)
        posteriors = Posteriors(self._rivals(searched.lattice, features.period), _SCALE)
        heard = []
        for word in words:
            confidence = posteriors.confidence(self._numbers[word.output], word.start, word.end)
            heard.append(Heard(word.output, word.start, word.end, confidence))
        lead = lead_over_silence(path, heard, searched.decoder.acoustics, searched.frames, self.silence)
        return Found(heard, [model.name for word in path.words for model in word.models], lead)

    def _rescored(self, rescorer: Rescorer, features: Features, words: list[WordSegment]) -> list[WordSegment]:
        period = features.period
        labelled = {Label(word.output, word.start * period, word.end * period): word for word in words if word.output}
        corrected = []
        for label in rescorer(features, list(labelled)):
            start, end = (label.start or 0) // period, (label.end or 0) // period
            corrected.append(labelled.get(label, WordSegment(label.name, label.name, start, end, 0.0)))
        return speech(corrected, self.pauses)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """Of each output symbol. Words that print alike are no rivals."""
        outputs = (variant.pronunciation.output for variant in self.job.decoder.lexicon.variants)
        return {output: number for number, output in enumerate(dict.fromkeys(outputs))}

    @cached_property
    def _number_of_word(self) -> Ints:
        """For each word of a lattice, and last for no word."""
        lexicon = self.job.decoder.lexicon
        outputs = [lexicon.variants[variants[0]].pronunciation.output for variants in lexicon.of_word.values()]
        return np.array([*map(self._numbers.get, outputs), -1])

    def _rivals(self, lattice: Lattice, period: int) -> Rivals:
        arcs, weights = sort_arcs(lattice), lattice.header
        score = lattice.acoustic[arcs.number] + weights.lm_scale * arcs.language + weights.penalty * arcs.is_word
        score += weights.pronunciation_scale * arcs.pronunciation
        frames = np.rint(lattice.times * 1e7 / period).astype(np.int64)
        word = self._number_of_word[lattice.word[arcs.number]]
        return Rivals(arcs.source, arcs.target, score, word, frames[arcs.source], frames[arcs.target])
