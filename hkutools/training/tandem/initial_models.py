"""Initial HMMs for new features: an existing set's topology and tying, with one Gaussian per state."""

from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.training.baum_welch.flat_start import with_variance_floor

_VARIANCE_FLOOR = 0.1  # the features have a variance of 1 within a state, on average


def single_gaussian_models(hmms: HmmSet, kind: Kind, means: Floats, variances: Floats) -> HmmSet:
    """Give each state of `hmms` one of these Gaussians (states, size). Names, transitions and state tying are kept."""
    each = np.arange(hmms.n_states)
    models = replace(
        hmms,
        kind=kind,
        means=means,
        variances=np.maximum(variances, _VARIANCE_FLOOR),
        gaussian_mean=each,
        gaussian_variance=each,
        state_start=np.arange(hmms.n_states + 1),
        component_gaussian=each,
        component_weight=np.ones(hmms.n_states),
        macros=[macro for macro in hmms.macros if macro.type not in "muv"],
        input_transform=None,
    )
    return with_variance_floor(models, np.full(means.shape[1], _VARIANCE_FLOOR))
