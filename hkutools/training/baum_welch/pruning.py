"""HERest's two pruning thresholds: the beam of forward-backward, and the smallest occupancy that is accumulated."""

import math

from hkutools.formats.config.reader import Config
from hkutools.search.beam import Beam

_OCCUPANCY_BEAM = 10.0
_WIDEST_OCCUPANCY_BEAM = 15.0  # forward-backward itself drops what is smaller


def configured_beam(config: Config, beam: Beam) -> Beam:
    """Return `beam` if it prunes, and otherwise the beam set by PRUNEINIT, PRUNEINC and PRUNELIM."""
    return beam if beam.width else Beam(*(_width(config, key, 0.0) for key in ("PRUNEINIT", "PRUNEINC", "PRUNELIM")))


def min_occupancy(config: Config, occupancy_beam: float | None) -> float:
    """The smallest occupancy that is accumulated: exp(-occupancy_beam), or with None exp(-MINFORPROB)."""
    if occupancy_beam is None:
        occupancy_beam = _width(config, "MINFORPROB", _OCCUPANCY_BEAM)
    return math.exp(-min(occupancy_beam, _WIDEST_OCCUPANCY_BEAM))


def _width(config: Config, key: str, default: float) -> float:
    if (width := config.number(key, default)) < 0:
        raise config.error(key, "expected a width of 0 or more")
    return width
