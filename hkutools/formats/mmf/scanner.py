"""Splits a model file into tokens. Each keyword's own form says whether its numbers are text or binary."""

import re
import struct

from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.compression import expanded
from hkutools.formats.mmf.keywords import CODES, REFUSED
from hkutools.formats.text import decode_text, encode_text, unescape
from hkutools.model.kind import BASES, Kind

END = "the end of the file"
# The end of a span of binary numbers, whose length is known from their count.
BINARY = -1
# The most values that a vector can have.
MAX_SIZE = 8191

# The fourth group is HTK version 1's way to start a model: a header before the first, a full stop before the others.
_TOKEN = re.compile(
    rb"\s*(?:(<[\w ]{1,40}>)|:(.)|(~[a-zA-Z])|(#!MMF!#|\.(?=\s+\S))|\.\s*\Z|(\S{1,20}))?",
    re.DOTALL,
)
_INTEGER = re.compile(rb"\s*\+?(\d{1,9})(?![\w.])")
_REAL = re.compile(rb"\s*([^\s<~:]{1,60})")
_NAME = re.compile(rb"""\s*(?:"((?:\\.|[^"\\\n])+)"|'((?:\\.|[^'\\\n])+)'(?=\s)|([^\s"]\S*))""")
_NUMBERS = re.compile(rb"\s*([^<~:]*)")
_BY_CODE = {bytes([code]): f"<{name}>" for name, code in CODES.items()}
_BINARY_FORMS = {token: b":" + code for code, token in _BY_CODE.items()}


