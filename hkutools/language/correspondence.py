"""How IPA sounds are written in a lexicon's own phones, learnt from words that are known in both.

Each sound stands for no phone, one or two. EM finds which (Ristad and Yianilos, 1998, with pairs as in Jiampojamarn
and others, 2007). A sound is then written as it most often was in the most alike surroundings.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints

Phones = tuple[str, ...]
Example = tuple[Phones, Phones]  # a word's sounds, and its phones
Matched = tuple[Phones, list[Phones]]  # a word's sounds, and the phones of each

STRESS = "ˈˌ"
_PASSES = 4
_FIRST_ODDS = (0.1, 1.0, 0.02)  # of a sound's standing for 0, 1 and 2 phones
_LONGEST = 20  # sounds or phones in an example
# A sound that no example has is written as the nearest one in its row that some example has.
_ALIKE = (
    *("iɪᵻɨyʏeɛæaɐɑɒʌɔoʊuɯ", "əɐʌɜɚɘɵøœɛe", "pbɓ", "ʔtʈɾdɖ", "cqkɡɣ", "χxçhɦk"),
    *("ɸfθsʂɕʃʒʑʐzðvβ", "mɱnɳɲŋ", "ʁʀrɹɻɽ", "ɬɫlɭʎ", "ʍwʋɥ", "ʝj"),
)


class _Pieces(NamedTuple):
    """Words with equally many sounds, as numbers. A piece is a run of 0, 1 or 2 phones."""

    examples: list[Example]
    sounds: Ints  # (words, sounds)
    lengths: Ints  # (words,) in phones
    pieces: Ints  # (3, words, phones + 1) the piece of each size that ends before each phone; 0 if there is none


def match(examples: Iterable[Example]) -> list[Matched]:
    """Share each word's phones out among its sounds. Words for which that cannot be done are left out."""
    by_length: dict[int, list[Example]] = defaultdict(list)
    for sounds, phones in examples:
        if 0 < len(sounds) <= _LONGEST and len(phones) <= min(2 * len(sounds), _LONGEST):
            by_length[len(sounds)].append((sounds, phones))
    sound_numbers: dict[str, int] = {}
    piece_numbers: dict[Phones, int] = {}
    groups = [_numbered(group, sound_numbers, piece_numbers) for group in by_length.values()]
    first_odds = [0.0, *(_FIRST_ODDS[len(piece)] for piece in piece_numbers)]
    table = np.tile(first_odds, (len(sound_numbers), 1))
    for _ in range(_PASSES):
        counts = np.zeros_like(table)
        for group in groups:
            cells, posteriors = _posteriors(group, table)
            counts += np.bincount(cells.ravel(), posteriors.ravel(), table.size).reshape(table.shape)
        table = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    return [matched for group in groups for matched in _likeliest(group, table)]


def _numbered(examples: list[Example], sound_numbers: dict[str, int], piece_numbers: dict[Phones, int]) -> _Pieces:
    lengths = np.array([len(phones) for _, phones in examples])
    pieces = np.zeros((3, len(examples), lengths.max() + 1), np.int64)
    sounds = []
    for row, (own, phones) in enumerate(examples):
        sounds.append([sound_numbers.setdefault(sound.lstrip(STRESS), len(sound_numbers)) for sound in own])
        for size in range(3):
            runs = (phones[end - size : end] for end in range(size, len(phones) + 1))
            numbers = [piece_numbers.setdefault(run, len(piece_numbers) + 1) for run in runs]
            pieces[size, row, size : len(phones) + 1] = numbers
    return _Pieces(examples, np.array(sounds), lengths, pieces)


def _posteriors(group: _Pieces, table: Floats) -> tuple[Ints, Floats]:
    """For each (sound, size, word, end) of a piece: its cell of `table` (sounds, pieces), and its probability."""
    cells = group.sounds.T[:, None, :, None] * table.shape[1] + group.pieces
    odds = table.ravel()[cells]
    count, _, words, ends = odds.shape
    # Two spare columns on the left let a piece of any size look back from any end.
    forward = np.zeros((count + 1, words, ends + 2))
    backward = np.zeros_like(forward)
    forward[0, :, 2] = backward[count, np.arange(words), group.lengths + 2] = 1
    starts = [slice(2 - size, 2 - size + ends) for size in range(3)]
    arriving = np.empty_like(odds)
    for i in range(count):
        for size, start in enumerate(starts):
            arriving[i, size] = forward[i, :, start] * odds[i, size]
        forward[i + 1, :, 2:] = arriving[i].sum(axis=0)
    for i in reversed(range(count)):
        for size, start in enumerate(starts):
            backward[i, :, start] += backward[i + 1, :, 2:] * odds[i, size]
    totals = np.maximum(backward[0, :, 2:3], 1e-300)
    return cells, arriving * backward[1:, None, :, 2:] / totals


def _likeliest(group: _Pieces, table: Floats) -> Iterator[Matched]:
    sizes = _posteriors(group, table)[1].argmax(axis=1)
    for row, (sounds, phones) in enumerate(group.examples):
        end = len(phones)
        pieces = []
        for i in reversed(range(len(sounds))):
            start = end - sizes[i, row, end]
            pieces.append(phones[start:end])
            end = start
        if end == 0:
            yield sounds, pieces[::-1]


def _surroundings(sounds: Phones) -> Iterator[list[Phones]]:
    """For each sound, descriptions of it from the vaguest to the most exact."""
    bare = ["", *(sound.lstrip(STRESS) for sound in sounds), ""]
    for i, sound in enumerate(sounds):
        before, own, after = bare[i : i + 3]
        yield [(own,), (own, sound), (own, sound, after), (own, sound, after, before)]


class Correspondence:
    """Writes sounds as phones."""

    def __init__(self, matched: Iterable[Matched]) -> None:
        self._seen: dict[Phones, list[Phones]] = defaultdict(list)
        self._chosen: dict[Phones, Phones] = {}
        for sounds, pieces in matched:
            for descriptions, piece in zip(_surroundings(sounds), pieces, strict=True):
                for description in descriptions:
                    self._seen[description].append(piece)

    def phones(self, sounds: Phones) -> Phones:
        """The phones for a word's sounds."""
        return tuple(phone for descriptions in _surroundings(sounds) for phone in self._piece(descriptions))

    def _piece(self, descriptions: Sequence[Phones]) -> Phones:
        """The commonest piece for the last description. That for the one before gets a vote and a half."""
        *vaguer, own = descriptions
        if own not in self._chosen:
            votes: dict[Phones, float] = dict(Counter(self._seen.get(own, ())))
            if vaguer:
                fallback = self._piece(vaguer)
                votes[fallback] = votes.get(fallback, 0) + 1.5
            self._chosen[own] = max(votes, key=votes.__getitem__) if votes else self._unseen(own[0])
        return self._chosen[own]

    def _unseen(self, sound: str) -> Phones:
        if len(sound) > 1:
            return tuple(phone for letter in sound for phone in self._piece([(letter,)]))
        for row in (row for row in _ALIKE if sound in row):
            for _, letter in sorted((abs(place - row.index(sound)), letter) for place, letter in enumerate(row)):
                for alike in ((letter,), (letter + "ː",)):
                    if alike in self._seen:
                        return self._piece([alike])
        return ()
