"""One task's work in another process, done as the command itself would have done it."""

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
from hkutools.runtime.parallel import cache

THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_PASSES_KEPT = 2  # two commands may share a worker


class Surroundings(NamedTuple):
    """What reading a file depends on, besides its name and the configuration."""

    folder: str
    stereo_mode: str

    @classmethod
    def current(cls) -> Surroundings:
        """Those of this process."""
        return cls(os.getcwd(), os.environ.get("STEREOMODE", ""))

    def adopt(self) -> None:
        """Make them this process's own."""
        os.chdir(self.folder)
        os.environ["STEREOMODE"] = self.stereo_mode


class Reply(NamedTuple):
    """What a task in another process gave or raised."""

    result: Any
    error: Exception | None
    messages: list[tuple[int, str]]  # what was logged, with its level


class _Room:
    """A process has one working directory, so only threads that want the same one may work at once."""

    def __init__(self) -> None:
        self._door = threading.Lock()  # whoever has to wait holds it, and so cannot be overtaken for ever
        self._change = threading.Condition()
        self._inside = 0
        self._own = self._present = Surroundings.current()

    @contextlib.contextmanager
    def entered(self, wanted: Surroundings) -> Iterator[None]:
        with self._door, self._change:
            self._change.wait_for(lambda: not self._inside or self._present == wanted)
            try:
                wanted.adopt()
            except OSError as error:
                raise HkuError(
                    f"the worker on {socket.gethostname()} cannot enter this working directory ({error.strerror});"
                    " run the command on a file system that the workers share",
                    wanted.folder,
                ) from None
            self._present = wanted
            self._inside += 1
        try:
            yield
        finally:
            with self._change:
                self._inside -= 1
                if not self._inside:
                    with contextlib.suppress(OSError):
                        self._own.adopt()
                    self._change.notify_all()


_room = _Room()
_thread = threading.local()
_passes: dict[tuple[str, int], Any] = {}
_passes_lock = threading.Lock()


def _divert(record: logging.LogRecord) -> bool:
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
    """Bytes in and out: Dask would look inside containers, and hand arrays over read-only."""
    log.addFilter(_divert)
    log.setLevel(logging.DEBUG)
    messages: list[tuple[int, str]] = []
    _thread.messages = messages
    try:
        _thread_pools().limit(limits=1)
        name, surroundings, task = pickle.loads(packed_task)
        with _room.entered(surroundings):
            function, shared = _unpacked(name, packed_pass)
            reply = Reply(function(shared, task), None, messages)
    except HkuError as error:
        reply = Reply(None, error, messages)
    except MemoryError:
        reply = Reply(None, MemoryError(), messages)
    finally:
        _thread.messages = None
    return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)


def release(owner: str) -> None:
    """Free the models and features of a command that has ended."""
    cache.release(owner)
    with _passes_lock:
        for name in [name for name in _passes if name[0] == owner]:
            del _passes[name]
