"""Built tries, kept in the user's cache folder so that a large model is parsed only once.

A copy is named by a hash of the file that it came from, so it cannot go stale. It holds: a line with the format's
version; a line of JSON with the words and sizes; the trie's arrays, little-endian; and the SHA-256 of all that.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os

import numpy as np

from hkutools.errors import HkuError, log
from hkutools.formats.files import PathLike, atomic_writer
from hkutools.language.ngram import NgramModel, Trie

# Raise the version whenever the trie's layout changes, or a reader comes to read some file differently.
_FIRST_LINE = b"hkutools compiled n-gram 1\n"
_EXTENSION = ".ngram"
_KINDS = {"log_prob": "<f4", "backoff": "<f4"}  # the other arrays are "<i4"
_CHECKSUM_BYTES = 32
MOST_BYTES = 2**30  # in the folder; the copies that were used least lately make way


def copy_path(source: bytes) -> str:
    """Where the copy of the file with these bytes belongs."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    digest = hashlib.sha256(_FIRST_LINE)
    digest.update(source)
    return os.path.join(cache, "hkutools", "ngrams", digest.hexdigest()[:32] + _EXTENSION)


def read_copy(path: PathLike, source_path: str) -> NgramModel | None:
    """The model, or None if the copy is missing, damaged or of another version."""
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
    parts = np.split(body, 4 * np.cumsum(header["sizes"]))
    trie = Trie._make(part.view(_KINDS.get(name, "<i4")) for name, part in zip(Trie._fields, parts, strict=False))
    return NgramModel(header["vocabulary"], trie, tuple(header["order_starts"]), source_path)


def write_copy(path: str, model: NgramModel) -> None:
    """Keep a copy if the folder allows. Without one, the next start is only slower."""
    header = {"vocabulary": model.vocabulary, "order_starts": model.order_starts, "sizes": list(map(len, model.trie))}
    pieces = [_FIRST_LINE, json.dumps(header).encode() + b"\n"]
    pieces += [array.astype(_KINDS.get(name, "<i4")).tobytes() for name, array in model.trie._asdict().items()]
    digest = hashlib.sha256()
    try:
        with atomic_writer(path) as stream:
            for piece in pieces:
                digest.update(piece)
                stream.write(piece)
            stream.write(digest.digest())
    except HkuError as error:
        log.debug("no compiled copy is kept: %s", error)
    else:
        _make_room(os.path.dirname(path))


def _make_room(folder: str) -> None:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        copies = [(entry.stat(), entry.path) for entry in entries if entry.name.endswith(_EXTENSION)]
        total = 0
        for rank, (facts, path) in enumerate(sorted(copies, key=lambda copy: -copy[0].st_mtime_ns)):
            total += facts.st_size
            if rank and total > MOST_BYTES:
                os.unlink(path)
