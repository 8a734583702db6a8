"""The edits that change only phones. Each takes all of a table's phones, and returns the new ones."""

import numpy as np

from hkutools.arrays import Bools, Ints
from hkutools.training.editing.dictionaries.table import BOUNDARY, END, Alphabet, Phones

_MAX_DENSE = 2**24  # cells in a table of all triples of phones


def is_one_of(phones: Phones, wanted: Phones) -> Bools:
    """Whether each phone is among a few."""
    marks = np.zeros(len(phones), bool)
    for phone in wanted:
        marks |= phones == phone
    return marks


def merged(phones: Phones, new: int, sequence: Phones) -> Phones:
    """MP. Of two places that overlap, the first is merged."""
    places = np.flatnonzero(phones == sequence[0])
    # A match never runs past the last phone, since that is an END.
    for offset, phone in enumerate(sequence[1:], 1):
        places = places[phones[places + offset] == phone]
    if not len(places):
        return phones
    if np.any(np.diff(places) < len(sequence)):
        apart = [-len(sequence)]
        for place in places.tolist():
            if place >= apart[-1] + len(sequence):
                apart.append(place)
        places = np.array(apart[1:])
    phones[places] = new
    return np.delete(phones, places[:, None] + np.arange(1, len(sequence)))


def split(phones: Phones, old: int, sequence: Phones) -> Phones:
    """SP. Each `old` phone becomes the whole `sequence`."""
    places = np.flatnonzero(phones == old)
    phones[places] = sequence[-1]
    return np.insert(phones, np.repeat(places, len(sequence) - 1), np.tile(sequence[:-1], len(places)))


def replaced_in_context(phones: Phones, new: int, old: int, left: Phones | None, right: Phones | None) -> Phones:
    """CR. A context of None is any. The phones at a row's two ends are contexts only."""
    places = np.flatnonzero(phones == old)
    places = places[(phones[places - 1] != END) & (phones[places + 1] != END)]
    if right is not None:
        places = places[is_one_of(phones[places + 1], right)]
    if left is None:
        phones[places] = new
        return phones
    # The work goes from left to right, so a phone that has just been replaced is the next one's context.
    waits = phones[places - 1] == old
    at_once = places[~waits]
    phones[at_once[is_one_of(phones[at_once - 1], left)]] = new
    contexts = set(left.tolist())
    for place in places[waits].tolist():
        if phones[place - 1] in contexts:
            phones[place] = new
    return phones


def in_context(phones: Phones, alphabet: Alphabet, before: Phones | None, after: Phones | None) -> Phones:
    """LC, RC and TC. `before` is the left context of a row's first phone, or None for no left contexts at all.

    `after` is likewise on the right. A word boundary is no context, and gets none.
    """
    size = len(alphabet.names)
    is_end = phones == END
    is_outer = np.roll(is_end, 1) | np.roll(is_end, -1) | is_end

    def contexts(outside: Phones | None, shift: int) -> Phones:
        if outside is None:
            return np.full(1, BOUNDARY, np.int32)
        return np.roll(np.where(is_outer, alphabet.fitted(outside), phones), shift)[~is_outer]

    triples = phones[~is_outer].astype(np.int32 if size**3 < 2**31 else np.int64)
    for side in (contexts(before, 1), contexts(after, -1)):
        triples *= size
        triples += side
    distinct, which = _distinct(triples, size**3)
    names = [_triphone(alphabet, *triple) for triple in np.stack(np.unravel_index(distinct, [size] * 3), 1).tolist()]
    numbers = alphabet.fitted(alphabet.numbers(names))
    phones = alphabet.fitted(phones)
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


def _triphone(alphabet: Alphabet, centre: int, left: int, right: int) -> bytes:
    names = alphabet.names
    prefix = b"" if BOUNDARY in (centre, left) else names[left] + b"-"
    suffix = b"" if BOUNDARY in (centre, right) else b"+" + names[right]
    return prefix + names[centre] + suffix
