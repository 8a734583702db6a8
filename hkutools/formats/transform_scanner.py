"""The tokens of transform, base-class and regression-tree files: a model file's, with other keywords."""

from __future__ import annotations

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.mmf.journal import read_consistent
from hkutools.formats.mmf.scanner import END, Scanner

MAX_CLASSES = 100_000
_LARGEST = 1e10  # of any value; a cascade of such transforms still cannot overflow unnoticed
_CODES = {
    "XFORMKIND": 90, "PARENTXFORM": 91, "NUMXFORMS": 92, "XFORMSET": 93, "LINXFORM": 94, "OFFSET": 95, "BIAS": 96,
    "LOGDET": 97, "BLOCKINFO": 98, "BLOCK": 99, "BASECLASS": 100, "XFORMWGTSET": 102, "CLASSXFORM": 103,
    "ADAPTKIND": 107,
}  # fmt: skip
_SPELLINGS = {f"binary keyword {code}": f"<{name}>" for name, code in _CODES.items()} | {"<BASECLASSES>": "<BASECLASS>"}


class TransformScanner(Scanner):
    @classmethod
    def open(cls, path: str, macro: str) -> TransformScanner:
        """Start after the header of a file that defines one macro of this type."""
        scanner = cls(read_consistent(path), path)
        scanner.expect(macro)
        scanner.name()
        return scanner

    @property
    def token(self) -> str:
        token = super().token
        return _SPELLINGS.get(token, token)

    def count(self, what: str, least: int, most: int) -> int:
        """An integer that takes four bytes in binary form."""
        if not self.binary:
            return self.integer(what, least, most)
        value = int.from_bytes(self._bytes(4), "big", signed=True)
        if not least <= value <= most:
            raise self.error(f"{what} is {value}, but must be {least if least == most else f'from {least} to {most}'}")
        return value

    def choice(self, what: str, *allowed: str) -> str:
        word = self.name().upper()
        if word not in allowed:
            raise self.error(f"{what} is {word[:40]}, but only {', '.join(allowed)} can be used")
        return word

    def values(self, count: int) -> Floats:
        start, end = self.span(count)
        values = np.array(self.numbers(start, end, count))
        if not (np.abs(values) < _LARGEST).all():
            raise self.error(f"found a value that is not a number below {_LARGEST:g}; estimate it again", start)
        return values

    def finish(self) -> None:
        if self.token != END:
            raise self.unexpected(f"{END}, after its one macro")

    def unexpected(self, wanted: str) -> HkuError:
        token = self.token
        hint = "; the file is cut short" if token == END else ""
        return self.error(f"expected {wanted}, but found {token}{hint}", self._match.end() if self._match else None)
