"""The container of our own binary files: a line `NAME VERSION`, a line of JSON, a payload, and the SHA-256 of those."""

import hashlib
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from hkutools.errors import HkuError

_CHECKSUM_BYTES = 32
_LONGEST_FIRST_LINE = 100  # bytes

type Parser[Parsed] = Callable[[Any, memoryview], Parsed]


@dataclass(frozen=True)
class Container:
    """A checksummed file format, identified by the name and version on its first line."""

    name: str
    version: int
    contents: str  # what messages call such files, in the plural
    remedy: str  # the advice for a damaged file

    def pieces(self, header: Any, payload: Iterable[bytes]) -> Iterator[bytes]:
        """Yield a file's bytes piece by piece. `header` becomes its line of JSON."""
        digest = hashlib.sha256()
        for piece in chain([f"{self.name} {self.version}\n{json.dumps(header)}\n".encode()], payload):
            digest.update(piece)
            yield piece
        yield digest.digest()

    def format(self, header: Any, payload: Iterable[bytes]) -> bytes:
        """The bytes of a whole file."""
        return b"".join(self.pieces(header, payload))

    def parse[Parsed](self, data: bytes, path: str, parser: Parser[Parsed]) -> Parsed | None:
        """Verify a file's bytes, and return `parser(header, payload)`, or None if the file is of another format.

        `parser` raises ValueError for contents that it rejects.
        """
        stream = io.BytesIO(data)
        return self._verified(stream, lambda: memoryview(data)[stream.tell() :], path, parser)

    def read[Parsed](self, file: BinaryIO, path: str, parser: Parser[Parsed]) -> Parsed | None:
        """Do as `parse` for an open file. The payload is aligned and writable, so arrays can use it without a copy."""
        return self._verified(file, lambda: np.fromfile(file, np.uint8).data, path, parser)

    def _verified[Parsed](
        self, stream: BinaryIO, read_rest: Callable[[], memoryview], path: str, parser: Parser[Parsed]
    ) -> Parsed | None:
        first = re.fullmatch(self.name.encode() + rb" (\d{1,9})\r?\n", stream.readline(_LONGEST_FIRST_LINE))
        if not first:
            return None
        if (version := int(first[1])) != self.version:
            raise HkuError(f"this release cannot read {self.contents} of version {version}; upgrade hkutools", path)
        header, rest = stream.readline(), read_rest()
        payload = rest[:-_CHECKSUM_BYTES]
        digest = hashlib.sha256(first[0] + header)
        digest.update(payload)
        if digest.digest() != bytes(rest[-_CHECKSUM_BYTES:]):
            raise HkuError(f"the checksum is wrong, so the file was cut short or changed; {self.remedy}", path)
        try:
            return parser(json.loads(header), payload)
        except (ValueError, RecursionError) as error:
            raise HkuError(f"the contents are not valid ({error}); {self.remedy}", path) from None
