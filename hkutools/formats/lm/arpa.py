"""Back-off n-grams in ARPA text, as SRILM, KenLM, IRSTLM, HTK and CMU's tools write it."""

import os
import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, located, log
from hkutools.formats.bulk_text.spans import Spans, WordTable
from hkutools.formats.compression import expanded
from hkutools.formats.lm.iarpa import interpolated_to_back_off
from hkutools.formats.lm.ngrams import Ngrams as Ngrams
from hkutools.formats.text import decode_text, encode_text, unescape
from hkutools.runtime.files import PathLike, atomic_writer, read_bytes

MAX_ORDER = 6
NEVER = -99.0  # what the format writes for the logarithm of zero
_CHUNK_BYTES = 1 << 20
_CHUNK_LINES = 1 << 16

_DATA = re.compile(rb"^[ \t]*\\data\\[ \t]*$", re.MULTILINE | re.IGNORECASE)
_COUNT = re.compile(rb"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})", re.IGNORECASE)
_HEADING = re.compile(rb"\n[ \t]*(\\[^\n]*)")
_IRSTLM_VARIANT = re.compile(rb"^[ \t]*([iq])ARPA\b", re.MULTILINE | re.IGNORECASE)
_HTK_ESCAPE = re.compile(r"""^\\['"]|\\[0-3][0-7][0-7]""")
_OTHER_FORMATS = {
    "HTK's binary form, which is not read; convert it with LCopy -f text": re.compile(rb"\nngram \d~\d"),
    "KenLM's binary form, which is not read; give the ARPA file": re.compile(rb"\Ammap lm http"),
    "SRILM's binary form, which is not read; convert it with ngram -write-lm": re.compile(rb"\ASRILM_BINARY"),
    "Sphinx's old DMP form, which is not read; convert it with sphinx_lm_convert": re.compile(rb"Darpa Trigram LM\0"),
    "IRSTLM's binary form, which is not read; convert it with compile-lm --text=yes": re.compile(rb"\AQ?blmtI? \d"),
}


class NgramLists(NamedTuple):
    """The contents of an ARPA file. `orders[0]` has a unigram for each word of the vocabulary."""

    vocabulary: list[str]
    orders: list[Ngrams]


def read_arpa(path: PathLike) -> NgramLists:
    """Read an ARPA or iARPA file, plain or gzipped."""
    return parse_arpa(read_bytes(path), path)


def parse_arpa(data: bytes, path: PathLike) -> NgramLists:
    """Parse the bytes of an ARPA or iARPA file, plain or gzipped."""
    data = expanded(data, path)
    for kind, sign in _OTHER_FORMATS.items():
        if sign.search(data[:4096]):
            raise HkuError(f"this is {kind}", path)
    return _Reader(encode_text(decode_text(data, path)), path).read()


def _shown(field: bytes) -> str:
    return field[:60].decode("utf-8", "replace")


def _word(field: bytes) -> str:
    """Decode a word. HTK escapes an opening quote and bytes outside ASCII; other toolkits escape nothing."""
    word = field.decode("utf-8", "surrogateescape")
    return unescape(word) if "\\" in word and _HTK_ESCAPE.search(word) else word


def _number_or_nan(field: bytes) -> float:
    try:
        return float(field)
    except ValueError:
        return np.nan


class _Fields(NamedTuple):
    """A selection of the whitespace-separated fields in a chunk of text."""

    chunk: bytes
    spans: Spans
    starts: Ints
    stops: Ints

    def at(self, rows: Ints | list[int]) -> _Fields:
        return self._replace(starts=self.starts[rows], stops=self.stops[rows])

    def texts(self) -> list[bytes]:
        return [self.chunk[start:stop] for start, stop in zip(self.starts.tolist(), self.stops.tolist(), strict=True)]


