"""HLDA of a trained bottleneck network's outputs, and the initial HMMs for the resulting features."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.bottleneck import Bottleneck
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.runtime.parallel.workers import Workers, split
from hkutools.training.baum_welch import hlda
from hkutools.training.baum_welch.statistics import PassLikelihood
from hkutools.training.tandem.augmentation import Augmenter, Utterance
from hkutools.training.tandem.initial_models import single_gaussian_models
from hkutools.training.tandem.settings import BottleneckSettings

_ENOUGH_FRAMES = 500_000  # more frames would hardly change single-Gaussian states
_MAX_COPIES = 5  # the limit on augmented copies of each utterance
_PRIOR_FRAMES = 10.0  # each state's statistics are smoothed with this many frames of the global ones


def apply_hlda(
    network: Bottleneck, hmms: HmmSet, augmenter: Augmenter, settings: BottleneckSettings, jobs: int | None
) -> tuple[Bottleneck, HmmSet]:
    """Fold an HLDA projection into the last layer. Returns the network, and single-Gaussian HMMs for its features."""
    size = settings.size
    utterances = _fresh_copies(augmenter, np.random.default_rng([settings.seed, 1]))
    outputs = np.concatenate(list(Workers(jobs).map(_outputs, network, split(utterances, 16), "features")))
    sums = hlda.Scatter.of(outputs, np.concatenate([one.states for one in utterances]), hmms.n_states, PassLikelihood())
    try:
        matrix = hlda.estimate(sums, size)
    except HkuError:  # its advice is for features that the user chose
        problem = "the network's outputs vary too little to make features of, so nothing was written"
        raise HkuError(f"{problem}; give more speech, and check that it is not silent") from None
    centre = sums.first.sum(axis=0) / sums.frames.sum()
    last = network.layers[-1]
    weights, biases = last.weights @ matrix.T, matrix @ (last.biases - centre)
    last = replace(last, weights=weights.astype(np.float32), biases=biases.astype(np.float32))

    # A state with no frames gets the Gaussian of all the speech.
    first = sums.first @ matrix.T
    second = np.einsum("ij,sjk,ik->si", matrix, sums.second, matrix, optimize=True)
    prior = _PRIOR_FRAMES / sums.frames.sum()
    frames = sums.frames[:, None] + _PRIOR_FRAMES
    means = (first + prior * first.sum(axis=0)) / frames
    variances = (second + prior * second.sum(axis=0)) / frames - means**2
    models = single_gaussian_models(hmms, Kind.parse("USER"), means - matrix @ centre, variances)
    return replace(network, layers=(*network.layers[:-1], last)), models


def _fresh_copies(augmenter: Augmenter, random: np.random.Generator) -> list[Utterance]:
    """Draw new augmented copies, unseen in training, so that the variances are wide enough for new speech."""
    copies, frames = [], 0
    for index in np.tile(random.permutation(len(augmenter.utterances)), _MAX_COPIES).tolist():
        copies.append(augmenter.augmented(index, random))
        frames += len(copies[-1].states)
        if frames >= _ENOUGH_FRAMES:
            break
    return copies


def _outputs(network: Bottleneck, utterances: Sequence[Utterance]) -> Floats:
    return np.concatenate([network.apply(utterance.bands) for utterance in utterances])
