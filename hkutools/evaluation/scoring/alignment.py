"""Aligning a recognised word string with its reference."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError

MAX_CELLS = 10**8
_WORTH_NUMPY = 300_000  # cells that take about as long as its import

# (reference word, recognised word); None on one side is an insertion or a deletion.
Pair = tuple[str | None, str | None]
Strings = tuple[Sequence[str], Sequence[str]]  # a reference, and what was recognised
# An alignment's moves are bytes, one for each pair.
HIT, SUBSTITUTE, DELETE, INSERT = b"HSDI"


class Counts(NamedTuple):
    """What became of the words."""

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
        """All but the hits."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float | None:
        """The word error rate in per cent, or None if the reference is empty."""
        return 100 * self.errors / self.words if self.words else None


def total(counts: Iterable[Counts]) -> Counts:
    """The sums of several utterances' counts."""
    return Counts(*map(sum, zip(*counts, strict=True)))


def count_errors(reference: Sequence[str], recognised: Sequence[str], nist: bool = False) -> Counts:
    """The counts of the cheapest alignment."""
    return count_moves(moves_of(reference, recognised, nist))


def count_moves(moves: bytes) -> Counts:
    """How often each move is made."""
    return Counts(moves.count(HIT), moves.count(SUBSTITUTE), moves.count(DELETE), moves.count(INSERT))


def tally(pairs: Iterable[Pair]) -> Counts:
    """The counts of an alignment that is given as pairs."""
    return count_moves(bytes(map(_move, pairs)))


def _move(pair: Pair) -> int:
    wanted, got = pair
    if wanted is None:
        return INSERT
    if got is None:
        return DELETE
    return HIT if wanted == got else SUBSTITUTE


def align(reference: Sequence[str], recognised: Sequence[str], nist: bool = False) -> list[Pair]:
    """The pairs of the cheapest alignment."""
    return pairs_of(moves_of(reference, recognised, nist), reference, recognised)


def pairs_of(moves: bytes, reference: Sequence[str], recognised: Sequence[str]) -> list[Pair]:
    """The words that each move brings together."""
    wanted, got = iter(reference), iter(recognised)
    return [(None if move == INSERT else next(wanted), None if move == DELETE else next(got)) for move in moves]


def costs(nist: bool) -> tuple[int, int]:
    """The cost of a substitution, and that of an insertion or a deletion."""
    return (4, 3) if nist else (10, 7)


def check_size(reference: Sequence[str], recognised: Sequence[str]) -> None:
    """Refuse two strings whose table would be too large."""
    if len(reference) * len(recognised) > MAX_CELLS and reference != recognised:
        raise HkuError(f"{len(reference):,} by {len(recognised):,} words is too long to align; split the utterance")


def all_moves(strings: Sequence[Strings], nist: bool = False) -> list[bytes]:
    """`moves_of` for many utterances, each of which has passed `check_size`."""
    differing = [(reference, recognised) for reference, recognised in strings if reference != recognised]
    if sum(len(reference) * len(recognised) for reference, recognised in differing) < _WORTH_NUMPY:
        return [moves_of(reference, recognised, nist) for reference, recognised in strings]

    from hkutools.evaluation.scoring.batch import batch_moves

    found = iter(batch_moves(differing, nist))
    return [bytes([HIT]) * len(words) if words == recognised else next(found) for words, recognised in strings]


def moves_of(reference: Sequence[str], recognised: Sequence[str], nist: bool = False) -> bytes:
    """The cheapest alignment (Wagner and Fischer, 1974), with HResults' costs and its choice among ties."""
    if reference == recognised:
        return bytes([HIT]) * len(reference)
    check_size(reference, recognised)
    substitution, gap = costs(nist)
    row_costs = list(range(0, gap * len(recognised) + 1, gap))
    table = [bytearray([INSERT]) * len(row_costs)]
    for wanted in reference:
        above = row_costs
        best = above[0] + gap
        row_costs = [best]
        row = bytearray([DELETE])
        for at, got in enumerate(recognised):
            match = above[at] if got == wanted else above[at] + substitution
            insert, delete = best + gap, above[at + 1] + gap
            if match <= insert and (match < delete or (match == delete and not nist)):
                best, move = match, HIT if got == wanted else SUBSTITUTE
            elif insert < delete:
                best, move = insert, INSERT
            else:
                best, move = delete, DELETE
            row_costs.append(best)
            row.append(move)
        table.append(row)
    moves = bytearray()
    i, j = len(reference), len(recognised)
    while i or j:
        moves.append(table[i][j])
        i -= moves[-1] != INSERT
        j -= moves[-1] != DELETE
    return bytes(moves[::-1])
