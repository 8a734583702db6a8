"""Levenshtein alignment of a hypothesis with its reference, and the counts of word errors, as in HResults."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError

MAX_CELLS = 10**8

# (reference word, hypothesis word); None on one side is an insertion or a deletion.
Pair = tuple[str | None, str | None]
Strings = tuple[Sequence[str], Sequence[str]]  # a reference and its hypothesis
# An alignment is stored as its moves (edit operations), one byte for each pair.
HIT, SUBSTITUTE, DELETE, INSERT = b"HSDI"


class Counts(NamedTuple):
    """The numbers of correct words and of each kind of word error."""

    hits: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @property
    def words(self) -> int:
        """The number of words in the reference."""
        return self.hits + self.substitutions + self.deletions

    @property
    def errors(self) -> int:
        """The number of substitutions, deletions and insertions together."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float | None:
        """The word error rate in per cent, or None if the reference is empty."""
        return 100 * self.errors / self.words if self.words else None


def total(counts: Iterable[Counts]) -> Counts:
    """Add up the counts of several utterances."""
    return Counts(*map(sum, zip(*counts, strict=True)))


def count_errors(reference: Sequence[str], hypothesis: Sequence[str], nist: bool = False) -> Counts:
    """Align the two strings and count the errors. `nist` selects NIST's costs in place of HTK's."""
    return count_moves(moves_of(reference, hypothesis, nist))


def count_moves(moves: bytes) -> Counts:
    """Count the hits and errors of an alignment that is given as moves."""
    return Counts(moves.count(HIT), moves.count(SUBSTITUTE), moves.count(DELETE), moves.count(INSERT))


def tally(pairs: Iterable[Pair]) -> Counts:
    """Count the hits and errors of an alignment that is given as pairs of words."""
    return count_moves(bytes(map(_move, pairs)))


def _move(pair: Pair) -> int:
    ref_word, hyp_word = pair
    if ref_word is None:
        return INSERT
    if hyp_word is None:
        return DELETE
    return HIT if ref_word == hyp_word else SUBSTITUTE


def align(reference: Sequence[str], hypothesis: Sequence[str], nist: bool = False) -> list[Pair]:
    """Return the minimum-cost alignment of the two strings, as pairs of words."""
    return pairs_of(moves_of(reference, hypothesis, nist), reference, hypothesis)


def pairs_of(moves: bytes, reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """Turn an alignment's moves into pairs of words."""
    ref_words, hyp_words = iter(reference), iter(hypothesis)
    return [
        (None if move == INSERT else next(ref_words), None if move == DELETE else next(hyp_words)) for move in moves
    ]


def costs(nist: bool) -> tuple[int, int]:
    """Return the cost of a substitution, and the cost of an insertion or a deletion."""
    return (4, 3) if nist else (10, 7)


def check_size(reference: Sequence[str], hypothesis: Sequence[str]) -> None:
    """Refuse two strings whose dynamic-programming table would be too large."""
    if len(reference) * len(hypothesis) > MAX_CELLS and reference != hypothesis:
        raise HkuError(f"{len(reference):,} by {len(hypothesis):,} words is too long to align; split the utterance")


def moves_of(reference: Sequence[str], hypothesis: Sequence[str], nist: bool = False) -> bytes:
    """Return the moves of the minimum-cost alignment (Wagner and Fischer, 1974), breaking ties as HResults does."""
    if reference == hypothesis:
        return bytes([HIT]) * len(reference)
    check_size(reference, hypothesis)
    substitution, gap = costs(nist)
    row_costs = list(range(0, gap * len(hypothesis) + 1, gap))
    table = [bytearray([INSERT]) * len(row_costs)]
    for ref_word in reference:
        above = row_costs
        best = above[0] + gap
        row_costs = [best]
        row = bytearray([DELETE])
        for at, hyp_word in enumerate(hypothesis):
            match = above[at] if hyp_word == ref_word else above[at] + substitution
            insert, delete = best + gap, above[at + 1] + gap
            if match <= insert and (match < delete or (match == delete and not nist)):
                best, move = match, HIT if hyp_word == ref_word else SUBSTITUTE
            elif insert < delete:
                best, move = insert, INSERT
            else:
                best, move = delete, DELETE
            row_costs.append(best)
            row.append(move)
        table.append(row)
    moves = bytearray()
    i, j = len(reference), len(hypothesis)
    while i or j:
        moves.append(table[i][j])
        i -= moves[-1] != INSERT
        j -= moves[-1] != DELETE
    return bytes(moves[::-1])
