"""The transcript of a recording that is to be aligned: plain text, a label file or subtitles."""

import re

from hkutools.errors import HkuError, located, log
from hkutools.formats.compression import read_expanded
from hkutools.formats.labels.subtitles import subtitle_text
from hkutools.formats.labels.timestamps import label_text, without_timestamps
from hkutools.formats.text import decode_text, encode_text
from hkutools.runtime.files import PathLike

LEGACY_ENCODING = "cp1252"
MOST_WORDS = 100_000  # the limit for one text: about ten hours of speech
_MOST_BYTES = 80 * MOST_WORDS  # this leaves room for subtitles' times and markup

_DOCUMENTS = (b"PK\3\4", b"{\\rtf", b"%PDF", b"\xd0\xcf\x11\xe0")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


def read_typed(path: PathLike, encoding: str | None = None) -> str:
    """Read a transcript, line for line, without the times and markup of label files and subtitles.

    `encoding` is for a file that is not Unicode. Without it, such a file is read as Windows-1252, with a warning.
    """
    data = read_expanded(path)
    if len(data) > _MOST_BYTES:
        limit = f"the limit is {MOST_WORDS:,} words and {_MOST_BYTES:,} bytes"
        raise HkuError(f"it has {len(data):,} bytes, and {limit}; align it in parts", path)
    if data.startswith(_DOCUMENTS):
        raise HkuError("it is a word processor's document; save it as plain text", path)
    text = _decoded(data, path, encoding)
    if text.startswith('File type = "ooTextFile'):
        raise HkuError("it is a TextGrid; give just the words, as plain text", path)
    if (spoken := subtitle_text(text)) is not None or (spoken := label_text(text)) is not None:
        return spoken
    return without_timestamps(text)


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
    """Whether the bytes are valid UTF-8, or start with UTF-16's byte-order mark."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return True
    return b"\0" not in data and not _NOT_UTF8.search(data.decode("utf-8", "surrogateescape"))
