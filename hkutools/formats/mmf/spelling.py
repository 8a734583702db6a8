"""Formats keywords, names and numbers as the bytes of a model file, in text or binary form."""

import re
import struct
from dataclasses import dataclass

from hkutools.arrays import Floats
from hkutools.formats.mmf.keywords import CODES
from hkutools.formats.mmf.numbers import format_binary_rows, format_text_rows
from hkutools.formats.text import encode_text, quote_name

_BEYOND_ASCII = re.compile(rb"[\x80-\xff]")
_SIMPLE_NAME = re.compile(r"[\w+.-]+", re.ASCII)


@dataclass(frozen=True)
class Spelling:
    """Formats the pieces of HTK's definition language in one form: text, or binary in one byte order."""

    binary: bool = False
    byte_order: str = ">"

    @property
    def newline(self) -> bytes:
        """The bytes that end a line; in binary form there are none."""
        return b"" if self.binary else b"\n"

    def keyword(self, name: str, *integers: int, wide: bool = False) -> bytes:
        """A keyword and its integers. In binary form they take two bytes each, or four if `wide`."""
        if self.binary:
            layout = f"{self.byte_order}cB{len(integers)}{'i' if wide else 'h'}"
            return struct.pack(layout, b":", CODES[name], *integers)
        return b"<%s>" % name.encode() + b" %d" * len(integers) % integers

    def line(self, name: str, *integers: int, wide: bool = False) -> bytes:
        """A keyword and its integers, ending a line."""
        return self.keyword(name, *integers, wide=wide) + self.newline

    def heading(self, letter: str, name: str) -> bytes:
        """A macro's type and name, as in ~s "name", which both defines it and refers to it."""
        return b"~%s %s%s" % (letter.encode(), spell_name(name, always_quoted=True), self.newline)

    def rows(self, values: Floats) -> list[bytes]:
        """A line for each row of a table."""
        return format_binary_rows(values, self.byte_order) if self.binary else format_text_rows(values)


def spell_name(name: str, always_quoted: bool = False) -> bytes:
    """A name as HTK writes it, with the bytes of other alphabets in octal."""
    if always_quoted and _SIMPLE_NAME.fullmatch(name):
        return b'"%s"' % name.encode()
    text = quote_name(name, always_quoted or "\\" in name or name.startswith("<"))
    return _BEYOND_ASCII.sub(lambda match: b"\\%03o" % match[0][0], encode_text(text))
