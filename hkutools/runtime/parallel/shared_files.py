"""Checks that a cluster's workers see the same files as the command does."""

import contextlib
import os
import socket
import time
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.runtime.file_record import FileRecord

VISIBLE_SECONDS = 10.0  # how long to wait for a worker's file to appear here, on a network file system
_CLOCK_SECONDS = 2.0  # the coarsest timestamps that a file system keeps
_REMEDY = "use a file system that every machine mounts under the same path"


class FileStamp(NamedTuple):
    """Enough of a file's status to tell it from an older file of the same name."""

    path: str
    size: int
    modified: float

    @staticmethod
    def of(path: str) -> FileStamp | None:
        """The stamp of a file, or None if it cannot be opened. Opening it makes NFS refresh its cached status."""
        try:
            with open(path, "rb", buffering=0) as file:
                status = os.fstat(file.fileno())
        except OSError:
            return None
        return FileStamp(path, status.st_size, status.st_mtime)


class WorkerFiles(NamedTuple):
    """A worker's report of one task: the files that it could not read, and one that it wrote in each folder."""

    host: str
    unreadable: dict[str, str]
    written: list[FileStamp]

    @staticmethod
    def of(record: FileRecord) -> WorkerFiles:
        """Make the report, on the worker."""
        last_in_folder = {os.path.dirname(path): path for path in record.written}
        stamps = list(filter(None, map(FileStamp.of, last_in_folder.values())))
        return WorkerFiles(socket.gethostname(), record.unreadable, stamps)


class SharedFileCheck:
    """Compares workers' reports with what this machine sees. Each worker's output is checked once for each folder."""

    def __init__(self) -> None:
        self._checked: set[tuple[str, str]] = set()

    def check(self, worker: str, files: WorkerFiles) -> None:
        """Raise an error that names the worker, if its files are not this machine's."""
        name = f"the worker {worker} on {files.host}"
        for path, reason in files.unreadable.items():
            if os.path.isfile(path) and os.access(path, os.R_OK):
                raise HkuError(f"{name} cannot read this file ({reason}), though this machine can; {_REMEDY}", path)
        for stamp in files.written:
            key = worker, os.path.dirname(stamp.path)
            if key not in self._checked and not _appears(stamp):
                seen = "sees another file here" if os.path.exists(stamp.path) else "cannot see it"
                raise HkuError(f"{name} wrote this file, but this machine {seen}; {_REMEDY}", stamp.path)
            self._checked.add(key)


def _appears(wanted: FileStamp) -> bool:
    deadline = time.monotonic() + VISIBLE_SECONDS
    while True:
        found = FileStamp.of(wanted.path)
        # A later task may have written the same file again.
        age = wanted.modified - found.modified if found else None
        if found and age is not None and (age < 0 or (age <= _CLOCK_SECONDS and found.size == wanted.size)):
            return True
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
        folder = os.path.dirname(os.path.abspath(wanted.path))
        for listed in (os.path.dirname(folder), folder):
            with contextlib.suppress(OSError):
                os.listdir(listed)  # makes NFS forget that the name was missing
