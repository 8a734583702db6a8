"""The stage of feat-extract: audio or features to TARGETKIND, in memory or from file to file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError, log
from hkutools.formats.audio import Audio
from hkutools.formats.features import Features
from hkutools.formats.script import Copy, Source
from hkutools.frontend.reader import FeatureReader
from hkutools.parallel.processes import Processes
from hkutools.parallel.workers import OWN_STREAMS, Workers, split

FILES_PER_TASK = 32
MAX_ERRORS_SHOWN = 20


@dataclass(frozen=True)
class Extraction:
    """`start` and `end` are in units of 100 ns; an `end` of 0 or less counts back from the end."""

    reader: FeatureReader
    start: float = 0.0
    end: float = 0.0


def convert(job: Extraction, sources: Sequence[Source], workers: Workers) -> list[Audio | Features]:
    """Each source as TARGETKIND, as `extract` would write it. Nothing is written."""
    parts = workers.map(_convert_each, job, split(sources, FILES_PER_TASK), "Extracting")
    return [item for part in parts for item in part]


def _convert_each(job: Extraction, sources: Sequence[Source]) -> list[Audio | Features]:
    return [_converted(job, source) for source in sources]


def extract(job: Extraction, copies: Sequence[Copy], workers: Workers) -> None:
    """Write every target that can be made. Those that cannot are named, and then an error is raised."""
    tasks = split(copies, FILES_PER_TASK) if _independent(copies) else [copies]
    if workers.remote and not _repeatable(copies):
        log.warning("working on this machine alone, as the list names a device or overwrites its own sources")
        workers = Workers(workers.jobs)
    workers = workers if workers.remote else Processes(workers.jobs)
    errors = [error for found in workers.map(_write_targets, job, tasks, "Extracting") for error in found]
    # A fault of the configuration is the same for every file.
    distinct = list(dict.fromkeys(errors))
    if len(distinct) == 1 and len(errors) == len(copies):
        raise HkuError(distinct[0])
    for error in distinct[:MAX_ERRORS_SHOWN]:
        log.error("%s", error)
    if errors:
        raise HkuError(f"{len(errors)} of {len(copies)} files could not be made")
    log.debug("wrote %d files", len(copies))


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
    """Whether another process can do the work, and do it again if the first one dies."""
    read = {os.path.abspath(source.path) for sources, _ in copies for source in sources}
    written = {os.path.abspath(target.path) for _, target in copies}
    return read.isdisjoint(written) and not any(path.startswith(OWN_STREAMS) for path in read | written)


def _write_targets(job: Extraction, copies: Sequence[Copy]) -> list[str]:
    errors = []
    for sources, target in copies:
        try:
            job.reader.save(target.path, _joined([_converted(job, source) for source in sources], sources))
        except HkuError as error:
            errors.append(str(error))
    return errors


def _converted(job: Extraction, source: Source) -> Audio | Features:
    item = job.reader.convert(job.reader.load(source)[0], source.path)
    if not job.start and not job.end:
        return item
    values, period = _values(item), max(item.period, 1)
    length = len(values) * period
    end = min(job.end, length) if job.end > 0 else length + job.end
    part = values[int(job.start / period) : max(int(end / period), 0)]
    if not len(part):
        raise HkuError(f"nothing lies between -s and -e; it lasts {length:.0f} units of 100 ns", source.path)
    return _holding(item, part)


def _joined(items: list[Audio | Features], sources: Sequence[Source]) -> Audio | Features:
    if len(items) == 1:
        return items[0]
    for item, source in zip(items, sources, strict=True):
        if _describe(item) != _describe(items[0]):
            raise HkuError(f"cannot join {_describe(item)} to {_describe(items[0])}", source.path)
    return _holding(items[0], np.concatenate([_values(item) for item in items]))


def _describe(item: Audio | Features) -> str:
    if isinstance(item, Audio):
        return f"audio at {item.rate:g} Hz"
    return f"{item.kind} of {item.data.shape[1]} values every {item.period / 1e4:g} ms"


def _values(item: Audio | Features) -> Floats:
    return item.samples if isinstance(item, Audio) else item.data


def _holding(item: Audio | Features, values: Floats) -> Audio | Features:
    return replace(item, samples=values) if isinstance(item, Audio) else replace(item, data=values)
