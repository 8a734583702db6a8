"""The sum of several tuning tables, for a dev set whose parts were decoded with different models."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from hkutools.errors import HkuError
from hkutools.evaluation.tuning import Trial, best_of_grid, check_reference_words, grid, table
from hkutools.formats.text import read_lines
from hkutools.language.word_alignment import Counts, total


def read_trials(path: Path) -> dict[tuple[float, float], Counts]:
    """The word errors of each LM scale and penalty in a tuning table."""
    trials = {}
    for number, line in read_lines(path)[1:]:
        try:
            _, scale, penalty, *counts, _ = line.split()
            words, substitutions, deletions, insertions = map(int, counts)
            setting = float(scale), float(penalty)
            errors = Counts(words - substitutions - deletions, substitutions, deletions, insertions)
            if not all(map(math.isfinite, setting)) or not all(0 <= count < 10**15 for count in errors):
                raise ValueError
        except ValueError:
            raise HkuError("expected a row of the table that decode --tune prints", path, number) from None
        trials[setting] = errors
    if not trials:
        raise HkuError("it has no rows; expected the table that decode --tune prints", path)
    return trials


def pooled_table(paths: Sequence[Path]) -> Iterator[str]:
    """The lines of a tuning table whose counts are the sums of these tables' counts."""
    parts = [read_trials(path) for path in paths]
    settings = grid(*zip(*parts[0], strict=True))
    for path, part in zip(paths, parts, strict=True):
        if part.keys() != set(settings):
            raise HkuError(f"its settings are not the grid of {paths[0]}; tune each with the same --penalties", path)
    trials = [Trial(*setting, total(part[setting] for part in parts)) for setting in settings]
    check_reference_words(trials[0].counts.words)
    return table(trials, best_of_grid(trials))
