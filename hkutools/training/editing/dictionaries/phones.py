"""The edits that change only phones. Each takes all of a table's phones, and returns the new ones."""

import numpy as np

from hkutools.arrays import Bools, Ints
from hkutools.training.editing.dictionaries.table import BOUNDARY, END, Phones, PhoneSet

_MAX_DENSE = 2**24  # cells in a table of all triples of phones


def is_one_of(phones: Phones, wanted: Phones) -> Bools:
    """A mask of the phones that are among the few `wanted`."""
    marks = np.zeros(len(phones), bool)
    for phone in wanted:
        marks |= phones == phone
    return marks


def merged(phones: Phones, new: int, sequence: Phones) -> Phones:
    """Merge each `sequence` of phones into the phone `new` (MP). Of two matches that overlap, the first wins."""
    positions = np.flatnonzero(phones == sequence[0])
    # A match never runs past the last phone, since that is an END.
    for offset, phone in enumerate(sequence[1:], 1):
        positions = positions[phones[positions + offset] == phone]
    if not len(positions):
        return phones
    if np.any(np.diff(positions) < len(sequence)):
        apart = [-len(sequence)]
        for position in positions.tolist():
            if position >= apart[-1] + len(sequence):
                apart.append(position)
        positions = np.array(apart[1:])
    phones[positions] = new
    return np.delete(phones, positions[:, None] + np.arange(1, len(sequence)))


def split(phones: Phones, old: int, sequence: Phones) -> Phones:
    """Split each phone `old` into the phones of `sequence` (SP)."""
    positions = np.flatnonzero(phones == old)
    phones[positions] = sequence[-1]
    return np.insert(phones, np.repeat(positions, len(sequence) - 1), np.tile(sequence[:-1], len(positions)))


def replaced_in_context(phones: Phones, new: int, old: int, left: Phones | None, right: Phones | None) -> Phones:
    """Replace `old` by `new` between contexts (CR). None is any context. A row's end phones are never replaced."""
    positions = np.flatnonzero(phones == old)
    positions = positions[(phones[positions - 1] != END) & (phones[positions + 1] != END)]
    if right is not None:
        positions = positions[is_one_of(phones[positions + 1], right)]
    if left is None:
        phones[positions] = new
        return phones
    # The work goes from left to right, so a phone that has just been replaced is the next one's context.
    follows_old = phones[positions - 1] == old
    independent = positions[~follows_old]
    phones[independent[is_one_of(phones[independent - 1], left)]] = new
    contexts = set(left.tolist())
    for position in positions[follows_old].tolist():
        if phones[position - 1] in contexts:
            phones[position] = new
    return phones


def in_context(phones: Phones, phone_set: PhoneSet, before: Phones | None, after: Phones | None) -> Phones:
    """Convert phones to biphones or triphones (LC, RC and TC). A word boundary is no context, and gets none.

    `before` is the left context of a row's first phone, and `after` the right context of its last.
    None means that no contexts are added on that side.
    """
    size = len(phone_set.names)
    is_end = phones == END
    is_outer = np.roll(is_end, 1) | np.roll(is_end, -1) | is_end

    def contexts(outside: Phones | None, shift: int) -> Phones:
        if outside is None:
            return np.full(1, BOUNDARY, np.int32)
        return np.roll(np.where(is_outer, phone_set.narrowed(outside), phones), shift)[~is_outer]

    triples = phones[~is_outer].astype(np.int32 if size**3 < 2**31 else np.int64)
    for side in (contexts(before, 1), contexts(after, -1)):
        triples *= size
        triples += side
    distinct, which = _distinct(triples, size**3)
    names = [_triphone(phone_set, *triple) for triple in np.stack(np.unravel_index(distinct, [size] * 3), 1).tolist()]
    numbers = phone_set.narrowed(phone_set.ids(names))
    phones = phone_set.narrowed(phones)
    phones[~is_outer] = numbers[which]
    return phones


def _distinct(values: Ints, limit: int) -> tuple[Ints, Ints | Phones]:
    """The distinct values, all below `limit`, and the index of each value among them."""
    if limit > _MAX_DENSE:
        return np.unique(values, return_inverse=True)
    indices = np.zeros(limit, np.int32)
    indices[values] = 1
    distinct = np.flatnonzero(indices)
    indices[distinct] = np.arange(len(distinct))
    return distinct, indices[values]


def _triphone(phone_set: PhoneSet, centre: int, left: int, right: int) -> bytes:
    names = phone_set.names
    prefix = b"" if BOUNDARY in (centre, left) else names[left] + b"-"
    suffix = b"" if BOUNDARY in (centre, right) else b"+" + names[right]
    return prefix + names[centre] + suffix
