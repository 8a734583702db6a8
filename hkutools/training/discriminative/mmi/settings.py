"""The settings of MMI training. They stand apart so that the command's --help needs no numpy."""

from dataclasses import dataclass

from hkutools.search.beam import Beam
from hkutools.search.options import SearchOptions

ITERATIONS = 2
LATTICE_PRUNING = SearchOptions(beam=Beam(150.0), max_models=800, lattice_beam=150.0)


@dataclass(frozen=True)
class Criterion:
    """The boosted MMI objective: the log posterior of each reference among its lattice's paths.

    A path's log weight is `acoustic_scale` times the score that the search would give it, plus `boost` for each frame
    in which its phone is not the reference's.
    """

    language_scale: float = 10.0
    penalty: float = -10.0  # the word insertion penalty, which is added for each word
    acoustic_scale: float = 0.03  # far below 1 / language_scale, or the models soon learn the training set by heart
    boost: float = 0.1
    drop_below: float = 0.0  # frame dropping: a frame is left out if the reference's state has a lower posterior


@dataclass(frozen=True)
class Smoothing:
    """The settings of the extended Baum-Welch (EBW) update: what it changes, and how strongly it is smoothed."""

    flags: str = "mv"  # what to update: m for means, v for variances, w for weights
    e: float = 2.0  # a Gaussian's smoothing constant D is this many times its denominator occupancy
    tau: float = 50.0  # I-smoothing to the previous model: this many frames are added to D
    min_variance: float = 0.0  # used where the set has no varFloor1
    step: float = 1.0  # D is divided by this
