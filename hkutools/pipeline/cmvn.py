"""Measures each speaker's mean and variance for CMVN. CMEANDIR and VARSCALEDIR name the files that they go in."""

from hkutools.formats.transforms.cmvn import CmvnStatistics
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.prototype import corpus_for
from hkutools.training.adaptation.cmvn import measure_speakers, speaker_of


def cmvn_statistics(inputs: Inputs, mask: str, parts: str = "m") -> dict[str, CmvnStatistics]:
    """The frame count (n), mean (m) and variance (v), as `parts` asks, of each speaker that `mask` finds."""
    speakers = [speaker_of(source.name, mask) for source in inputs.sources]
    return measure_speakers(corpus_for(inputs, None), speakers, parts)
