"""A hypothesis as labels, at the level of words, models or states, in HVite's forms."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.labels import Label
from hkutools.formats.transcript import SEPARATOR, format_label, format_timed, format_transcript, strip_context
from hkutools.search.acoustics import Acoustics
from hkutools.search.hypothesis import Hypothesis, Word, word_table
from hkutools.search.recognition import Searched
from hkutools.search.results import model_segments, with_states

_Aux = tuple[tuple[str, float | None], ...]


@dataclass(frozen=True)
class Detail:
    """HVite's -m, -f, -o and -r."""

    models: bool = False
    states: bool = False
    flags: str = ""
    pronunciation_scale: float = 1.0


def label_texts(utterances: Iterable[Searched], detail: Detail, period: int) -> list[tuple[list[Hypothesis], str]]:
    """Each utterance's hypotheses, and their labels as text."""
    if detail.models or detail.states:
        return [(searched.hypotheses, _detailed_text(searched, detail, period)) for searched in utterances]
    lists = [searched.hypotheses for searched in utterances]
    texts = iter(word_lines([one for hypotheses in lists for one in hypotheses], detail.flags, period))
    return [(hypotheses, SEPARATOR.join(islice(texts, len(hypotheses)))) for hypotheses in lists]


def _detailed_text(searched: Searched, detail: Detail, period: int) -> str:
    acoustics = searched.decoder.acoustics
    return format_transcript(
        [detailed_labels(one, detail, period, acoustics, searched.frames) for one in searched.hypotheses]
    )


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
    for model in model_segments(word):
        yield Label(model.name, model.start, model.end, model.score, above)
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

    skipped = False
    for model in with_states(model_segments(word), word, acoustics, frames):
        skipped = not model.states
        if not detail.models:
            extend_last(model.score - sum(state.score for state in model.states))
        elif not skipped and "M" not in detail.flags:
            score = model.score / (model.end - model.start) if "N" in detail.flags else model.score
            above = ((model.name, score), *above)
        for state in model.states:
            name = f"s{state.number}" if detail.models else f"{model.name}[{state.number}]"
            labels.append(Label(name, state.start, state.end, state.score, above))
            above = ()
    if not (detail.models and skipped):
        extend_last(_pronunciation_score(word, detail))
    return labels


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
