"""A dictionary as columns of arrays, so that an edit is a few array operations on all its entries together."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hkutools.arrays import Bools, Ints
from hkutools.errors import HkuError
from hkutools.formats.bulk_text.fields import Fields, Names, spans
from hkutools.formats.lexicon.source import DictionarySource
from hkutools.formats.text import encode_text

Phones = Ints  # phone ids from a PhoneSet
END = 0  # follows each pronunciation
BOUNDARY = 1  # the word boundary symbol
MAX_NAME = 10_000
BATCH_ROWS = 2**14  # few enough for the work to stay in the processor's cache
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio (Knuth, 1998, section 6.4)
_SLOT_BITS = 14


class PhoneSet(dict[bytes, int]):
    """Maps each phone's name to its id. A new name gets the next id."""

    def __init__(self, boundary: bytes) -> None:
        super().__init__({boundary: BOUNDARY})
        self.names = [b"", boundary]

    def __missing__(self, name: bytes) -> int:
        if len(name) > MAX_NAME or b"\0" in name:
            raise HkuError(f"a phone's name may have up to {MAX_NAME:,} bytes, and no \\000")
        self[name] = len(self.names)
        self.names.append(name)
        return self[name]

    def ids(self, names: Iterable[bytes]) -> Phones:
        """The ids of these phone names."""
        return np.fromiter(map(self.__getitem__, names), np.int32)

    def narrowed(self, phones: Phones) -> Phones:
        """Cast phone ids to the narrowest integer type that holds every id so far, which is usually one byte."""
        return phones.astype(np.min_scalar_type(len(self.names)), copy=False)

    def ids_of_fields(self, fields: Fields, wanted: Ints) -> Phones:
        """The phone ids of a file's fields. Each short name is looked up only once, through a hash table."""
        packed = fields.as_numbers(wanted)
        slots = ((packed * _MIXER) >> np.uint64(64 - _SLOT_BITS)).view(np.int64)
        owners = np.zeros(2**_SLOT_BITS, "<u8")
        owners[slots] = packed
        used = np.flatnonzero(owners)
        in_slot = np.zeros(len(owners), np.int32)
        in_slot[used] = self.ids(owners[used].view("S8").tolist())
        phones = in_slot[slots]
        others = np.flatnonzero((owners[slots] != packed) | (packed == 0))
        phones[others] = self.ids(fields.names(wanted[others]).tolist())
        return phones


@dataclass
class PronunciationTable:
    """A dictionary with one row for each pronunciation, sorted by `keys`, which are the words as they were read.

    `phones` holds all the rows' phones, with END after each row's. A row starts and ends with BOUNDARY,
    unless an edit has changed that. `sources` are indices of `source_names`.
    """

    keys: Names
    words: Names
    outputs: Names
    probabilities: NDArray[np.float32]
    sources: Ints
    source_names: list[bytes]
    phones: Phones

    def __len__(self) -> int:
        return len(self.keys)

    def bounds(self) -> tuple[Ints, Ints]:
        """Where each row's phones start, and where its END is."""
        ends = np.flatnonzero(self.phones == END)
        return np.concatenate([[0], ends + 1])[:-1], ends

    def is_first(self) -> Bools:
        """Whether each row is the first of its word."""
        return starts_run(self.keys)

    def word_ids(self) -> Ints:
        """The id of each row's word, counting distinct keys from 0."""
        return np.cumsum(self.is_first()) - 1

    def take(self, rows: Ints) -> PronunciationTable:
        """A table of these rows, in this order. A row may recur."""
        starts, ends = self.bounds()
        lengths = ends + 1 - starts
        phones = np.empty(lengths[rows].sum(), self.phones.dtype)
        filled = 0
        for start in range(0, len(rows), BATCH_ROWS):
            batch = rows[start : start + BATCH_ROWS]
            part = self.phones[spans(starts[batch], lengths[batch])]
            phones[filled : filled + len(part)] = part
            filled += len(part)
        return self.with_rows(rows, phones)

    def without(self, deleted: Bools) -> PronunciationTable:
        """A table without the rows that the mask marks."""
        if not deleted.any():
            return self
        starts, ends = (bound[deleted] for bound in self.bounds())
        return self.with_rows(np.flatnonzero(~deleted), np.delete(self.phones, spans(starts, ends + 1 - starts)))

    def with_rows(self, rows: Ints, phones: Phones) -> PronunciationTable:
        """A table of these rows, given their phones."""
        keys = self.keys.take(rows)
        return PronunciationTable(
            keys=keys,
            words=keys if self.words is self.keys else self.words.take(rows),
            outputs=keys if self.outputs is self.keys else self.outputs.take(rows),
            probabilities=self.probabilities[rows],
            sources=self.sources[rows],
            source_names=self.source_names,
            phones=phones,
        )

    def with_first_spellings(self) -> PronunciationTable:
        """The table with each word spelt, and printed, as in its first row."""
        if self.words is self.keys and self.outputs is self.keys:
            return self
        first = np.flatnonzero(self.is_first())[self.word_ids()]
        words = self.keys if self.words is self.keys else self.words[first]
        return replace(self, words=words, outputs=self.outputs[first])

    def duplicates(self) -> Bools:
        """Whether each row repeats an earlier pronunciation of its word. As in HDMan, the two ends do not count."""
        numbers = self.word_ids()
        starts, ends = self.bounds()
        # Only rows of one word that agree in a checksum need be compared.
        rows = np.flatnonzero(np.bincount(numbers)[numbers] > 1)
        sums = np.empty(len(rows), np.uint64)
        for start in range(0, len(rows), BATCH_ROWS):
            batch = rows[start : start + BATCH_ROWS]
            checksums = self._checksums(starts[batch] + 1, ends[batch] - 1)
            sums[start : start + BATCH_ROWS] = checksums + numbers[batch].astype(np.uint64) * _MIXER
        rows = rows[_may_recur(sums)]

        repeated = np.zeros(len(self), bool)
        seen: dict[tuple[int, int, bytes], int] = {}
        for row, number, start, end in np.stack([rows, numbers[rows], starts[rows], ends[rows]], axis=1).tolist():
            phones = self.phones[start:end][1:-1].tobytes()
            repeated[row] = seen.setdefault((number, end - start, phones), row) != row
        return repeated

    def _checksums(self, starts: Ints, stops: Ints) -> NDArray[np.uint64]:
        lengths = np.maximum(stops - starts, 0)
        mixed = self.phones[spans(starts, lengths)].astype(np.uint64) * _MIXER
        mixed *= mixed >> np.uint64(29)
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(mixed)])
        return np.diff(running[np.concatenate([[0], np.cumsum(lengths)])])


