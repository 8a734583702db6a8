"""The settings of MMI training. They stand apart so that the command's --help needs no numpy."""

from dataclasses import dataclass

from hkutools.search.ngram.settings import Pruning

ITERATIONS = 2
LATTICE_PRUNING = Pruning(beam=150.0, max_models=800, lattice_beam=150.0)


@dataclass(frozen=True)
class Criterion:
    """What is maximised: the log posterior of each reference among its lattice's paths.

    A path's log weight is `acoustic_scale` times the score that the search would give it, plus `boost` for each frame
    in which its phone is not the reference's.
    """

    language_scale: float = 10.0
    penalty: float = -10.0  # added for each word
    acoustic_scale: float = 0.03  # far below 1 / language_scale, or the models soon learn the training set by heart
    boost: float = 0.1
    drop_below: float = 0.0  # a frame is left out if the lattice gives the reference's state a lower posterior


@dataclass(frozen=True)
class Smoothing:
    """What an extended Baum-Welch update changes, and how it is held back."""

    flags: str = "mv"  # means, variances, weights
    e: float = 2.0  # the old Gaussian counts for this many times the competitors' occupancy
    tau: float = 50.0  # and for this many frames more
    min_variance: float = 0.0  # used where the set has no varFloor1
    step: float = 1.0  # all that the old parameters count for is divided by this
