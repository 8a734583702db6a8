"""Built tries and networks, kept in the user's cache folder so that a large file is parsed only once.

A copy is named by a hash of all that it came from, so it cannot go stale. It holds: a line with the format's
version; a line of JSON, which has the sizes of the arrays; those arrays; and the SHA-256 of all that.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from hkutools.errors import HkuError, log
from hkutools.language.ngram import NgramModel, Trie
from hkutools.runtime.files import PathLike, atomic_writer

# Raise the version whenever the trie's layout changes, or a reader comes to read some file differently.
_FIRST_LINE = b"hkutools compiled n-gram 1\n"
_EXTENSION = ".ngram"
_KINDS = {"log_prob": "<f4", "backoff": "<f4"}  # the other arrays are "<i4"
_CHECKSUM_BYTES = 32
_UNIT = 4  # bytes; the header's sizes count in these
MOST_BYTES = 2**30  # in the folder; the copies that were used least lately make way


def copy_path(*sources: bytes) -> str:
    """Where the copy of what is made from these bytes belongs."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    digest = hashlib.sha256(_FIRST_LINE)
    for source in sources:
        digest.update(source)
    return os.path.join(cache, "hkutools", "ngrams", digest.hexdigest()[:32] + _EXTENSION)


def read_parts(path: PathLike) -> tuple[dict[str, Any], list[np.ndarray]] | None:
    """A copy's header and the bytes of its arrays, or None if it is missing, damaged or of another version."""
    try:
        with open(path, "rb") as stream:
            first, second = stream.readline(len(_FIRST_LINE)), stream.readline()
            body = np.fromfile(stream, np.uint8)
    except OSError:
        return None
    digest = hashlib.sha256(first + second)
    digest.update(body[:-_CHECKSUM_BYTES].data)
    if first != _FIRST_LINE or digest.digest() != body[-_CHECKSUM_BYTES:].tobytes():
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    header = json.loads(second)
    return header, np.split(body, _UNIT * np.cumsum(header["sizes"]))[:-1]


def write_parts(path: str, header: dict[str, Any], arrays: Sequence[np.ndarray]) -> None:
    """Keep a copy if the folder allows; without one, the next start is only slower. Arrays are whole units long."""
    sized = header | {"sizes": [array.nbytes // _UNIT for array in arrays]}
    digest = hashlib.sha256()
    try:
        with atomic_writer(path) as stream:
            for piece in chain([_FIRST_LINE, json.dumps(sized).encode(), b"\n"], map(np.ndarray.tobytes, arrays)):
                digest.update(piece)
                stream.write(piece)
            stream.write(digest.digest())
    except HkuError as error:
        log.debug("no compiled copy is kept: %s", error)
    else:
        _make_room(os.path.dirname(path))


def read_copy(path: PathLike, source_path: str) -> NgramModel | None:
    """The model, if its copy is there and sound."""
    if (stored := read_parts(path)) is None:
        return None
    header, parts = stored
    trie = Trie._make(part.view(_KINDS.get(name, "<i4")) for name, part in zip(Trie._fields, parts, strict=True))
    return NgramModel(header["vocabulary"], trie, tuple(header["order_starts"]), source_path)


def write_copy(path: str, model: NgramModel) -> None:
    """Keep a copy of the model."""
    arrays = [np.asarray(array, _KINDS.get(name, "<i4")) for name, array in model.trie._asdict().items()]
    write_parts(path, {"vocabulary": model.vocabulary, "order_starts": model.order_starts}, arrays)


def _make_room(folder: str) -> None:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        copies = [(entry.stat(), entry.path) for entry in entries if entry.name.endswith(_EXTENSION)]
        total = 0
        for rank, (facts, path) in enumerate(sorted(copies, key=lambda copy: -copy[0].st_mtime_ns)):
            total += facts.st_size
            if rank and total > MOST_BYTES:
                os.unlink(path)
