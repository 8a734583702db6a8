"""Levenshtein alignment of many utterances at once in numpy, with the same results as `word_alignment.moves_of`.

An alignment's cost is that of deleting and inserting everything, less a gain for each pair of words that it
matches. The best gain never falls along a row of the table, so a row is a running maximum, which numpy can take
for a whole batch of utterances together.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hkutools.language.word_alignment import DELETE, HIT, INSERT, SUBSTITUTE, Strings, costs

_BATCH_CELLS = 2**23
_ENDED = 0  # in place of a move, once an utterance's path has reached its start


def batch_moves(strings: Sequence[Strings], nist: bool) -> list[bytes]:
    """Return the edit operations of each (reference, hypothesis)."""
    numbers: defaultdict[str, int] = defaultdict(itertools.count().__next__)
    moves = [b""] * len(strings)
    for batch in _batches(strings):
        reference, rows = _numbered([strings[at][0] for at in batch], numbers)
        hypothesis, columns = _numbered([strings[at][1] for at in batch], numbers)
        aligner = _Aligner(reference, hypothesis, nist)
        for at, backwards in zip(batch, aligner.trace_back(rows, columns), strict=True):
            moves[at] = backwards.tobytes().rstrip(bytes([_ENDED]))[::-1]
    return moves


def _batches(strings: Sequence[Strings]) -> Iterator[list[int]]:
    """Group the indices of utterances of about the same length, so that little of a table is padding."""
    lengths = [max(len(reference), len(hypothesis)) + 1 for reference, hypothesis in strings]
    batch: list[int] = []
    for at in sorted(range(len(strings)), key=lengths.__getitem__):
        if batch and lengths[at] ** 2 * (len(batch) + 1) > _BATCH_CELLS:
            yield batch
            batch = []
        batch.append(at)
    yield batch


def _numbered(strings: list[Sequence[str]], numbers: defaultdict[str, int]) -> tuple[NDArray, NDArray]:
    """Return the word ids as (1 + longest, utterances), from row 1 on, and the strings' lengths as (utterances,)."""
    lengths = np.array(list(map(len, strings)))
    words = np.zeros((len(strings), 1 + lengths.max()), np.int32)
    filled = np.arange(lengths.max()) < lengths[:, None]
    words[:, 1:][filled] = np.fromiter(map(numbers.__getitem__, itertools.chain.from_iterable(strings)), np.int32)
    return np.ascontiguousarray(words.T), lengths


class _Aligner:
    """The table of best gains for one batch. Its shape is (1 + reference words, 1 + hypothesis words, utterances)."""

    def __init__(self, reference: NDArray, hypothesis: NDArray, nist: bool) -> None:
        self.reference = reference
        self.hypothesis = hypothesis
        self.nist = nist
        substitution, gap = costs(nist)
        self.substitution_gain = np.uint8(2 * gap - substitution)
        self.hit_bonus = np.uint8(substitution)
        # Only neighbouring cells are compared afterwards, and they differ by little, so the lowest byte is enough.
        self.table = np.zeros((len(reference), *hypothesis.shape), np.uint8)
        above = np.zeros(hypothesis.shape, np.int32)
        for row in range(1, len(reference)):
            best = above[:-1] + self._gain(reference[row] == hypothesis[1:])
            np.maximum(best, above[1:], out=best)
            np.maximum.accumulate(best, axis=0, out=above[1:])
            self.table[row] = above

    def _gain(self, is_hit: NDArray) -> NDArray:
        return is_hit * self.hit_bonus + self.substitution_gain

    def trace_back(self, rows: NDArray, columns: NDArray) -> NDArray:
        """Trace each utterance back from the cell of its two lengths. Returns (utterances, steps) moves, last first."""
        utterances = np.arange(len(rows))
        moves = np.full((len(rows), (rows + columns).max()), _ENDED, np.uint8)
        for step in range(moves.shape[1]):
            active = (rows > 0) | (columns > 0)
            if not active.any():
                break
            here = self.table[rows, columns, utterances]
            is_hit = self.reference[rows, utterances] == self.hypothesis[columns, utterances]
            matched = self.table[rows - 1, columns - 1, utterances] + self._gain(is_hit) == here
            matched &= (rows > 0) & (columns > 0)
            deleted = (self.table[rows - 1, columns, utterances] == here) & (rows > 0)
            if self.nist:
                matched &= ~deleted
            else:
                deleted &= ~matched
            inserted = active & ~matched & ~deleted
            moves[:, step] = matched * np.where(is_hit, HIT, SUBSTITUTE) + deleted * DELETE + inserted * INSERT
            rows = rows - (matched | deleted)
            columns = columns - (matched | inserted)
        return moves
