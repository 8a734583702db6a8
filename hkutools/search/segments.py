"""A hypothesis as labels, at the level of words, models or states, in HVite's forms."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from hkutools.formats.labels.dialects import LabelWriting
from hkutools.formats.labels.store import Label
from hkutools.formats.labels.transcript import SEPARATOR, format_timed
from hkutools.model.triphones import strip_context
from hkutools.search.graph.hypothesis import Hypothesis, Word, word_table
from hkutools.search.graph.recognition import Searched
from hkutools.search.results import model_segments, with_states

_Aux = tuple[tuple[str, float | None], ...]
_PLAIN = LabelWriting()


@dataclass(frozen=True)
class Detail:
    """HVite's -m, -f, -o, -r and -P."""

    models: bool = False
    states: bool = False
    flags: str = ""
    pronunciation_scale: float = 1.0
    writing: LabelWriting = _PLAIN


def label_texts(utterances: Iterable[Searched], detail: Detail) -> list[str | None]:
    """Each utterance's labels as text, or None if it has no path. No decoder is kept, as each may be large."""
    if detail.models or detail.states:
        return [
            _text([_detailed_labels(one, searched, detail) for one in searched.hypotheses], detail)
            for searched in utterances
        ]
    lists, periods = [], []
    for searched in utterances:
        lists.append(searched.hypotheses)
        periods += [searched.period] * len(searched.hypotheses)
    everything = [one for hypotheses in lists for one in hypotheses]
    if not everything:
        return [None] * len(lists)
    if not detail.flags and detail.writing == _PLAIN:
        # The usual output is worth a route that makes no Label.
        columns, counts = _word_columns(everything, periods)
        lines = format_timed(*columns)
        texts = ("".join(islice(lines, count)) for count in counts)
        return [SEPARATOR.join(islice(texts, len(hypotheses))) if hypotheses else None for hypotheses in lists]
    columns, counts = _word_columns(everything, [1] * len(periods))
    labels = map(Label, *columns)
    alternatives = (
        [formatted(label, detail.flags, period) for label in islice(labels, count)]
        for count, period in zip(counts, periods, strict=True)
    )
    return [_text(list(islice(alternatives, len(hypotheses))), detail) for hypotheses in lists]


def _text(alternatives: list[list[Label]], detail: Detail) -> str | None:
    return detail.writing.text(alternatives, "the output labels") if alternatives else None


def _word_columns(hypotheses: Sequence[Hypothesis], units: Sequence[int]) -> tuple[list[list[Any]], list[int]]:
    """The output symbols, starts, ends and scores of the words that have a symbol, and each hypothesis's count.

    The hypotheses share a lexicon. `units` gives the length of a frame in each.
    """
    words = word_table(hypotheses)
    variants = hypotheses[0].lexicon.variants
    used, which = np.unique(words.variant, return_inverse=True)
    names = np.array([variants[index].pronunciation.output for index in used.tolist()], object)
    shown = names.astype(bool)[which]
    unit = np.array(units, np.int64)[words.hypothesis]
    columns = [column[shown].tolist() for column in (names[which], words.start * unit, words.end * unit, words.score)]
    return columns, np.bincount(words.hypothesis[shown], minlength=len(hypotheses)).tolist()


def _detailed_labels(hypothesis: Hypothesis, searched: Searched, detail: Detail) -> list[Label]:
    """A label for each model, or for each state."""
    # A column of scores is written whole, or not at all if all are zero.
    scored = any(_grammar_score(word, detail) for word in hypothesis.words)
    labels: list[Label] = []
    for word in hypothesis.words:
        above = () if "W" in detail.flags else ((word.name, _grammar_score(word, detail) if scored else None),)
        if _has_no_labels(word, detail):
            # Labels without words are for training on, where a word's name would be taken for a model's.
            if above and word.variant.pronunciation.output:
                labels.append(Label(word.name, word.start, word.end, 0.0, above))
        elif detail.states:
            labels += _states(word, above, detail, searched)
        else:
            labels += _models(word, above)
    return [formatted(label, detail.flags, searched.period) for label in labels]


def _has_no_labels(word: Word, detail: Detail) -> bool:
    """Whether the word has no phones, or takes no frame when only states are labelled."""
    return not word.ends or (word.start == word.end and not detail.models)


def pronunciation_score(word: Word, scale: float) -> float:
    """The scaled log probability of the word's pronunciation."""
    return scale * word.variant.log_probability


def _grammar_score(word: Word, detail: Detail) -> float:
    """The scaled LM score and the penalty, with no residue of rounding and no sign on zero."""
    return round(word.language - pronunciation_score(word, detail.pronunciation_scale), 8) + 0.0


def _models(word: Word, above: _Aux) -> Iterator[Label]:
    """Times count frames until `formatted`."""
    for model in model_segments(word):
        yield Label(model.name, model.start, model.end, model.score, above)
        above = ()


def _states(word: Word, above: _Aux, detail: Detail, searched: Searched) -> list[Label]:
    """As in HVite, a state's score runs from its first frame to the next boundary that is labelled.

    So without -m it takes in skipped models and the arc into the next, and a word's last may take in its
    pronunciation's score.
    """
    labels: list[Label] = []

    def extend_last(score: float) -> None:
        if labels:
            labels[-1] = labels[-1]._replace(score=(labels[-1].score or 0.0) + score)

    skipped = False
    for model in with_states(model_segments(word), word, searched.decoder.acoustics, searched.frames):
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
        extend_last(pronunciation_score(word, detail.pronunciation_scale))
    return labels


def formatted(label: Label, flags: str, period: int) -> Label:
    """A label whose times count frames, as the letters of -o ask for it and with its times in 100 ns."""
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
    end = last * period - inset
    # As in HVite, a label of no length at the very start has no end, which would come before time 0.
    return Label(name, first * period + inset, end if end >= 0 else None, score, aux)
