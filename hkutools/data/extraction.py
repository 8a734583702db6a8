"""Feature extraction over a list of files, as in HCopy: converts audio or features to TARGETKIND, in parallel."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.excerpt import Excerpt, labels_between, shifted
from hkutools.errors import HkuError, log
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.features import Features
from hkutools.formats.labels.transcript import Label
from hkutools.formats.lists.script import Copy, Source
from hkutools.runtime.outputs import check_some_output_file
from hkutools.runtime.overwrite_guard import check_conversions, register_inputs
from hkutools.runtime.parallel.processes import Processes
from hkutools.runtime.parallel.workers import OWN_STREAMS, Workers, split

if TYPE_CHECKING:
    from hkutools.formats.labels.store import LabelStore

FILES_PER_TASK = 32
VALUES_PER_GROUP = 1 << 17
MAX_ERRORS_SHOWN = 20


Alternatives = list[list[Label]]


@dataclass(frozen=True)
class Extraction:
    """The conversion of each source, and the part to keep. With `labels`, each target gets its sources' labels."""

    reader: FeatureReader
    excerpt: Excerpt = field(default_factory=Excerpt)
    labels: LabelStore | None = None


class _Piece(NamedTuple):
    """A converted source, or several joined."""

    item: Audio | Features
    labels: Alternatives

    @property
    def length(self) -> float:
        return len(_values(self.item)) * self.item.period


def convert(extraction: Extraction, sources: Sequence[Source], workers: Workers) -> list[Audio | Features]:
    """Convert each source to TARGETKIND in memory, as `extract` would write it."""
    parts = workers.map(_convert_each, extraction, split(sources, FILES_PER_TASK), "Extracting")
    return [item for part in parts for item in part]


def _convert_each(extraction: Extraction, sources: Sequence[Source]) -> list[Audio | Features]:
    return [_converted(extraction, source).item for source in sources]


def extract(extraction: Extraction, copies: Sequence[Copy], workers: Workers) -> list[Alternatives]:
    """Write every target that can be made, and return their labels. Any others are named, and an error is raised."""
    independent = _independent(copies)
    register_inputs(extraction.reader.front_end_files)  # which only the worker processes may read
    check_conversions(([source.path for source in sources], target.path) for sources, target in copies)
    check_some_output_file(target.path for _, target in copies)
    tasks = split(copies, FILES_PER_TASK) if independent else [copies]
    write = _write_in_groups if independent else _write_in_turn
    if workers.remote and not _repeatable(copies):
        log.warning("working on this machine alone, as the list names a device or overwrites its own sources")
        workers = Workers(workers.jobs)
    workers = workers if workers.remote else Processes(workers.jobs)
    outcomes = [outcome for part in workers.map(write, extraction, tasks, "Extracting") for outcome in part]
    errors = [outcome for outcome in outcomes if isinstance(outcome, str)]
    # A fault of the configuration is the same for every file.
    distinct = list(dict.fromkeys(errors))
    if len(distinct) == 1 and len(errors) == len(copies):
        raise HkuError(distinct[0])
    for error in distinct[:MAX_ERRORS_SHOWN]:
        log.error("%s", error)
    if errors:
        raise HkuError(f"{len(errors)} of {len(copies)} files could not be made")
    log.debug("wrote %d files", len(copies))
    return [outcome for outcome in outcomes if not isinstance(outcome, str)]


def _independent(copies: Sequence[Copy]) -> bool:
    """Whether no line reads what another writes. Two sources for one target are refused."""
    makers: dict[str, tuple[Source, ...]] = {}
    for sources, target in copies:
        if target.first is not None:
            raise HkuError("a target cannot have a segment [first,last]", target.path)
        other = makers.setdefault(os.path.normpath(target.path), sources)
        if other != sources and not target.path.startswith("/dev/"):
            raise HkuError(f"it is the target of both {other[0].path} and {sources[0].path}; rename one", target.path)
    reads = (
        makers.get(os.path.normpath(source.path), sources) == sources for sources, _ in copies for source in sources
    )
    return len(makers) == len(copies) and all(reads)


