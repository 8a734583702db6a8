"""From a trained network to features that suit diagonal Gaussians, and to first models of those."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.bottleneck import Bottleneck
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.runtime.parallel.workers import Workers, split
from hkutools.training.baum_welch import hlda as projection
from hkutools.training.baum_welch.statistics import PassLikelihood
from hkutools.training.tandem.first_models import single_gaussian_models
from hkutools.training.tandem.settings import Settings
from hkutools.training.tandem.variation import Utterance, Variation

_ENOUGH_FRAMES = 500_000  # more would hardly change one Gaussian a state
_MOST_VERSIONS = 5  # of each utterance
_PRIOR_FRAMES = 10.0  # of all the speech, that each state's own are blended with


def carried(
    network: Bottleneck, hmms: HmmSet, variation: Variation, settings: Settings, jobs: int | None
) -> tuple[Bottleneck, HmmSet]:
    """The network with an HLDA projection in its last layer, and `hmms` with a Gaussian a state of what it gives."""
    size = settings.size
    utterances = _sample(variation, np.random.default_rng([settings.seed, 1]))
    outputs = np.concatenate(list(Workers(jobs).map(_outputs, network, split(utterances, 16), "features")))
    sums = projection.Scatter.of(
        outputs, np.concatenate([one.states for one in utterances]), hmms.n_states, PassLikelihood()
    )
    try:
        matrix = projection.estimate(sums, size)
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


def _sample(variation: Variation, random: np.random.Generator) -> list[Utterance]:
    """Versions that the network has not heard, so that the Gaussians are as wide as they must be for new speech."""
    versions, frames = [], 0
    for index in np.tile(random.permutation(len(variation.utterances)), _MOST_VERSIONS).tolist():
        versions.append(variation.version(index, random))
        frames += len(versions[-1].states)
        if frames >= _ENOUGH_FRAMES:
            break
    return versions


def _outputs(network: Bottleneck, utterances: Sequence[Utterance]) -> Floats:
    return np.concatenate([network.apply(utterance.bands) for utterance in utterances])
