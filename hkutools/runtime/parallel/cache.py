"""An in-memory cache of features between training passes, up to a budget."""

import os
from collections.abc import Callable
from typing import Any

from hkutools.runtime.forking import ForkSafeLock

# Names this process to the workers of a cluster.
OWNER = os.urandom(8).hex()

_lock = ForkSafeLock()
_hosted: dict[tuple[str, str], Cache] = {}  # on a worker: other processes' caches, the most recently used last


class Cache:
    """A cache that never evicts, since a pass through the corpus would evict every item before its reuse.

    It is pickled without its items. All its copies in one worker are the same cache, with the whole budget.
    """

    def __init__(self, megabytes: float, name: tuple[str, str] | None = None) -> None:
        self.megabytes = megabytes
        self.name = name or (OWNER, os.urandom(8).hex())
        self.used = 0
        self._items: dict[bytes, Any] = {}

    def __reduce__(self) -> tuple[Callable[..., Cache], tuple[Any, ...]]:
        return _hosted_cache, (self.megabytes, self.name)

    def get(self, key: bytes) -> Any:
        """The item, or None if it was not kept."""
        return self._items.get(key)

    def offer(self, key: bytes, item: Any, size: int) -> None:
        """Keep an item of `size` bytes, if there is room."""
        with _lock:
            room = self.megabytes * 2**20 - self.used - size
            if room < 0 or key in self._items:
                return
            # A worker outlives commands, and one that was killed has not released its cache.
            others = [name for name in _hosted if name != self.name]
            while sum(_hosted[name].used for name in others) > room:
                del _hosted[others.pop(0)]
            self._items[key] = item
            self.used += size


def _hosted_cache(megabytes: float, name: tuple[str, str]) -> Cache:
    if not megabytes:
        return Cache(0, name)
    with _lock:
        _hosted[name] = _hosted.pop(name, Cache(megabytes, name))
        return _hosted[name]


def release(owner: str) -> None:
    """Drop what this worker holds for a command that has ended."""
    with _lock:
        for name in [name for name in _hosted if name[0] == owner]:
            del _hosted[name]
