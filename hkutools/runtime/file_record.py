"""A record of the files that a thread wrote or could not read, which a cluster's worker sends back with its result."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class FileRecord:
    """Paths as the code gave them."""

    unreadable: dict[str, str] = field(default_factory=dict)  # maps each path to the system's reason
    written: list[str] = field(default_factory=list)


_record: ContextVar[FileRecord | None] = ContextVar("file_record", default=None)


@contextlib.contextmanager
def recording_files() -> Iterator[FileRecord]:
    """Record what this thread does within the block."""
    record = FileRecord()
    with _record.set(record):
        yield record


def record_unreadable(path: str | os.PathLike[str], error: OSError) -> None:
    """Note a file that could not be read, if a record is being kept."""
    if (record := _record.get()) is not None:
        record.unreadable[os.fspath(path)] = error.strerror or str(error)


def record_written(path: str | os.PathLike[str]) -> None:
    """Note a file that was written, if a record is being kept."""
    if (record := _record.get()) is not None:
        record.written.append(os.fspath(path))
