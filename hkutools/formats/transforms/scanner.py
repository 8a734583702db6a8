"""The tokens of transform, base-class and regression-tree files: a model file's, with other keywords."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.mmf.scanner import END, Scanner
from hkutools.runtime.journal import read_consistent

MAX_CLASSES = 100_000
LARGEST = 1e10  # the limit on any value, so that a cascade of transforms cannot overflow unnoticed
_SPELLINGS = {"<BASECLASSES>": "<BASECLASS>"}


class TransformScanner(Scanner):
    """A model file's scanner, extended with the values that only transform files have."""

    @classmethod
    def open(cls, path: str, macro: str | None = None) -> TransformScanner:
        """Start on a file. If it defines one `macro`, such as ~a, start after the header, which may be left out."""
        scanner = cls(read_consistent(path, "transforms"), path)
        if macro and scanner.token.startswith("~"):
            scanner.expect(macro)
            scanner.name()
        return scanner

    @property
    def token(self) -> str:
        """The next keyword, by its name."""
        token = super().token
        return _SPELLINGS.get(token, token)

    def count(self, what: str, least: int, most: int) -> int:
        """Read an integer that takes four bytes in binary form."""
        return self.integer(what, least, most, wide=True)

    def choice(self, what: str, *allowed: str) -> str:
        """Read a word that must be one of those `allowed`."""
        word = self.name().upper()
        if word not in allowed:
            raise self.error(f"{what} is {word[:40]}, but only {', '.join(allowed)} can be used")
        return word

    def values(self, count: int) -> Floats:
        """Read the next `count` real numbers."""
        start, end = self.span(count)
        values = np.array(self.numbers(start, end, count))
        if not (np.abs(values) < LARGEST).all():
            raise self.error(f"found a value that is not a number below {LARGEST:g}; estimate it again", start)
        return values

    def finish(self) -> None:
        """Check that nothing follows."""
        if self.token != END:
            raise self.unexpected(f"{END}, after its one macro; a file of several is loaded with -H")

    def unexpected(self, wanted: str) -> HkuError:
        """The error for a token other than the one `wanted`."""
        token = self.token
        hint = "; the file is cut short" if token == END else ""
        return self.error(f"expected {wanted}, but found {token}{hint}", self._match.end() if self._match else None)
