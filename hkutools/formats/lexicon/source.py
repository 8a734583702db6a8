"""A source dictionary for dict-edit (HDMan). It may be unsorted, have comments, or follow CMUdict's conventions.

A source may have a million lines, of which few are wanted. So only the words are picked out at first.
"""

import functools
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkutools.arrays import Bools, Ints
from hkutools.errors import HkuError, log
from hkutools.formats.bulk_text.fields import Fields, Names, as_text
from hkutools.formats.lexicon.dialects import COMMENT_MARKS, read_dictionary_text
from hkutools.formats.lexicon.dictionary import parse_pronunciation
from hkutools.formats.lexicon.published import NUMBERED
from hkutools.formats.text import encode_text
from hkutools.runtime.files import PathLike

_CMU_COMMENT = b";;;"
_VARIANT = re.compile(NUMBERED.pattern.encode())
_STRESSED_THEN_COMMENT = re.compile(rb"[A-Z][012](?: +[A-Z]+)* +# *[a-z]")
_USUAL_PROBABILITY = re.compile(rb"0\.0*[1-9][0-9]*|1\.0*")
_NUMBER_STARTS = b"+-.0123456789"


class SourceLayout(NamedTuple):
    """The options for reading a source dictionary."""

    comment_marks: str = "#"  # each of these characters starts a comment line
    header_lines: int = 0
    raw: bool = False  # quotes and backslashes mean nothing
    cmu: bool | None = None  # whether it follows CMUdict's conventions; None decides by the content


class Entries(NamedTuple):
    """Dictionary entries as parallel arrays. An entry's phones are `phone_counts` fields, from `first_phones` on."""

    words: Names
    outputs: Names
    probabilities: NDArray[np.float32]
    first_phones: Ints
    phone_counts: Ints


class DictionarySource(NamedTuple):
    """A source dictionary with unparsed entries. `words` is sorted, and `lines` has each one's line index."""

    fields: Fields
    words: Names
    lines: Ints

    def entries(self, wanted: Bools) -> Entries:
        """Parse the entries of the `wanted` words. The usual forms are parsed as arrays, and the rest line by line."""
        fields, words, lines = self.fields, self.words, self.lines
        if not wanted.all():
            words, lines = words[wanted], lines[wanted]
        following = fields.firsts[lines] + 1
        stops = following + fields.counts[lines] - 1

        def next_starts_with(characters: bytes) -> Ints:
            rows = np.flatnonzero(following < stops)
            return rows[fields.start_with(following[rows], characters)]

        rows = next_starts_with(b"[")
        rows = rows[fields.end_with(following[rows], b"]")]
        outputs = replaced(words, rows, fields.names(following[rows], trim=1))
        following[rows] += 1

        probabilities = np.ones(len(lines), np.float32)
        rows = next_starts_with(b"01")
        numbers = np.array(list(map(_usual_probability, fields.names(following[rows]).tolist())))
        rows = rows[numbers > 0]
        probabilities[rows] = numbers[numbers > 0]
        following[rows] += 1

        rows = np.union1d(next_starts_with(b"[" + _NUMBER_STARTS), np.flatnonzero(fields.counts[lines] == 1))
        unusual = [parse_pronunciation(fields.line(line), fields.path, line + 1) for line in lines[rows].tolist()]
        for row, entry in zip(rows, unusual, strict=True):
            probabilities[row] = entry.probability
            following[row] = stops[row] - len(entry.phones)
        own = [index for index, entry in enumerate(unusual) if entry.output != entry.word]
        outputs = replaced(outputs, rows[own], np.array([encode_text(unusual[index].output) for index in own], bytes))
        return Entries(words, outputs, probabilities, following, stops - following)


def replaced(names: Names, rows: Ints, new: Names) -> Names:
    """A copy of `names` with `new` in these rows, widened if the new names are longer."""
    if not len(rows):
        return names
    names = names.astype(np.promote_types(names.dtype, new.dtype))
    names[rows] = new
    return names


