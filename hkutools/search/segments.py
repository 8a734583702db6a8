"""A hypothesis as labels, at the level of words, models or states, in HVite's forms."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.labels import Label
from hkutools.formats.transcript import format_label, format_timed, strip_context
from hkutools.search.acoustics import Acoustics
from hkutools.search.forward_backward import forward_backward
from hkutools.search.hypothesis import Hypothesis, Word, word_table

_Aux = tuple[tuple[str, float | None], ...]


@dataclass(frozen=True)
class Detail:
    """HVite's -m, -f, -o and -r."""

    models: bool = False
    states: bool = False
    flags: str = ""
    pronunciation_scale: float = 1.0


def word_lines(hypotheses: Sequence[Hypothesis], flags: str, period: int) -> list[str]:
    """Each hypothesis as text, with a line for each word that has an output symbol. The hypotheses share a lexicon."""
    if not hypotheses:
        return []
    words, variants = word_table(hypotheses), hypotheses[0].lexicon.variants
    used, which = np.unique(words.variant, return_inverse=True)
    names = np.array([variants[index].pronunciation.output for index in used.tolist()], object)
    shown = names.astype(bool)[which]
    unit = 1 if flags else period
    columns = [column[shown].tolist() for column in (names[which], words.start * unit, words.end * unit, words.score)]
    if flags:
        lines: Iterator[str] = (format_label(_formatted(label, flags, period)) for label in map(Label, *columns))
    else:
        lines = format_timed(*columns)
    counts = np.bincount(words.hypothesis[shown], minlength=len(hypotheses))
    return ["".join(islice(lines, count)) for count in counts.tolist()]


def detailed_labels(
    hypothesis: Hypothesis, detail: Detail, period: int, acoustics: Acoustics, frames: Floats
) -> list[Label]:
    """A label for each model, or for each state."""
    # A column of scores is written whole, or not at all if all are zero.
    scored = any(_grammar_score(word, detail) for word in hypothesis.words)
    labels: list[Label] = []
    for word in hypothesis.words:
        above = () if "W" in detail.flags else ((word.name, _grammar_score(word, detail) if scored else None),)
        labels += _states(word, above, detail, acoustics, frames) if detail.states else _models(word, above)
    return [_formatted(label, detail.flags, period) for label in labels]


def _pronunciation_score(word: Word, detail: Detail) -> float:
    return detail.pronunciation_scale * math.log(max(word.variant.pronunciation.probability, 1e-300))


def _grammar_score(word: Word, detail: Detail) -> float:
    """The scaled LM score and the penalty, with no residue of rounding and no sign on zero."""
    return round(word.language - _pronunciation_score(word, detail), 8) + 0.0


def _models(word: Word, above: _Aux) -> Iterator[Label]:
    """Times count frames until `_formatted`."""
    for name, start, end, score in zip(
        word.variant.names, [word.start, *word.ends], word.ends, word.acoustic, strict=False
    ):
        yield Label(name, start, end, score, above)
        above = ()


def _states(word: Word, above: _Aux, detail: Detail, acoustics: Acoustics, frames: Floats) -> list[Label]:
    """As in HVite, a state's score runs from its first frame to the next boundary that is labelled.

    So without -m it takes in skipped models and the arc into the next, and a word's last may take in its
    pronunciation's score.
    """
    labels: list[Label] = []

    def extend_last(score: float) -> None:
        if labels:
            labels[-1] = labels[-1]._replace(score=(labels[-1].score or 0.0) + score)

    start, skipped = word.start, False
    for name, model, end, score in zip(word.variant.names, word.variant.models, word.ends, word.acoustic, strict=True):
        skipped = end == start
        runs = [] if skipped else list(_state_runs(acoustics, model, frames[start:end]))
        if not detail.models:
            extend_last(score - sum(run[3] for run in runs))
        elif runs and "M" not in detail.flags:
            above = ((name, score / (end - start) if "N" in detail.flags else score), *above)
        for state, first, last, part in runs:
            labels.append(
                Label(f"s{state}" if detail.models else f"{name}[{state}]", start + first, start + last, part, above)
            )
            above = ()
        start = end
    if not (detail.models and skipped):
        extend_last(_pronunciation_score(word, detail))
    return labels


def _state_runs(acoustics: Acoustics, model: int, frames: Floats) -> Iterator[tuple[int, int, int, float]]:
    """Each stay in a state: its number, its frames and its score, which includes the arc out of it."""
    found = forward_backward(acoustics, frames, np.array([0, len(frames)]), [np.array([model])], best_path=True)
    cuts = [0, *(np.flatnonzero(np.diff(found.position)) + 1).tolist(), len(frames)]
    remaining = [*found.remaining[cuts[:-1]], 0.0]
    for i in range(len(cuts) - 1):
        yield int(found.position[cuts[i]]) + 1, cuts[i], cuts[i + 1], float(remaining[i] - remaining[i + 1])


def _formatted(label: Label, flags: str, period: int) -> Label:
    name, first, last, score, aux = label.name, label.start or 0, label.end or 0, label.score, label.aux
    if "X" in flags:
        name = re.sub(r"^.+?(?=(\[[0-9]+\])?$)", lambda model: strip_context(model[0]), name)
        aux = tuple((strip_context(above), part) for above, part in aux)
    if "S" in flags:
        score, aux = None, tuple((above, None) for above, _ in aux)
    elif "N" in flags and score is not None:
        score = score / (last - first) if last > first else 0.0
    if "T" in flags:
        return Label(name, None, None, score, aux)
    inset = period // 2 if "C" in flags else 0
    return Label(name, first * period + inset, last * period - inset, score, aux)
