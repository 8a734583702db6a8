"""Sets a new variance floor (HHEd's FA and FV)."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.mmf.pools import SMALLEST
from hkutools.model.hmmset import FLOOR_NAME
from hkutools.model.parts import LinkedSet, Part
from hkutools.training.editing.models.occupancy import Occupancies, state_gaussians


def variance_floor(linked: LinkedSet) -> Floats:
    """The set's variance floor, of shape (size,), or else the least variance that a file can hold."""
    floor = linked.macros.get(("v", FLOOR_NAME))
    return floor.values if floor else np.full(linked.original.size, SMALLEST)


def average_variance(linked: LinkedSet, occupancies: Occupancies) -> Floats:
    """The within-state variance, of shape (size,), averaged over the states by their occupancies."""
    states = linked.states()
    occupancy = occupancies.of(states)
    if not occupancy.any():
        raise HkuError("every state has an occupancy of 0; write the statistics again with hmm-reest -s")
    average: Floats = np.average(state_gaussians(states)[1], axis=0, weights=occupancy)
    return average


def set_floor(linked: LinkedSet, floor: Floats, apply: bool) -> None:
    """Make `floor` the set's floor. With `apply`, raise every variance that lies below it."""
    if len(floor) != linked.original.size:
        raise HkuError(f"the floor has {len(floor)} values, but the models have {linked.original.size}")
    floor = np.maximum(floor, SMALLEST)
    last_file = linked.macro_files[-1] if linked.macro_files else None
    linked.macros.setdefault(("v", FLOOR_NAME), Part("v", name=FLOOR_NAME, file=last_file)).values = floor
    if apply:
        for variance in {gaussian.children[1] for state in linked.states() for gaussian in state.children}:
            variance.values = np.maximum(variance.values, floor)