def in_case(names: Names, command: str) -> Names:
    """Names in upper case for UW, or lower case for LW. As in HDMan, only the ASCII letters change."""
    data = names.tobytes()
    return np.frombuffer(data.upper() if command == "UW" else data.lower(), names.dtype)


def read_source(path: PathLike, layout: SourceLayout, case: str | None = None) -> DictionarySource:
    """Read a source. With the `case` UW or LW, the words are put in that case before they are sorted."""
    marks = (*COMMENT_MARKS, *layout.comment_marks)
    text, rewritten = read_dictionary_text(path, raw=layout.raw, comment_marks=marks)
    fields = Fields(path, text)
    fields.counts[: layout.header_lines] = 0
    lines = np.flatnonzero(fields.counts)
    fields.counts[lines[fields.start_with(fields.firsts[lines], encode_text(layout.comment_marks))]] = 0
    cmu = _looks_like_cmudict(fields, case) if layout.cmu is None else layout.cmu
    fields.unquote(np.array(rewritten, int) if cmu or layout.raw else None)
    if cmu:
        _drop_cmu_marks(fields)
    lines = np.flatnonzero(fields.counts)
    if not len(lines):
        raise HkuError("the dictionary is empty; write a word and its phones on each line", path)
    words = fields.names(fields.firsts[lines])
    if case:
        words = in_case(words, case)
    if _is_sorted(words):
        return DictionarySource(fields, words, lines)
    order = np.argsort(words, kind="stable")
    return DictionarySource(fields, words[order], lines[order])


@functools.lru_cache(maxsize=2**16)
def _usual_probability(field: bytes) -> float:
    return float(field) if _USUAL_PROBABILITY.fullmatch(field) else 0.0


def _is_sorted(words: Names) -> bool:
    return bool(np.all(words[:-1] <= words[1:]))


def _cmu_comment_lines(fields: Fields) -> list[int]:
    lines = np.flatnonzero(fields.counts)
    lines = lines[fields.start_with(fields.firsts[lines], _CMU_COMMENT)]
    return [line for line in lines.tolist() if fields.name(fields.firsts[line]).startswith(_CMU_COMMENT)]


def _variants(fields: Fields) -> dict[int, re.Match[bytes]]:
    """The headwords of the form WORD(2), by field index."""
    words = fields.firsts[fields.counts > 0]
    words = words[fields.end_with(words, b")")]
    matches = map(_VARIANT.fullmatch, fields.names(words).tolist())
    return {field: match for field, match in zip(words.tolist(), matches, strict=True) if match}


def _drop_cmu_marks(fields: Fields) -> None:
    fields.counts[_cmu_comment_lines(fields)] = 0
    marks = np.flatnonzero(fields.start_with(slice(None), b"#"))
    lines = fields.line_of(marks)
    before = marks - fields.firsts[lines]
    np.minimum.at(fields.counts, lines[before > 0], before[before > 0])
    for field, match in _variants(fields).items():
        fields.ends[field] = fields.starts[field] + match.end(1)


def _looks_like_cmudict(fields: Fields, case: str | None) -> bool:
    """Whether a source follows CMUdict's conventions.

    HDMan takes WORD(2) for a word of its own, so a source that HDMan can read is not taken for CMUdict.
    """
    text = fields.text
    if b";" in text and _cmu_comment_lines(fields):
        return True
    has_comments = b"#" in text and b" #" in text
    if has_comments and _STRESSED_THEN_COMMENT.search(text):
        return True
    if b")" not in text or b" [" in text or not (variants := _variants(fields)):
        return False
    words = fields.firsts[fields.counts > 0]
    # An escape before a word's first character is no part of its order.
    names = fields.names(words[~fields.start_with(words, b'\\"')])
    if has_comments or not _is_sorted(in_case(names, case) if case else names):
        return True
    example = as_text(next(iter(variants.values()))[0])
    log.warning("%s: %s is a word of its own, as in HDMan; --cmu makes it a variant", fields.path, example)
    return False
