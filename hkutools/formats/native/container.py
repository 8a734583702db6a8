"""The frame of our own binary files: a line `NAME VERSION`, a line of JSON, numbers, and the SHA-256 of all that."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from hkutools.errors import HkuError

_CHECKSUM_BYTES = 32


@dataclass(frozen=True)
class Sealed:
    """One such format, by the name and version in its first line."""

    name: str
    version: int
    contents: str  # what a message calls them, in the plural
    remedy: str  # for a damaged file

    def format(self, header: Any, numbers: Iterable[bytes]) -> bytes:
        """A file's bytes. `header` becomes its line of JSON."""
        data = b"".join([f"{self.name} {self.version}\n{json.dumps(header)}\n".encode(), *numbers])
        return data + hashlib.sha256(data).digest()

    def parse[Parsed](self, data: bytes, path: str, parser: Callable[[Any, memoryview], Parsed]) -> Parsed | None:
        """`parser(header, numbers)`, which raises ValueError for what it rejects. None if this is another format."""
        first = re.match(self.name.encode() + rb" (\d{1,9})\r?\n", data)
        if not first:
            return None
        if (version := int(first[1])) != self.version:
            raise HkuError(f"this release cannot read {self.contents} of version {version}; upgrade hkutools", path)
        content = memoryview(data)[:-_CHECKSUM_BYTES]
        if hashlib.sha256(content).digest() != data[-_CHECKSUM_BYTES:]:
            raise HkuError(f"the checksum is wrong, so the file was cut short or changed; {self.remedy}", path)
        try:
            end = data.index(b"\n", first.end(), len(content))
            return parser(json.loads(data[first.end() : end]), content[end + 1 :])
        except (ValueError, RecursionError) as error:
            raise HkuError(f"the contents are not valid ({error}); {self.remedy}", path) from None
