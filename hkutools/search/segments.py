"""A hypothesis as labels, at the level of words, models or states, in HVite's forms."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.labels import Label
from hkutools.search.acoustics import Acoustics
from hkutools.search.decoder import Hypothesis, Word
from hkutools.search.forward_backward import forward_backward

_Aux = tuple[tuple[str, float | None], ...]


@dataclass(frozen=True)
class Detail:
    """HVite's -m, -f and -o."""

    models: bool = False
    states: bool = False
    flags: str = ""


def labels_of(hypothesis: Hypothesis, detail: Detail, period: int, acoustics: Acoustics, frames: Floats) -> list[Label]:
    if detail.models or detail.states:
        labels = [label for word in hypothesis.words for label in _within(word, detail, period, acoustics, frames)]
    else:
        labels = [
            Label(output, word.start * period, word.end * period, sum(word.acoustic) + word.language)
            for word in hypothesis.words
            if (output := word.variant.pronunciation.output)
        ]
    return [_formatted(label, detail.flags, period) for label in labels] if detail.flags else labels


def _within(word: Word, detail: Detail, period: int, acoustics: Acoustics, frames: Floats) -> Iterator[Label]:
    above: _Aux = () if "W" in detail.flags else ((word.name, word.language or None),)
    start = word.start
    for name, model, end, score in zip(word.variant.names, word.variant.models, word.ends, word.acoustic, strict=True):
        if "X" in detail.flags:
            name = re.sub(r"^.*-|\+.*$", "", name)
        if not detail.states:
            yield Label(name, start * period, end * period, score, above)
            above = ()
        elif end > start:
            if detail.models and "M" not in detail.flags:
                above = ((name, score), *above)
            for state, first, last, part in _state_runs(acoustics, model, frames[start:end]):
                text = f"s{state}" if detail.models else f"{name}[{state}]"
                yield Label(text, (start + first) * period, (start + last) * period, part, above)
                above = ()
        start = end


def _state_runs(acoustics: Acoustics, model: int, frames: Floats) -> Iterator[tuple[int, int, int, float]]:
    """Each stay in a state: its number, its frames and its score, which includes the arc out of it."""
    found = forward_backward(acoustics, frames, np.array([0, len(frames)]), [np.array([model])], best_path=True)
    cuts = [0, *(np.flatnonzero(np.diff(found.position)) + 1).tolist(), len(frames)]
    remaining = [found.log_likelihood[0], *found.remaining[cuts[1:-1]], 0.0]
    for i in range(len(cuts) - 1):
        yield int(found.position[cuts[i]]) + 1, cuts[i], cuts[i + 1], float(remaining[i] - remaining[i + 1])


def _formatted(label: Label, flags: str, period: int) -> Label:
    start, end, score, aux = label.start or 0, label.end or 0, label.score, label.aux
    if "S" in flags:
        score, aux = None, tuple((name, None) for name, _ in aux)
    elif "N" in flags and score is not None:
        score = score * period / (end - start) if end > start else None
    if "T" in flags:
        return Label(label.name, None, None, score, aux)
    if "C" in flags:
        start, end = start + period // 2, end - period // 2
    return Label(label.name, start, end, score, aux)
