"""The metrics file of a training command: a JSON record of each pass, epoch or environment class."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.text import read_text, write_text
from hkutools.runtime.files import PathLike

FORMAT = "hkutools metrics"
VERSION = 1


class PassMetrics(NamedTuple):
    """One pass of maximum likelihood training. The likelihood is measured before the pass's update."""

    log_likelihood_per_frame: float
    frames: int


class EpochMetrics(NamedTuple):
    """One epoch of MCE training. `parameters` names what it trained, such as biases+means."""

    round: int
    parameters: str
    epoch: int
    loss: float
    string_errors: int
    utterances: int


class ClassMetrics(NamedTuple):
    """One environment class. `holds` names its commonest conditions, or else some of its utterances."""

    name: str
    utterances: int
    frames: int
    components: int
    holds: str


Row = PassMetrics | EpochMetrics | ClassMetrics
_TABLES: dict[str, type[Row]] = {"passes": PassMetrics, "epochs": EpochMetrics, "classes": ClassMetrics}


def write_metrics(path: PathLike, rows: Sequence[Row]) -> None:
    """Write the rows, as one list of objects for each kind of row."""
    document: dict[str, object] = {"format": FORMAT, "version": VERSION}
    for table, kind in _TABLES.items():
        if own := [row._asdict() for row in rows if isinstance(row, kind)]:
            document[table] = own
    write_text(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def read_metrics(path: PathLike) -> list[Row]:
    """The rows of a metrics file. Fields that this release does not know are passed over."""
    remedy = "run the command again with --metrics"
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise HkuError(f"this is not JSON; {remedy}", path, getattr(error, "lineno", None)) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise HkuError(f"this is not a metrics file; {remedy}", path)
    if document.get("version") != VERSION:
        raise HkuError(f"its version is not {VERSION}, which this release reads; upgrade hkutools", path)
    try:
        return [_row(kind, fields) for table, kind in _TABLES.items() for fields in document.get(table, ())]
    except KeyError, TypeError, OverflowError:
        raise HkuError(f"a record lacks a field, or has one of the wrong type; {remedy}", path) from None


def _row(kind: type[Row], fields: dict[str, object]) -> Row:
    for name, expected in kind.__annotations__.items():
        value = fields[name]
        is_real = isinstance(value, int | float) and math.isfinite(value)
        if not (is_real if expected is float else type(value) is expected):
            raise TypeError(name)
    return kind._make(fields[name] for name in kind._fields)
