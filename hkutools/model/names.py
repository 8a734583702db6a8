"""Matching model names against HTK's wildcard patterns (* and ?), and the names of the pause models."""

import fnmatch
import re
from collections.abc import Iterable, Sequence

import numpy as np

from hkutools.arrays import Bools

PAUSE_MODELS = ("sil", "sp")


class Names:
    """A fixed list of names to match patterns against. Edit scripts repeat their patterns, so matches are cached."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._matches: dict[str, list[int]] = {}

    def positions(self, pattern: str) -> list[int]:
        """Return the indices of the names that match, in rising order."""
        if pattern not in self._matches:
            longest = max(re.split(r"[*?]", pattern), key=len)
            matches = re.compile(fnmatch.translate(pattern.replace("[", "[[]"))).match
            self._matches[pattern] = [i for i, name in enumerate(self.names) if longest in name and matches(name)]
        return self._matches[pattern]

    def matching(self, pattern: str) -> list[str]:
        """Return the names that match, in order."""
        return [self.names[position] for position in self.positions(pattern)]

    def answers(self, questions: Sequence[Sequence[str]]) -> Bools:
        """Answer decision-tree questions, as (questions, names): whether the name matches any of the patterns."""
        patterns = {pattern for question in questions for pattern in question}
        columns = {pattern: np.array(self.positions(pattern), np.intp) for pattern in patterns}
        table = np.zeros((len(questions), len(self.names)), bool)
        for row, question in zip(table, questions, strict=True):
            for pattern in question:
                row[columns[pattern]] = True
        return table


def is_pattern(text: str) -> bool:
    """Whether `text` has a wildcard."""
    return "*" in text or "?" in text


def suits_set(mask: str, set_id: str | None) -> bool:
    """Whether an <MMFIDMASK> allows a model set. A % is any letter, as ? is, and a set with no id is always allowed."""
    return not set_id or fnmatch.fnmatchcase(set_id, mask.replace("[", "[[]").replace("%", "?"))
