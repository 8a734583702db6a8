"""Adds and removes transitions (HHEd's AT and RT)."""

from hkutools.errors import HkuError
from hkutools.model.parts import Part


def set_transition(matrix: Part, source: int, target: int, probability: float) -> None:
    """Set one probability, with states numbered from 1, and scale the rest of its row to make up 1."""
    n = len(matrix.values)
    if not (1 <= source < n and 2 <= target <= n):
        allowed = f"from states 1 to {n - 1} and to states 2 to {n}"
        raise HkuError(f"there can be no transition from {source} to {target}; a {n}-state model has them {allowed}")
    values = matrix.values.copy()
    row = values[source - 1]
    row[target - 1] = 0
    if row.any():
        row *= (1 - probability) / row.sum()
        row[target - 1] = probability
    elif probability:
        row[target - 1] = 1
    else:
        raise HkuError(f"the transition to {target} is the only one out of state {source}; add another first")
    matrix.values = values
