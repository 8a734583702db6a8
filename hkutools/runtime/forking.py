"""Locks and critical sections that are safe across fork.

A forked child has only the thread that forked, so a lock that another thread held stays locked there for ever, and
what it guarded stays half built. Here a fork waits until no other thread is inside such a section.
"""

import concurrent.futures.thread  # noqa: F401
import contextlib
import logging  # noqa: F401
import os
import threading
from collections import Counter
from collections.abc import Iterator

_changed = threading.Condition()  # guards the state of every section and lock
_depths: Counter[int] = Counter()  # maps each thread that is inside a section to how many it is inside


class ForkSafeLock:
    """A re-entrant lock, for use in a `with` statement, that no other thread holds when the process forks."""

    def __init__(self) -> None:
        self._owner: int | None = None
        self._depth = 0

    def __enter__(self) -> None:
        thread = threading.get_ident()
        with _changed:
            _changed.wait_for(lambda: self._owner in (None, thread))
            self._owner = thread
            self._depth += 1
            _depths[thread] += 1

    def __exit__(self, *_: object) -> None:
        with _changed:
            self._depth -= 1
            if not self._depth:
                self._owner = None
            _depths[threading.get_ident()] -= 1
            if not _depths[threading.get_ident()]:
                del _depths[threading.get_ident()]
            _changed.notify_all()


@contextlib.contextmanager
def no_fork() -> Iterator[None]:
    """Make a fork wait for a block that takes a library's own locks, as importing or compiling does."""
    with ForkSafeLock():
        yield


def _before_fork() -> None:
    _changed.acquire()
    _changed.wait_for(lambda: _depths.keys() <= {threading.get_ident()})


def _after_fork_in_parent() -> None:
    _changed.release()


def _after_fork_in_child() -> None:
    global _changed
    _changed = threading.Condition()  # the old one lists waiting threads that the child does not have


# logging and concurrent.futures take locks before a fork, which a thread in a section may yet need. They are imported
# above because handlers that are registered later run earlier.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