class Scanner:
    """A cursor in a model file. `token` is the next keyword or macro type, and `take` consumes it before its values."""

    def __init__(self, data: bytes, path: str) -> None:
        self.path = path
        data = expanded(data, path)
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff", b"\0")) or data[1:4:2] == b"\0\0"
        self.has_binary = not wide and b"\0" in data
        if wide or (not self.has_binary and any(byte in data for byte in (b"\xef", b"\r", b"\x1a"))):
            data = encode_text(decode_text(data, path))
        self.data = data
        self.position = 0
        self.binary = False  # the form of the keyword last taken
        self.byte_order = ""  # ">" or "<", once a binary integer has shown it
        self._warned: set[str] = set()
        self._match = _TOKEN.match(b"")
        self._seen_at = -1
        self._token = END

    @property
    def token(self) -> str:
        """The next token, in upper case if it is a keyword; other text comes in quotes, for messages."""
        if self._seen_at != self.position:
            self._seen_at = self.position
            match = self._match = _TOKEN.match(self.data, self.position)
            if match is None or match.lastindex is None:
                self._token = END
            elif match.lastindex == 1:
                self._token = match[1].decode().upper().replace(" ", "")
            elif match.lastindex == 2:
                self._token = _BY_CODE.get(match[2]) or f"binary keyword {match[2][0]}"
            elif match.lastindex == 3:
                self._token = match[3].decode().lower()
            elif match.lastindex == 4:
                self._token = "~h"
            else:
                self._token = repr(match[5].decode("utf-8", "replace"))
        return self._token

    def take(self, token: str) -> bool:
        """Consume `token` if it comes next."""
        if self.data.startswith(_BINARY_FORMS.get(token, ()), self.position):
            self.position += 2
            self.binary = True
            return True
        if self.token != token or self._match is None:
            return False
        self.position = self._match.end()
        self.binary = self._match.lastindex == 2
        return True

    def expect(self, token: str) -> None:
        """Consume `token`, which must come next."""
        if not self.take(token):
            raise self.unexpected(token)

    def defines(self, keyword: str) -> bool:
        """Whether the macro that comes next is being defined, with `keyword`, and not just referred to."""
        start = self.position
        self.take(self.token)
        self.name()
        found = self.token == keyword
        self.position = start
        return found

    def pass_over(self, pattern: re.Pattern[bytes]) -> None:
        """Consume what `pattern` matches next, if anything."""
        if match := pattern.match(self.data, self.position):
            self.position = match.end()

    def kind(self) -> Kind | None:
        """Consume a parameter kind such as <MFCC_0>, if one comes next."""
        token = self.token
        if not token.startswith("<") or token[1:-1].split("_")[0] not in BASES:
            return None
        self.take(token)
        try:
            return Kind.parse(token[1:-1])
        except HkuError as error:
            raise self.error(str(error)) from None

    def binary_integer(self, n_bytes: int) -> int:
        """Read a binary integer. The file's first one is a small count, which reveals the byte order."""
        data = self._bytes(n_bytes)
        if not self.byte_order:
            self.byte_order = "<" if data[0] and not data[-1] else ">"
        return int.from_bytes(data, "big" if self.byte_order == ">" else "little", signed=True)

    def integer(self, what: str, least: int, most: int, wide: bool = False) -> int:
        """Read an integer in a range. In binary form it takes two bytes, or four if `wide`."""
        if self.binary:
            value = self.binary_integer(4 if wide else 2)
        elif match := _INTEGER.match(self.data, self.position):
            value, self.position = int(match[1]), match.end()
        else:
            raise self.unexpected(what)
        if not least <= value <= most:
            allowed = str(least) if least == most else f"from {least} to {most}"
            raise self.error(f"{what} is {value}, but must be {allowed}")
        return value

    def real(self, what: str) -> float:
        """Read a real number, which may be NaN or infinite."""
        if self.binary:
            return float(struct.unpack(f"{self.byte_order or '>'}f", self._bytes(4))[0])
        match = _REAL.match(self.data, self.position)
        try:
            value = float(match[1] if match else b"")
        except ValueError:
            raise self.unexpected(what) from None
        self.position = match.end() if match else self.position
        return value

    def name(self) -> str:
        """Read a name, in quotes or not."""
        match = _NAME.match(self.data, self.position)
        if match is None or (match[3] and self.token.startswith("<") and self.token[1:-1] in CODES):
            raise self.unexpected('a name in quotes, such as "sil"')
        self.position = match.end()
        return unescape((match[1] or match[2] or match[3]).decode("utf-8", "surrogateescape"))

    def span(self, count: int) -> tuple[int, int]:
        """Pass over `count` numbers without reading them, and return where they start and end."""
        start = self.position
        if self.binary:
            self._bytes(4 * count)
            return start, BINARY
        match = _NUMBERS.match(self.data, start)
        start, self.position = match.span(1) if match else (start, start)
        if self.position - start < 2 * count - 1:
            self.numbers(start, self.position, count)  # too short to hold them, so this raises
        return start, self.position

    def numbers(self, start: int, end: int, count: int) -> list[float]:
        """Convert the `count` numbers in a span, however they are laid out."""
        if end == BINARY:
            return list(struct.unpack_from(f"{self.byte_order or '>'}{count}f", self.data, start))
        words = self.data[start:end].split()
        values = []
        for word in words:
            try:
                values.append(float(word))
            except ValueError:
                found = word[:20].decode("utf-8", "replace")
                raise self.error(f"expected a number, but found {found!r}", self.data.find(word, start)) from None
        if len(values) != count:
            hint = "; the file is cut short" if end == len(self.data) and len(values) < count else ""
            raise self.error(f"expected {count} numbers, but found {len(values)}{hint}", start)
        return values

    def _bytes(self, count: int) -> bytes:
        if self.position + count > len(self.data):
            raise self.error("the file is cut short, in the middle of a definition")
        self.position += count
        return self.data[self.position - count : self.position]

    def unexpected(self, wanted: str) -> HkuError:
        """The error for a token that is not the one `wanted`."""
        token = self.token
        at = self._match.end() if self._match else None
        if token in REFUSED:
            return self.error(f"{REFUSED[token]} ({token}) are not supported", at)
        hint = "; the file is cut short" if token == END else ""
        if token.startswith("<") and token[1:-1] not in CODES:
            hint = did_you_mean(token, _BY_CODE.values())
        return self.error(f"expected {wanted}, but found {token}{hint}", at)

    def warn(self, message: str, at: int | None = None, topic: str | None = None) -> None:
        """Warn of something doubtful, but only once in a file for each `topic`, or for each message."""
        if (topic or message) not in self._warned:
            self._warned.add(topic or message)
            log.warning("%s", self.located(message, at))

    def error(self, message: str, at: int | None = None) -> HkuError:
        """An error at the offset `at`, or here."""
        return HkuError(self.located(message, at))

    def located(self, message: str, at: int | None = None) -> str:
        """A message with its place: a line, or in a binary file a byte."""
        at = self.position if at is None else int(at)
        if self.has_binary:
            return located(message, self.path, byte=at)
        return located(message, self.path, self.data.count(b"\n", 0, at) + 1)
