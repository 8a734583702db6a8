"""HERest's statistics file (-s): each model's number of examples and its states' occupancies."""

from typing import NamedTuple

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.text import encode_text, quote_name, read_lines, split_names
from hkutools.model.hmmset import HmmSet
from hkutools.model.order import table_order
from hkutools.runtime.files import PathLike

# Far more frames than any corpus has, and few enough for sums in single precision.
MAX_OCCUPANCY = 1e15


class Occupation(NamedTuple):
    """One line of a statistics file."""

    name: str
    occupancies: list[float]  # one for each emitting state
    line: int


def read_occupation(path: PathLike) -> list[Occupation]:
    """Read the entries of a statistics file, in its order."""
    entries = []
    for number, line in read_lines(path):
        fields = split_names(line)
        try:
            occupancies = [float(field) for field in fields[3:]]
        except ValueError:
            occupancies = []
        if not occupancies or not fields[0].isdigit() or not fields[2].isdigit():
            wanted = "a number, a model's name, its number of examples and its states' occupancies"
            raise HkuError(f"expected {wanted}, but found {line[:60]!r}; is this from hmm-reest -s?", path, number)
        for occupancy in occupancies:
            if not 0 <= occupancy <= MAX_OCCUPANCY:
                problem = f"{fields[1]} has the occupancy {occupancy:g}, but it must be from 0 to {MAX_OCCUPANCY:g}"
                raise HkuError(problem, path, number)
        entries.append(Occupation(fields[1], occupancies, number))
    if not entries:
        raise HkuError("the statistics file is empty; write it with hmm-reest -s", path)
    return entries


def format_occupation(hmms: HmmSet, examples: Ints, state_occupancy: Floats) -> bytes:
    """Format a statistics file from each model's number of examples and each state's occupancy."""
    lines = []
    for number, index in enumerate(table_order(range(len(hmms.hmms)), lambda i: hmms.hmms[i].name), 1):
        hmm = hmms.hmms[index]
        states = "".join(f" {state_occupancy[state]:10f}" for state in hmm.states)
        lines.append(f"{number:4d} {quote_name(hmm.name, always=True):>14} {examples[index]:4d} {states}\n")
    return encode_text("".join(lines))
