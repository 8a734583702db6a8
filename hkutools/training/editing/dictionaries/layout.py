"""Format a merged dictionary, its phone list and its log as HDMan does."""

import operator
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.formats.bulk_text.fields import Names, as_text
from hkutools.formats.text import encode_text, escape_name
from hkutools.model.triphones import strip_context
from hkutools.training.editing.dictionaries.merge import MergedDictionary, Usage
from hkutools.training.editing.dictionaries.table import BATCH_ROWS, BOUNDARY, END, Phones, PronunciationTable

_NEEDS_ESCAPE = re.compile(rb"""^["']|[^!-[\]-~]""")
_BATCH_BYTES = 2**24
_BATCH_PHONES = 2**16


class Columns(NamedTuple):
    """The optional columns of a dictionary, and whether bytes above 127 are written as octal escapes."""

    outputs: bool = False
    probabilities: bool = False
    sources: bool = False
    octal: bool = True


def escaped(name: bytes, octal: bool) -> bytes:
    """A name with backslashes where it needs them."""
    return encode_text(escape_name(as_text(name), "\\", octal)) if _NEEDS_ESCAPE.search(name) else name


def _all_escaped(names: Names, octal: bool) -> list[bytes]:
    written: list[bytes] = names.tolist()
    data = np.ascontiguousarray(names).view(np.uint8)
    # The subtraction wraps round, so that one comparison finds the bytes from 1 to 32 and leaves the padding.
    is_doubtful = (data - np.uint8(1) < ord(" ")) | (data > ord("~")) | (data == ord("\\"))
    is_doubtful[:: names.itemsize] |= np.isin(data[:: names.itemsize], list(b"'\""))
    for row in np.unique(np.flatnonzero(is_doubtful) // names.itemsize).tolist():
        written[row] = escaped(written[row], octal)
    return written


def format_dictionary(merged: MergedDictionary, columns: Columns) -> Iterator[bytes]:
    """Yield the dictionary's bytes in batches. A batch's phones become a % template for its other columns."""
    starts, ends = merged.table.bounds()
    head = b"%-15s" + b" %-15s" * columns.outputs + b" %8.6f" * columns.probabilities
    tail = b"   [%s]" * columns.sources + b"\n"
    names = [b" " + escaped(name, columns.octal).replace(b"%", b"%%") for name in merged.phone_set.names]
    names[END] = b"\n"
    # Padding with NULs gives the names one width, so that numpy can look them up.
    spellings = np.array(names)
    widest_row = spellings.itemsize * int((ends - starts).max(initial=0) + 1)
    step = max(1, min(BATCH_ROWS, _BATCH_BYTES // widest_row))
    for start in range(0, len(ends), step):
        rows = np.arange(start, min(start + step, len(ends)))
        part = merged.table.with_rows(rows, merged.table.phones[starts[start] : ends[rows[-1]] + 1])
        part = part.without(starts[rows] == ends[rows])  # DP has deleted even the boundaries
        if part:
            spelt = spellings.take(_inner_phones(part)[:-1]).tobytes().translate(None, b"\0")
            yield (head + spelt.replace(b"\n", tail + head) + tail) % _other_columns(part, columns)


def _other_columns(table: PronunciationTable, columns: Columns) -> tuple[object, ...]:
    """The values of every column but the phones, in row-major order."""
    fields: list[list[bytes] | list[float]] = [_all_escaped(table.words, columns.octal)]
    if columns.outputs:
        fields.append([b"[%s]" % output for output in _all_escaped(table.outputs, columns.octal)])
    if columns.probabilities:
        fields.append(table.probabilities.tolist())
    if columns.sources:
        fields.append(_all_escaped(np.array(table.source_names)[table.sources], columns.octal))
    values: list[object] = [None] * (len(fields) * len(table))
    for column, field in enumerate(fields):
        values[column :: len(fields)] = field
    return tuple(values)


def _inner_phones(table: PronunciationTable) -> Phones:
    """The table's phones, less the boundaries at the ends of the rows."""
    starts, ends = table.bounds()
    return np.delete(table.phones, np.concatenate([at[table.phones[at] == BOUNDARY] for at in (starts, ends - 1)]))


class PhoneCounts(NamedTuple):
    """The phones of a dictionary, in the order of their first use."""

    listed: list[bytes]
    unlisted: list[bytes]  # HDMan's list lacks a phone whose first use comes after a use in context
    uses: Counter[bytes]  # the count of each phone, with contexts stripped


def count_phones(merged: MergedDictionary) -> PhoneCounts:
    """Count the uses of each phone in a merged dictionary."""
    counts = PhoneCounts([], [], Counter())
    phones = _inner_phones(merged.table)
    uses = np.zeros(len(merged.phone_set.names), np.int64)
    in_order: list[int] = []
    for batch in np.split(phones, range(_BATCH_PHONES, len(phones), _BATCH_PHONES)):
        in_order += dict.fromkeys(batch[uses[batch] == 0].tolist())
        uses += np.bincount(batch, minlength=len(uses))
    for phone in filter(END.__ne__, in_order):
        name = merged.phone_set.names[phone]
        (counts.unlisted if name in counts.uses else counts.listed).append(name)
        counts.uses[encode_text(strip_context(as_text(name)))] += int(uses[phone])
    return counts


class LogNames(NamedTuple):
    """The files that a log mentions."""

    absent_scripts: Sequence[str]
    sources: Sequence[str]
    output: str
    is_written: bool


def format_log(merged: MergedDictionary, names: LogNames, uses: Counter[bytes], known_phones: Sequence[bytes]) -> bytes:
    """Format HDMan's log. The uses of `known_phones` are listed apart from those of new phones."""
    lines = [b"WARNING: no script file " + encode_text(path) for path in names.absent_scripts]
    remarks = [(word, word) for word in merged.logged_missing]
    if remarks:
        first = remarks[0][0]
        remarks[0] = (first, b"Missing Words\n-------------\n" + first)
    boundary_warnings = _boundary_warnings(merged) if names.is_written else ()
    lines += [text for _, text in sorted([*boundary_warnings, *remarks], key=operator.itemgetter(0))]
    lines += [b"", b"Dictionary Usage Statistics", b"-" * 27]
    lines.append(b"  Dictionary    TotalWords WordsUsed  TotalProns PronsUsed")
    lines += map(_usage_line, [*names.sources, names.output], [*merged.source_usage, merged.usage])
    lines += [b"", b"%d words required, %d missing" % (merged.required, len(merged.logged_missing)), b""]
    known = set(known_phones)
    for title, phones in ((b"Def", known_phones), (b"New", [phone for phone in uses if phone not in known])):
        if phones:
            lines += [title + b" Phone Usage Counts", b"-" * 21]
            lines += [b" %2d. %-5s : %5d" % (number, phone, uses[phone]) for number, phone in enumerate(phones, 1)]
    lines.append(b"")
    if names.is_written:
        lines.append(b"Dictionary %s created" % encode_text(names.output))
    return b"\n".join([*lines, b""])


def _boundary_warnings(merged: MergedDictionary) -> Iterator[tuple[bytes, bytes]]:
    """The key of each pronunciation whose boundary an edit has taken away, and a line that says so."""
    table = merged.table
    starts, ends = table.bounds()
    lacks = {b"left": table.phones[starts] != BOUNDARY, b"right": table.phones[ends - 1] != BOUNDARY}
    for row in np.flatnonzero((lacks[b"left"] | lacks[b"right"]) & (ends > starts)):
        for side, marks in lacks.items():
            if marks[row]:
                yield table.keys[row], b"WARNING: no %s word bnd in word %s" % (side, table.words[row])


def _usage_line(path: str, usage: Usage) -> bytes:
    name = encode_text(os.path.basename(path))[:12]
    counts = (usage.total_words, usage.words_used, usage.total_pronunciations, usage.pronunciations_used)
    return b"%12s %9d %10d %10d %10d" % (name, *counts)