def _repeatable(copies: Sequence[Copy]) -> bool:
    """Whether the work is safe on a cluster, where another process does it and may have to repeat it."""
    read = {os.path.abspath(source.path) for sources, _ in copies for source in sources}
    written = {os.path.abspath(target.path) for _, target in copies}
    return read.isdisjoint(written) and not any(path.startswith(OWN_STREAMS) for path in read | written)


def _write_in_turn(extraction: Extraction, copies: Sequence[Copy]) -> list[Alternatives | str]:
    """Write each target before reading the next source. Returns each one's labels, or its error message."""
    return [_write_target(extraction, target, _convert_and_join(extraction, sources)) for sources, target in copies]


def _write_in_groups(extraction: Extraction, copies: Sequence[Copy]) -> list[Alternatives | str]:
    """As `_write_in_turn`, for independent lines. Converting many short files before writing suits the CPU's cache."""
    outcomes: list[Alternatives | str] = []
    group: list[tuple[Source, _Piece | str]] = []
    held = 0
    for number, (sources, target) in enumerate(copies, 1):
        piece = _convert_and_join(extraction, sources)
        group.append((target, piece))
        held += 0 if isinstance(piece, str) else _values(piece.item).size
        if held > VALUES_PER_GROUP or number == len(copies):
            outcomes += [_write_target(extraction, *made) for made in group]
            group, held = [], 0
    return outcomes


def _convert_and_join(extraction: Extraction, sources: Sequence[Source]) -> _Piece | str:
    try:
        return _joined([_converted(extraction, source) for source in sources], sources)
    except HkuError as error:
        return str(error)


def _write_target(extraction: Extraction, target: Source, piece: _Piece | str) -> Alternatives | str:
    if isinstance(piece, str):
        return piece
    try:
        extraction.reader.save(target.path, piece.item)
    except HkuError as error:
        return str(error)
    return piece.labels


def _converted(extraction: Extraction, source: Source) -> _Piece:
    transcript = extraction.labels.find(source.name) if extraction.labels else None
    item = extraction.reader.convert(extraction.reader.load(source)[0], source)
    piece = _Piece(item, transcript.alternatives if transcript else [])
    if extraction.excerpt.is_whole:
        return piece
    start, end = extraction.excerpt.times(piece.length, transcript)
    period = max(item.period, 1)
    part = _values(item)[int(start / period) : max(int(end / period), 0)]
    if not len(part):
        problem = f"nothing lies between {start:.0f} and {end:.0f}; it lasts {piece.length:.0f} units of 100 ns"
        raise HkuError(problem, source.path)
    return _Piece(_with_values(item, part), [labels_between(labels, start, end, period) for labels in piece.labels])


def _joined(pieces: list[_Piece], sources: Sequence[Source]) -> _Piece:
    if len(pieces) == 1:
        return pieces[0]
    first, offset = pieces[0].item, 0.0
    alternatives: Alternatives = []
    for piece, source in zip(pieces, sources, strict=True):
        if _describe(piece.item) != _describe(first):
            raise HkuError(f"cannot join {_describe(piece.item)} to {_describe(first)}", source.path)
        pairs = zip_longest(alternatives, piece.labels)
        alternatives = [(before or []) + shifted(more or [], offset) for before, more in pairs]
        offset += piece.length
    return _Piece(_with_values(first, np.concatenate([_values(piece.item) for piece in pieces])), alternatives)


def _describe(item: Audio | Features) -> str:
    if isinstance(item, Audio):
        return f"audio at {item.rate:g} Hz"
    return f"{item.kind} of {item.data.shape[1]} values every {item.period / 1e4:g} ms"


def _values(item: Audio | Features) -> Floats:
    return item.samples if isinstance(item, Audio) else item.data


def _with_values(item: Audio | Features, values: Floats) -> Audio | Features:
    return replace(item, samples=values) if isinstance(item, Audio) else replace(item, data=values)
