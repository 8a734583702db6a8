"""Reading and writing text files in the encodings that users save, and HTK's rules for quoting names.

Bytes that are not UTF-8 (Latin-1, GBK) become surrogate escapes, so they are written back unchanged.
"""

import codecs
import re
from collections.abc import Iterable, Sequence
from unicodedata import normalize

from hkutools.errors import HkuError
from hkutools.formats.compression import expanded
from hkutools.runtime.files import PathLike, read_bytes, write_bytes

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_ENDING_CR = re.compile(r"\r(?![ \t\n])")


def decode_text(data: bytes, path: PathLike) -> str:
    """Decode a text file's bytes, which may be gzipped. Every kind of line end becomes a newline."""
    return with_newlines(decode_characters(data, path))


def decode_characters(data: bytes, path: PathLike) -> str:
    """Decode a text file's bytes, which may be gzipped, and leave its line ends as they are."""
    data = expanded(data, path)
    encoding = next((name for bom, name in _BOMS if data.startswith(bom)), None)
    if encoding is None and len(data) >= 4:
        if data[1] == data[3] == 0 and data[0] and data[2]:
            encoding = "utf-16-le"
        elif data[0] == data[2] == 0 and data[1] and data[3]:
            encoding = "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError as error:
        raise HkuError(f"broken {encoding} text; save it again as UTF-8", path, byte=error.start) from None
    # Files joined with cat carry a byte-order mark at the start of each part.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        line = with_newlines(text[: text.index("\0")]).count("\n") + 1
        raise HkuError("found a NUL byte where text was expected; is this the right file?", path, line)
    return text


def with_newlines(text: str) -> str:
    """Turn CRLF and CR line ends into newlines.

    Pasting a CRLF file beside another leaves a CR in mid-line, before a tab or space. If every CR is of that kind,
    they are dropped.
    """
    if "\r" not in text:
        return text
    text = text.replace("\r\n", "\n")
    return text.replace("\r", "\n" if _LINE_ENDING_CR.search(text) else "")


def read_text(path: PathLike) -> str:
    """Read a text file, whatever its Unicode encoding and line ends."""
    return decode_text(read_bytes(path), path)


def read_lines(path: PathLike) -> list[tuple[int, str]]:
    """Read a file's non-blank lines, stripped, each with its line number."""
    return numbered_lines(read_text(path))


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """A text's non-blank lines, stripped, each with its line number."""
    lines = (line.strip(" \t\f\v") for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def encode_text(text: str) -> bytes:
    """Encode text as UTF-8, restoring any bytes that were read in another encoding."""
    return text.encode("utf-8", "surrogateescape")


def write_text(path: PathLike, text: str, durable: bool = False) -> None:
    """Write a whole text file; see `atomic_writer`."""
    write_bytes(path, encode_text(text), durable)


def unicode_forms(name: str) -> Iterable[str]:
    """The name, and then its NFC and NFD forms: macOS decomposes the accents in file names, and editors do not."""
    if name.isascii():
        return (name,)
    return dict.fromkeys([name, normalize("NFC", name), normalize("NFD", name)])


_NEEDS_CARE = re.compile(r"""["'\\]""")
_PLAIN = re.compile(r"[^ \t\f\v]+")
# One name in HTK's syntax. A quote that is not closed at the end of a field is part of the name, as in 'em.
NAME = re.compile(r"""(["'])((?:\\.|(?!\1)[^\\])*)\1(?=[ \t]|$)|((?:\\.|[^ \t\f\v])+)""")
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)", re.DOTALL)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
# A two-byte character. A backslash is its second byte unless it is doubled or starts an escape that HTK writes.
_DOUBLE_BYTE = re.compile(rb"\\.|[\x81-\xfe](?:\\\\|(\\)(?![0-3][0-7][0-7]|')|[\x80-\xfe])", re.DOTALL)


def escape_trail_bytes(text: str) -> str:
    """Double each backslash that is really the second byte of a GBK or Big5 character, so that unescaping keeps it."""
    if "\\" not in text or not _NOT_UTF8.search(text):
        return text
    return _PLAIN.sub(lambda field: _with_trail_bytes_doubled(field[0]), text)


def _with_trail_bytes_doubled(field: str) -> str:
    if not _NOT_UTF8.search(field):
        return field
    data = _DOUBLE_BYTE.sub(lambda match: match[0] + (match[1] or b""), encode_text(field))
    return data.decode("utf-8", "surrogateescape")


def split_blanks(line: str) -> list[str]:
    """Split a line at ASCII blanks only, as HTK does."""
    return _PLAIN.findall(line)


def split_words(text: str) -> list[str]:
    """Split running text at every kind of space, including no-break, ideographic and zero-width ones."""
    return (text if text.isascii() else text.replace("\u200b", " ")).split()


def split_names(line: str) -> list[str]:
    """Split a line into names, undoing HTK's quotes, backslashes and octal escapes."""
    if not _NEEDS_CARE.search(line):
        return _PLAIN.findall(line)
    return [unescape(match[2] if match[1] else match[3]) for match in NAME.finditer(escape_trail_bytes(line))]


def unescape(name: str) -> str:
    """Undo backslashes and octal escapes."""
    if "\\" not in name:
        return name
    data = _ESCAPE.sub(
        lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], encode_text(escape_trail_bytes(name))
    )
    return data.decode("utf-8", "surrogateescape")


_UNSAFE = re.compile(r"""^["']|[\\\x00-\x20\x7f]|^$""")


def _is_plain_double_byte(name: str) -> bool:
    """Whether only the second bytes of characters look unsafe. Such a name is written unchanged."""
    return "\\" in name and not _UNSAFE.search(name.replace("\\", "_")) and split_names(f"{name} x") == [name, "x"]


def quote_name(name: str, always: bool = False) -> str:
    """Write a name so that `split_names` and HTK read it back as it is."""
    if not always and (not _UNSAFE.search(name) or _is_plain_double_byte(name)):
        return name
    quote = "\\042" if _NOT_UTF8.search(name) else '\\"'
    escaped = name.replace("\\", "\\\\").replace('"', quote)
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda m: f"\\{ord(m[0]):03o}", escaped) + '"'


_UNPRINTABLE_BYTE = re.compile(rb"[^ -~]")
_CONTROL_BYTE = re.compile(rb"[\x00-\x1f\x7f]")


def escape_name(name: str, quote: str, octal: bool) -> str:
    """Write a name as HTK does: between two `quote`s or, if `quote` is a backslash, with only backslashes.

    With `octal`, bytes above 127 become escapes. Unlike HTK, this protects a space, which would split the name.
    """
    escaped = name.replace("\\", "\\\\")
    if quote != "\\":
        escaped = quote + escaped.replace(quote, "\\" + quote) + quote
    elif name.startswith(("'", '"')):
        escaped = "\\" + escaped.replace(" ", "\\ ")
    else:
        escaped = escaped.replace(" ", "\\ ")
    unwritable = _UNPRINTABLE_BYTE if octal else _CONTROL_BYTE
    data = unwritable.sub(lambda byte: b"\\%03o" % byte[0][0], encode_text(escaped))
    return data.decode("utf-8", "surrogateescape")


def write_rows(path: PathLike, rows: Iterable[Sequence[str]]) -> None:
    """Write rows of names, quoted where they need it."""
    write_text(path, "".join(" ".join(map(quote_name, row)) + "\n" for row in rows))
