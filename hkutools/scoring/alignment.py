"""Aligning a recognised word string with its reference."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError

MAX_CELLS = 10**8

# (reference word, recognised word); None on one side is an insertion or a deletion.
Pair = tuple[str | None, str | None]
_MATCH, _INSERT, _DELETE = range(3)


class Counts(NamedTuple):
    hits: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @property
    def words(self) -> int:
        """The length of the reference."""
        return self.hits + self.substitutions + self.deletions

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float | None:
        """The word error rate in per cent, or None if the reference is empty."""
        return 100 * self.errors / self.words if self.words else None


def total(counts: Iterable[Counts]) -> Counts:
    return Counts(*map(sum, zip(*counts, strict=True)))


def count_errors(reference: Sequence[str], recognised: Sequence[str], nist: bool = False) -> Counts:
    return tally(align(reference, recognised, nist))


def tally(pairs: Iterable[Pair]) -> Counts:
    hits = substitutions = deletions = insertions = 0
    for wanted, got in pairs:
        if wanted == got:
            hits += 1
        elif wanted is None:
            insertions += 1
        elif got is None:
            deletions += 1
        else:
            substitutions += 1
    return Counts(hits, substitutions, deletions, insertions)


def align(reference: Sequence[str], recognised: Sequence[str], nist: bool = False) -> list[Pair]:
    """The cheapest alignment (Wagner and Fischer, 1974), with HResults' costs and its choice among ties.

    A substitution costs 10 and a gap 7; with `nist`, 4 and 3.
    """
    if reference == recognised:
        return [(word, word) for word in reference]
    if len(reference) * len(recognised) > MAX_CELLS:
        raise HkuError(f"{len(reference):,} by {len(recognised):,} words is too long to align; split the utterance")
    substitution, gap = (4, 3) if nist else (10, 7)
    costs = list(range(0, gap * len(recognised) + 1, gap))
    moves = [bytearray([_INSERT]) * len(costs)]
    for wanted in reference:
        above, best = costs, costs[0] + gap
        costs, row = [best], bytearray([_DELETE])
        for at, got in enumerate(recognised):
            match = above[at] if got == wanted else above[at] + substitution
            insert, delete = best + gap, above[at + 1] + gap
            if match <= insert and (match < delete or (match == delete and not nist)):
                best, move = match, _MATCH
            elif insert < delete:
                best, move = insert, _INSERT
            else:
                best, move = delete, _DELETE
            costs.append(best)
            row.append(move)
        moves.append(row)
    pairs: list[Pair] = []
    i, j = len(reference), len(recognised)
    while i or j:
        move = moves[i][j]
        i, j = i - (move != _INSERT), j - (move != _DELETE)
        pairs.append((None if move == _INSERT else reference[i], None if move == _DELETE else recognised[j]))
    return pairs[::-1]