def _may_recur(sums: NDArray[np.uint64]) -> Bools:
    """A mask of the checksums that occur twice. It may also mark a few that only share their leading bits."""
    ordered = np.sort(sums)
    bits = min(24, len(sums).bit_length() + 4)
    shift = np.uint64(64 - bits)
    is_suspect = np.zeros(2**bits, bool)
    is_suspect[ordered[1:][ordered[1:] == ordered[:-1]] >> shift] = True
    return is_suspect[(sums >> shift).view(np.int64)]


def starts_run(names: Names) -> Bools:
    """Whether each name differs from the one before it."""
    differs = np.ones(len(names), bool)
    differs[1:] = names[1:] != names[:-1]
    return differs


def among(ordered: Names, wanted: Names) -> Bools:
    """Whether each of some sorted names is one of `wanted`."""
    starts = np.searchsorted(ordered, wanted, side="left")
    stops = np.searchsorted(ordered, wanted, side="right")
    marks = np.zeros(len(ordered), bool)
    marks[spans(starts, stops - starts)] = True
    return marks


def make_table(source: DictionarySource, wanted: Bools, phone_set: PhoneSet) -> PronunciationTable:
    """Make a table of the entries of a source that the mask `wanted` marks."""
    entries = source.entries(wanted)
    # A row has its two boundaries and its END besides.
    ends = np.cumsum(entries.phone_counts + 3) - 1
    phones: Ints = np.full(ends.max(initial=-1) + 1, BOUNDARY, np.uint8)
    phones[ends] = END
    for start in range(0, len(ends), BATCH_ROWS):
        rows = slice(start, start + BATCH_ROWS)
        counts = entries.phone_counts[rows]
        numbers = phone_set.ids_of_fields(source.fields, spans(entries.first_phones[rows], counts))
        phones = phone_set.narrowed(phones)
        phones[spans(ends[rows] - 1 - counts, counts)] = numbers
    return PronunciationTable(
        keys=entries.words,
        words=entries.words,
        outputs=entries.outputs,
        probabilities=entries.probabilities,
        sources=np.zeros(len(entries.words), np.int32),
        source_names=[encode_text(os.path.basename(source.fields.path))],
        phones=phones,
    ).with_first_spellings()


def joined(tables: Sequence[PronunciationTable]) -> PronunciationTable:
    """Merge the tables of single sources. A word's rows keep the order of the sources."""
    if len(tables) == 1:
        return tables[0]
    keys = np.concatenate([table.keys for table in tables])
    words_are_keys = all(table.words is table.keys for table in tables)
    outputs_are_keys = all(table.outputs is table.keys for table in tables)
    whole = PronunciationTable(
        keys=keys,
        words=keys if words_are_keys else np.concatenate([table.words for table in tables]),
        outputs=keys if outputs_are_keys else np.concatenate([table.outputs for table in tables]),
        probabilities=np.concatenate([table.probabilities for table in tables]),
        sources=np.repeat(np.arange(len(tables)), list(map(len, tables))),
        source_names=[table.source_names[0] for table in tables],
        phones=np.concatenate([table.phones for table in tables]),
    )
    return whole.take(np.argsort(keys, kind="stable")).with_first_spellings()
