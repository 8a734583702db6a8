"""CMLLR (Gales, 1998) for the voices of one recording, which are told apart as they come."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.features import Features
from hkutools.formats.transforms.xform import Linear
from hkutools.model.hmmset import HmmSet
from hkutools.recogniser.transcribe.passes import transformed
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.adaptation.cmllr import CmllrEstimator
from hkutools.training.adaptation.estimator import MllrSettings, TransformStatistics
from hkutools.training.adaptation.regression_tree import build_tree
from hkutools.training.baum_welch.statistics import Moments
from hkutools.training.estimators.affine import CmllrStatistics, Gaussians, coefficients

_RULES = MllrSettings("full", min_frames=0, prior=500, kind="CMLLR")
_MOST_VOICES = 8


class Fitter:
    """Fits one transform of the features to a set of models. Threads may share one."""

    def __init__(self, hmms: HmmSet, acoustics: Acoustics, beam: Beam, iterations: int) -> None:
        self.iterations = iterations  # of aligning and fitting
        self._logical = hmms.logical
        self._acoustics = acoustics
        self._beam = beam
        self._estimator = CmllrEstimator(hmms, build_tree(hmms, 1), _RULES)
        self._gaussians = Gaussians(self._estimator.means, self._estimator.precisions, self._estimator.tree.classes)

    def pooled(self, parts: Sequence[CmllrStatistics]) -> CmllrStatistics:
        """The sum of some statistics."""
        total = CmllrStatistics.zeros(1, self._estimator.blocks)
        for part in parts:
            total.add(part)
        return total

    def sums(self, features: Features, models: Sequence[str], transform: Linear | None) -> CmllrStatistics:
        """The statistics of an utterance that passes through these models, aligned through `transform`."""
        sums = self.pooled([])
        chain = np.array([self._logical[name] for name in models], np.int64)
        frames = transformed(transform, features.data)
        found = forward_backward(self._acoustics, frames, np.array([0, len(frames)]), [chain], self._beam)
        sums.add_aligned(features.data, found, self._gaussians)
        return sums

    def transform(self, sums: CmllrStatistics) -> Linear | None:
        """The transform that fits the statistics, if there are any."""
        parts = self._estimator.transform(TransformStatistics(Moments.zeros(0, 0), sums)).transform.parts
        return parts[0] if parts else None


def gain(sums: CmllrStatistics, transform: Linear) -> float:
    """How far a transform raises the log likelihood of a frame, by the auxiliary function of training/affine.py."""

    def auxiliary(matrix: Floats, offset: Floats | float) -> float:
        rows = coefficients(matrix, offset, sums.blocks)
        squares = np.einsum("di,di", rows, np.einsum("dij,dj->di", sums.grams[0], rows))
        return float(np.linalg.slogdet(matrix)[1] + ((rows * sums.targets[0]).sum() - squares / 2) / frames)

    frames = max(float(sums.occupancy[0]), 1.0)
    offset = 0.0 if transform.offset is None else transform.offset
    return auxiliary(transform.matrix, offset) - auxiliary(np.eye(len(transform.matrix)), 0.0)


@dataclass(eq=False)
class Voice:
    """A speaker, as far as can be told."""

    sums: CmllrStatistics
    transform: Linear | None = None


class Voices:
    """The voices that were heard last, so that memory is bounded."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter = fitter
        self._known: list[Voice] = []

    def match(self, sums: CmllrStatistics) -> Voice | None:
        """The voice whose transform suits an utterance best, unless none suits it."""
        gains = {voice: gain(sums, voice.transform) for voice in self._known if voice.transform}
        best = max(gains, key=gains.__getitem__, default=None)
        return best if best is not None and gains[best] > 0 else None

    def transform_for(self, sums: CmllrStatistics) -> Linear | None:
        """The transform for an utterance that has only begun. Nothing is kept of it."""
        voice = self.match(sums)
        return self._fitter.transform(sums if voice is None else self._fitter.pooled([voice.sums, sums]))

    def add(self, sums: CmllrStatistics) -> Voice:
        """Pool an utterance with its voice, which may be a new one, and fit that one's transform again."""
        voice = self.match(sums) or Voice(self._fitter.pooled([]))
        voice.sums.add(sums)
        voice.transform = self._fitter.transform(voice.sums)
        self._known = [*(other for other in self._known if other is not voice), voice][-_MOST_VOICES:]
        return voice

    def revise(self, changes: Sequence[tuple[Voice, CmllrStatistics, CmllrStatistics]]) -> None:
        """Replace the old statistics of utterances with new ones, each given as (voice, old, new), and fit again."""
        for voice, old, new in changes:
            voice.sums.add(CmllrStatistics(old.blocks, -old.occupancy, -old.grams, -old.targets))
            voice.sums.add(new)
        for voice in {voice for voice, _, _ in changes}:
            voice.transform = self._fitter.transform(voice.sums)
