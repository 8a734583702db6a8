"""Tuning the LM scale and the word insertion penalty: searches over the two, and the table of their word errors."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.errors import HkuError, UsageError, log
from hkutools.language.word_alignment import Counts

MAX_SETTINGS = 10_000
_CLEARLY_WORSE_PERCENT = 101  # a percentage of the fewest errors so far


class Trial(NamedTuple):
    """The word errors that one LM scale and word insertion penalty gave."""

    scale: float
    penalty: float
    counts: Counts


def grid(scales: Sequence[float], penalties: Sequence[float]) -> list[tuple[float, float]]:
    """Every pair of a scale and a penalty, in rising order and without repeats."""
    if not 0 < len(set(scales)) * len(set(penalties)) <= MAX_SETTINGS:
        raise UsageError(f"a grid has from 1 to {MAX_SETTINGS:,} settings; take longer steps")
    return list(itertools.product(sorted(set(scales)), sorted(set(penalties))))


def best_of_grid(trials: Sequence[Trial]) -> Trial:
    """The trial with the fewest errors, among trials in the order of `grid`.

    A tie goes to the one whose neighbours have the fewest errors, and then to the one nearest the grid's centre.
    A warning is logged if it lies at the grid's edge.
    """
    scales, penalties = sorted({trial.scale for trial in trials}), sorted({trial.penalty for trial in trials})
    errors = np.array([trial.counts.errors for trial in trials]).reshape(len(scales), -1)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(errors, 1, mode="edge"), (3, 3))
    rows, columns = np.indices(errors.shape)
    off_centre = np.hypot(rows - rows.mean(), columns - columns.mean())
    best = trials[np.lexsort((off_centre.ravel(), windows.sum(axis=(2, 3)).ravel(), errors.ravel()))[0]]
    for name, value, tried in (("scale", best.scale, scales), ("penalty", best.penalty, penalties)):
        if len(tried) > 2 and value in (tried[0], tried[-1]):
            log.warning("the best %s, %g, is at the edge of the grid; one beyond may be better", name, value)
    return best


def search_penalty(evaluate: Callable[[float], Trial], start: float, step: float) -> list[Trial]:
    """A line search for the word insertion penalty with the fewest errors. Returns the trials in the order made.

    It steps down from `start`, and then up unless a lower penalty was better. A direction is left when a step has
    over 1% more errors than the best so far, or when two steps in a row gain nothing.
    """
    trials = [evaluate(start)]
    fewest = trials[0].counts.errors
    for direction in (-1, 1):
        if fewest < trials[0].counts.errors:
            break
        misses, distance = 0, 0
        while misses < 2:
            distance += direction
            trials.append(evaluate(round(start + distance * step, 9) + 0.0))
            errors = trials[-1].counts.errors
            if errors < fewest:
                fewest, misses = errors, 0
            else:
                misses += 2 if 100 * errors > _CLEARLY_WORSE_PERCENT * fewest else 1
    return trials


def check_reference_words(count: int) -> None:
    """Refuse references that hold no words."""
    if not count:
        raise HkuError("the references have no words, so there is no error rate to compare")


def table(trials: Sequence[Trial], best: Trial) -> Iterator[str]:
    """Tab-separated lines: a header, one line for each trial, and the best trial again."""
    yield "setting\tscale\tpenalty\twords\tsub\tdel\tins\twer"
    for title, (scale, penalty, counts) in [*(("tried", trial) for trial in trials), ("best", best)]:
        errors = f"{counts.substitutions}\t{counts.deletions}\t{counts.insertions}"
        yield f"{title}\t{scale:.10g}\t{penalty:.10g}\t{counts.words}\t{errors}\t{counts.wer:.2f}"