class _Reader:
    """An ARPA parser that works on a megabyte of lines at a time, with array operations, to bound its memory."""

    def __init__(self, text: bytes, path: PathLike) -> None:
        self.text = text
        self.path = path
        self.word_ids: dict[bytes, int] = {}
        self.table = WordTable([])
        self.warned = False

    def line_at(self, byte: int) -> int:
        return self.text.count(b"\n", 0, byte) + 1

    def error(self, message: str, byte: int) -> HkuError:
        return HkuError(message, self.path, self.line_at(int(byte)))

    def read(self) -> NgramLists:
        # A class-based model may hold an n-gram of the classes, which would pass for one of words.
        if self.text[:20].startswith((b"Class-based LM", b"CLASS MODEL")):
            raise HkuError("class language models are not supported; give an n-gram of words", self.path, 1)
        start = _DATA.search(self.text)
        if start is None:
            raise HkuError("there is no line \\data\\, so this is not an ARPA language model", self.path)
        variant = _IRSTLM_VARIANT.search(self.text, 0, start.start())
        if variant and variant[1].lower() == b"q":
            problem = "this is IRSTLM's quantised form (qARPA), which is not read; give the model before quantize-lm"
            raise self.error(problem, variant.start())
        heading = self.heading_after(start.end())
        counts = self.counts(start.end(), heading.start())
        orders = []
        for order, count in enumerate(counts, 1):
            if count == 0 and heading[1].strip().lower() == b"\\end\\":
                break
            self.expect(heading, f"\\{order}-grams:")
            following = self.heading_after(heading.end())
            ngrams = self.section(order, heading.end(), following.start())
            if len(ngrams.words) != count:
                problem = f"the header promises {count} {order}-grams, but this section has {len(ngrams.words)}"
                raise self.error(f"{problem}; restore the lost lines, or correct the header", heading.end())
            orders.append(ngrams)
            if order == 1:
                self.table = WordTable(list(self.word_ids))
            heading = following
        self.expect(heading, "\\end\\")
        if not self.word_ids:
            raise HkuError("the language model has no words", self.path)
        return NgramLists(
            [_word(field) for field in self.word_ids], interpolated_to_back_off(orders) if variant else orders
        )

    def heading_after(self, byte: int) -> re.Match[bytes]:
        heading = _HEADING.search(self.text, byte)
        if heading is None:
            raise self.error("the file stops before \\end\\; it was cut short, so copy it again", len(self.text) - 1)
        return heading

    def expect(self, heading: re.Match[bytes], wanted: str) -> None:
        if heading[1].strip().lower() != wanted.encode():
            raise self.error(f"expected {wanted}, but found {_shown(heading[1])}", heading.end())

    def counts(self, start: int, end: int) -> list[int]:
        counts: list[int] = []
        for line in re.finditer(rb"[^\s][^\n]*", self.text[start:end]):
            found = _COUNT.fullmatch(line[0].strip())
            if found is None or int(found[1]) != len(counts) + 1:
                wanted = f"ngram {len(counts) + 1}=COUNT"
                raise self.error(f"expected {wanted}, but found {_shown(line[0])}", start + line.start())
            if len(counts) == MAX_ORDER:
                raise self.error(f"orders above {MAX_ORDER} are not supported", start + line.start())
            counts.append(int(found[2]))
        if not counts:
            raise self.error("expected ngram 1=COUNT after \\data\\", start)
        return counts

    def section(self, order: int, start: int, end: int) -> Ngrams:
        parts = [self.lines(order, start, start)]
        while start < end:
            stop = self.text.find(b"\n", min(start + _CHUNK_BYTES, end))
            parts.append(self.lines(order, start, stop))
            start = stop
        return Ngrams(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def lines(self, order: int, start: int, end: int) -> Ngrams:
        """Parse the lines between two newlines."""
        chunk = self.text[start:end]
        codes = np.frombuffer(chunk, np.uint8)
        space = (codes == ord(" ")) | (codes - np.uint8(ord("\t")) <= ord("\r") - ord("\t"))
        # The chunk starts with a newline, so these are in turn where a field starts and where it stops.
        edges = np.flatnonzero(np.diff(space, append=True)) + 1
        field_bytes = edges[::2]
        fields = _Fields(chunk, Spans(chunk), field_bytes, edges[1::2])
        firsts = np.searchsorted(field_bytes, np.flatnonzero(codes == ord("\n")))
        widths = np.diff(firsts, append=len(field_bytes))
        firsts, widths = firsts[widths > 0], widths[widths > 0]
        line_bytes = start + field_bytes[firsts]

        for row in np.flatnonzero((widths <= order) | (widths > order + 2))[:1]:
            wanted = f"a log probability, {order} word{'s' * (order > 1)} and perhaps a back-off weight"
            raise self.error(f"expected {wanted}, but this line has {widths[row]} fields", line_bytes[row])
        log_probs = self.numbers(fields.at(firsts), line_bytes, "log probability")
        self.warn_if_positive(log_probs, line_bytes)
        backoffs = np.zeros(len(firsts), np.float32)
        weighted = widths == order + 2
        backoffs[weighted] = self.numbers(
            fields.at(firsts[weighted] + order + 1), line_bytes[weighted], "back-off weight"
        )
        names = fields.at((firsts[:, None] + np.arange(1, order + 1)).ravel())
        if order == 1:
            self.declare(names.texts(), line_bytes)
        return Ngrams(self.look_up_words(names, order, line_bytes), log_probs, backoffs)

    def numbers(self, fields: _Fields, line_bytes: Ints, what: str) -> Floats:
        values = fields.spans.decimals(fields.starts, fields.stops)
        unusual = np.flatnonzero(np.isnan(values))
        values[unusual] = list(map(_number_or_nan, fields.at(unusual).texts()))
        for row in np.flatnonzero(~(values <= 1000))[:1]:
            raise self.error(f"expected a {what}, but found {_shown(fields.at([row]).texts()[0])}", line_bytes[row])
        return np.where(values < -1000, NEVER, values).astype(np.float32)

    def warn_if_positive(self, log_probs: Floats, line_bytes: Ints) -> None:
        rows = np.flatnonzero(log_probs > 0.001)
        if len(rows) and not self.warned:
            self.warned = True
            message = f"the log probability {log_probs[rows[0]]:g} is positive; it is used as it stands"
            log.warning(located(message, self.path, self.line_at(int(line_bytes[rows[0]]))))

    def declare(self, names: list[bytes], line_bytes: Ints) -> None:
        for name, byte in zip(names, line_bytes, strict=True):
            if name in self.word_ids:
                raise self.error(f"the 1-gram {_shown(name)} is listed twice; keep one", byte)
            self.word_ids[name] = len(self.word_ids)

    def look_up_words(self, names: _Fields, order: int, line_bytes: Ints) -> Ints:
        ids = self.table.ids(names.spans, names.starts, names.stops)
        missed = np.flatnonzero(ids < 0)
        ids[missed] = [self.word_ids.get(name, -1) for name in names.at(missed).texts()]
        for at in np.flatnonzero(ids < 0)[:1]:
            word = _shown(names.at([at]).texts()[0])
            raise self.error(f"the word {word} is not among the 1-grams", line_bytes[at // order])
        return ids.reshape(-1, order)


def _spelling(word: str, htk_quotes: bool) -> str:
    quoted = htk_quotes and word[:1] in "'\""
    if not (quoted or _HTK_ESCAPE.search(word) or re.search(r"[\x00-\x20]", word)):
        return word
    escaped = re.sub(r"[\x00-\x20\\]", lambda match: f"\\{ord(match[0]):03o}", word)
    return "\\" + escaped if quoted else escaped


def format_arpa(lists: NgramLists, htk_quotes: bool = False) -> Iterator[str]:
    """The text of an ARPA file, piece by piece, with the n-grams in the order given.

    `htk_quotes` writes 'em as \\'em, which HTK needs and other readers take for another word.
    """
    spellings = np.array([_spelling(word, htk_quotes) for word in lists.vocabulary], dtype=object)
    yield "\\data\\\n"
    for order, ngrams in enumerate(lists.orders, 1):
        yield f"ngram {order}={len(ngrams.words)}\n"
    for order, ngrams in enumerate(lists.orders, 1):
        yield f"\n\\{order}-grams:\n"
        # HTK wants a weight on every history, even one of zero.
        line = "%.6g\t" + " ".join(["%s"] * order) + ("\t%.6g\n" if order < len(lists.orders) else "\n")
        for first in range(0, len(ngrams.words), _CHUNK_LINES):
            rows = slice(first, first + _CHUNK_LINES)
            columns = [np.maximum(ngrams.log_probs[rows], NEVER).tolist(), *spellings[ngrams.words[rows].T]]
            if order < len(lists.orders):
                columns.append(np.maximum(ngrams.backoffs[rows], NEVER).tolist())
            yield "".join(map(line.__mod__, zip(*columns, strict=True)))
    yield "\n\\end\\\n"


def write_arpa(path: PathLike, lists: NgramLists, htk_quotes: bool = False) -> None:
    """Write an ARPA file, gzipped if its name ends in .gz."""
    packer = zlib.compressobj(4, wbits=31) if os.fspath(path).endswith(".gz") else None
    with atomic_writer(path) as stream:
        for piece in map(encode_text, format_arpa(lists, htk_quotes)):
            stream.write(packer.compress(piece) if packer else piece)
        if packer:
            stream.write(packer.flush())
