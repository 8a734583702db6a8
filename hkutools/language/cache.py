"""A disk cache of compiled n-gram tries and search networks, so that a large file is parsed only once.

An entry is named by a hash of everything that it was made from, so it cannot go stale.
"""

import contextlib
import hashlib
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from hkutools.errors import HkuError, log
from hkutools.formats.native.container import Container
from hkutools.language.ngram import NgramModel, Trie
from hkutools.runtime.files import PathLike, atomic_writer

MAX_CACHE_BYTES = 2**30  # beyond this, the least recently used entries are deleted

# Raise the version when the trie's layout changes, and the revision when a reader comes to read some file differently.
_FORMAT = Container("hkutools compiled n-gram", 1, "compiled n-grams", "delete it")
_READERS_REVISION = 2
_EXTENSION = ".ngram"
_DTYPES = {"log_prob": "<f4", "backoff": "<f4"}  # the trie's other arrays are "<i4"
_UNIT = 4  # bytes; the header gives the arrays' sizes in these

type CacheEntry = tuple[dict[str, Any], list[np.ndarray]]


def cache_path(*sources: bytes) -> str:
    """The path of the cache entry for whatever is compiled from these bytes."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    digest = hashlib.sha256(f"{_FORMAT.version} {_READERS_REVISION}\n".encode())
    for source in sources:
        digest.update(source)
    return os.path.join(cache, "hkutools", "ngrams", digest.hexdigest()[:32] + _EXTENSION)


def read_cached(path: PathLike) -> CacheEntry | None:
    """An entry's header and its arrays as bytes, or None if it is missing, damaged or of another version."""
    try:
        with open(path, "rb") as file:
            entry = _FORMAT.read(file, os.fspath(path), _split_arrays)
    except OSError, HkuError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return entry


def _split_arrays(header: dict[str, Any], payload: memoryview) -> CacheEntry:
    return header, np.split(np.frombuffer(payload, np.uint8), _UNIT * np.cumsum(header["sizes"]))[:-1]


def write_cached(path: str, header: dict[str, Any], arrays: Sequence[np.ndarray]) -> None:
    """Write an entry, if the folder can be written. Each array must be a multiple of four bytes long."""
    sized = header | {"sizes": [array.nbytes // _UNIT for array in arrays]}
    try:
        with atomic_writer(path) as stream:
            stream.writelines(_FORMAT.pieces(sized, map(np.ndarray.tobytes, arrays)))
    except HkuError as error:
        log.debug("the compiled model is not cached: %s", error)
    else:
        _evict(os.path.dirname(path))


def read_cached_model(path: PathLike, source_path: str) -> NgramModel | None:
    """The cached n-gram model, or None. Messages will call it `source_path`."""
    if (entry := read_cached(path)) is None:
        return None
    header, parts = entry
    trie = Trie._make(part.view(_DTYPES.get(name, "<i4")) for name, part in zip(Trie._fields, parts, strict=True))
    return NgramModel(header["vocabulary"], trie, tuple(header["order_starts"]), source_path)


def write_cached_model(path: str, model: NgramModel) -> None:
    """Cache an n-gram model."""
    arrays = [np.asarray(array, _DTYPES.get(name, "<i4")) for name, array in model.trie._asdict().items()]
    write_cached(path, {"vocabulary": model.vocabulary, "order_starts": model.order_starts}, arrays)


def _evict(folder: str) -> None:
    with contextlib.suppress(OSError), os.scandir(folder) as listing:
        entries = [(entry.stat(), entry.path) for entry in listing if entry.name.endswith(_EXTENSION)]
        total = 0
        for rank, (status, path) in enumerate(sorted(entries, key=lambda entry: -entry[0].st_mtime_ns)):
            total += status.st_size
            if rank and total > MAX_CACHE_BYTES:
                os.unlink(path)
