"""The edit distance between two strings of words or phones."""

from collections.abc import Sequence


def edit_distance(one: Sequence[str], other: Sequence[str]) -> int:
    """Count the fewest substitutions, insertions and deletions that turn one into the other.

    `word_alignment`, which `score` uses, has HResults' costs, and can count more errors.
    """
    row = list(range(len(other) + 1))
    for i, item in enumerate(one, 1):
        above, row = row, [i]
        for j, theirs in enumerate(other):
            row.append(min(above[j] + (item != theirs), above[j + 1] + 1, row[j] + 1))
    return row[-1]
