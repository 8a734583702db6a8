"""What is said in a recording, as someone typed and saved it."""

import re

from hkutools.errors import HkuError, located, log
from hkutools.formats.compression import read_expanded
from hkutools.formats.text import decode_text, encode_text
from hkutools.runtime.files import PathLike

LEGACY_ENCODING = "cp1252"

_DOCUMENTS = (b"PK\3\4", b"{\\rtf", b"%PDF", b"\xd0\xcf\x11\xe0")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_TIMED_LABEL = re.compile(r"[ \t]*[0-9]+[ \t]+[0-9]{5,}[ \t]+(\S+).*")
_CUE = re.compile(r"^(?:[0-9]+[ \t]*(\n))?[0-9:]+[.,][0-9]{3} --> .*", re.MULTILINE)
_CUE_MARKUP = re.compile(r"\AWEBVTT.*|</?(?:[biu]|font)\b[^<>\n]*>")


def read_typed(path: PathLike, encoding: str | None = None) -> str:
    """A file's text, line for line, without the times that HTK's labels and subtitles have.

    `encoding` is for a file that is not Unicode. Without it, such a file is read as Windows-1252, with a warning.
    """
    data = read_expanded(path)
    if data.startswith(_DOCUMENTS):
        raise HkuError("it is a word processor's document; save it as plain text", path)
    text = _decoded(data, path, encoding)
    if text.startswith('File type = "ooTextFile'):
        raise HkuError("it is a TextGrid; give just the words, as plain text", path)
    if all(_TIMED_LABEL.fullmatch(line) for line in text.split("\n") if line.strip()):
        return _TIMED_LABEL.sub(r"\1", text)
    return _CUE_MARKUP.sub("", _CUE.sub(r"\1", text)) if _CUE.search(text) else text


def _decoded(data: bytes, path: PathLike, encoding: str | None) -> str:
    if encoding is not None and not _is_unicode(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            byte = getattr(error, "start", None)
            raise HkuError(f"it is not in {encoding}; correct --encoding", path, byte=byte) from None
    text = decode_text(data, path)
    if odd := _NOT_UTF8.search(text):
        problem = "it is not UTF-8, and is read as Windows-1252; if that is wrong, give --encoding"
        log.warning("%s", located(problem, path, text.count("\n", 0, odd.start()) + 1))
    return _NOT_UTF8.sub(lambda run: encode_text(run[0]).decode(LEGACY_ENCODING, "replace"), text)


def _is_unicode(data: bytes) -> bool:
    """Whether it is UTF-8, or has UTF-16's mark."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return True
    return b"\0" not in data and not _NOT_UTF8.search(data.decode("utf-8", "surrogateescape"))
