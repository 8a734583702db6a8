"""Run one task in another process, with the working directory and logging of the command that sent it."""

import contextlib
import functools
import logging
import os
import pickle
import socket
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from hkutools.errors import HkuError, log
from hkutools.runtime.file_record import FileRecord, recording_files
from hkutools.runtime.parallel import cache
from hkutools.runtime.parallel.shared_files import WorkerFiles

THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_PASSES_KEPT = 2  # two commands may share a worker


class TaskContext(NamedTuple):
    """The process state that reading a file depends on: the working directory and HTK's STEREOMODE."""

    folder: str
    stereo_mode: str

    @classmethod
    def current(cls) -> TaskContext:
        """The context of this process."""
        return cls(os.getcwd(), os.environ.get("STEREOMODE", ""))

    def adopt(self) -> None:
        """Switch this process to the context."""
        os.chdir(self.folder)
        os.environ["STEREOMODE"] = self.stereo_mode


class Reply(NamedTuple):
    """The outcome of a task in another process: its result or error, its log messages and its use of files."""

    result: Any
    error: Exception | None
    messages: list[tuple[int, str]]  # what was logged, with its level
    files: WorkerFiles


class _ContextLock:
    """A lock that threads share if they want the same context, since a process has only one working directory."""

    def __init__(self) -> None:
        self._turnstile = threading.Lock()  # whoever has to wait holds it, and so cannot be overtaken for ever
        self._change = threading.Condition()
        self._holders = 0
        self._own = self._present = TaskContext.current()

    @contextlib.contextmanager
    def entered(self, wanted: TaskContext) -> Iterator[None]:
        with self._turnstile, self._change:
            self._change.wait_for(lambda: not self._holders or self._present == wanted)
            try:
                wanted.adopt()
            except OSError as error:
                raise HkuError(
                    f"the worker on {socket.gethostname()} cannot enter this working directory ({error.strerror});"
                    " run the command on a file system that the workers share",
                    wanted.folder,
                ) from None
            self._present = wanted
            self._holders += 1
        try:
            yield
        finally:
            with self._change:
                self._holders -= 1
                if not self._holders:
                    with contextlib.suppress(OSError):
                        self._own.adopt()
                    self._change.notify_all()


_context_lock = _ContextLock()
_thread = threading.local()
_passes: dict[tuple[str, int], Any] = {}
_passes_lock = threading.Lock()


def _capture_message(record: logging.LogRecord) -> bool:
    messages = getattr(_thread, "messages", None)
    if messages is not None:
        messages.append((record.levelno, record.getMessage()))
    return messages is None


@functools.cache
def _thread_pools() -> Any:
    """The BLAS libraries that are loaded already. Those that come later read the environment."""
    from threadpoolctl import ThreadpoolController

    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    return ThreadpoolController()


def _unpacked(name: tuple[str, int], packed: bytes) -> Any:
    with _passes_lock:
        if name not in _passes:
            for old in [old for old in _passes if old[0] == name[0]] or list(_passes)[: 1 - _PASSES_KEPT]:
                del _passes[old]
            try:
                _passes[name] = pickle.loads(packed)
            except AttributeError as error:  # another state of the source under the same version number
                raise ImportError(str(error)) from None
        return _passes[name]


def work(packed_pass: bytes, packed_task: bytes) -> bytes:
    """Run a pickled task, and return its pickled `Reply`. Dask itself would inspect containers and freeze arrays."""
    log.addFilter(_capture_message)
    log.setLevel(logging.DEBUG)
    messages: list[tuple[int, str]] = []
    _thread.messages = messages
    result: Any = None
    failure: Exception | None = None
    files = WorkerFiles.of(FileRecord())
    try:
        _thread_pools().limit(limits=1)
        name, context, task = pickle.loads(packed_task)
        with _context_lock.entered(context), recording_files() as record:
            try:
                function, shared = _unpacked(name, packed_pass)
                result = function(shared, task)
            finally:
                files = WorkerFiles.of(record)
    except HkuError as error:
        failure = error
    except MemoryError:
        failure = MemoryError()
    finally:
        _thread.messages = None
    return pickle.dumps(Reply(result, failure, messages, files), pickle.HIGHEST_PROTOCOL)


def release(owner: str) -> None:
    """Free the models and features of a command that has ended."""
    cache.release(owner)
    with _passes_lock:
        for name in [name for name in _passes if name[0] == owner]:
            del _passes[name]
