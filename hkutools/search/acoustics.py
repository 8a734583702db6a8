"""The acoustic model in the form that the searches take: an HMM set's transitions and Gaussian mixtures."""

import operator
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures, state_mixtures
from hkutools.search.topology import Topology, topology


@dataclass(frozen=True)
class Acoustics:
    """An HMM set's transitions and state mixtures. An adapted set pairs new `mixtures` with the same `topology`."""

    topology: Topology
    mixtures: Mixtures

    @classmethod
    def of(cls, hmms: HmmSet) -> Acoustics:
        """Lay a model set out for searching."""
        return cls(topology(hmms), state_mixtures(hmms))

    def checked(self, frames: Floats, starts: Ints) -> tuple[Floats, Ints]:
        """Validate frames and utterance offsets, since the kernels check no bounds, and convert their types."""
        size = self.mixtures.size
        if frames.ndim != 2 or frames.shape[1] != size:
            raise ValueError(f"found frames of shape {frames.shape}, expected (frames, {size})")
        starts = np.array(starts, np.int64)
        offsets = starts.tolist()  # a batch has so few utterances that lists are quicker than numpy
        if offsets[0] < 0 or offsets[-1] > len(frames) or offsets != sorted(offsets):
            raise ValueError(f"expected rising offsets into {len(frames)} frames")
        return np.require(frames, np.float32, ["C", "W"]), starts


def longest(starts: Ints) -> int:
    """The number of frames in the longest utterance, given the offsets `starts` (utterances + 1,)."""
    offsets = starts.tolist()
    return int(max(map(operator.sub, offsets[1:], offsets), default=0))
