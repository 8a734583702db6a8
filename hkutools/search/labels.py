"""A decoder's results as HTK labels, at the level of words, models or states."""

import re
from dataclasses import dataclass

from hkutools.formats.labels.dialects import LabelWriting
from hkutools.formats.labels.transcript import SEPARATOR, Label, format_timed
from hkutools.model.triphones import strip_context
from hkutools.search.options import Level
from hkutools.search.results import Path, Result, WordSegment

_Aux = tuple[tuple[str, float | None], ...]
_PLAIN = LabelWriting()


@dataclass(frozen=True)
class LabelFormat:
    """Which segments get a label, which fields a label has, and the format of the file."""

    models: bool = False
    states: bool = False
    flags: str = ""  # see `formatted`
    writing: LabelWriting = _PLAIN
    pronunciation_scale: float = 1.0  # the scale that the decoder applied to pronunciation scores
    # Beside its first model, a word shows its LM score and penalty, as in HVite. With this it shows all of its
    # score that is not acoustic, to two decimals.
    with_pronunciation_score: bool = False

    @property
    def level(self) -> Level:
        """The level down to which the decoder must give times and scores."""
        return "state" if self.states else "model" if self.models else "word"


def label_text(result: Result, form: LabelFormat) -> str:
    """The text of one utterance's label file, with an alternative for each path."""
    if form.models or form.states:
        alternatives = [_model_or_state_labels(path, form) for path in result.paths]
    elif form.flags or form.writing != _PLAIN:
        alternatives = [
            [Label(word.output, word.start, word.end, word.score) for word in path.words if word.output]
            for path in result.paths
        ]
    else:
        return SEPARATOR.join([_plain_text(path, result.period) for path in result.paths])
    labels = [[formatted(label, form.flags, result.period) for label in one] for one in alternatives]
    return form.writing.text(labels or [[]], "the output labels")


def _plain_text(path: Path, period: int) -> str:
    """The default word labels. They are common enough to be worth a route that makes no `Label`."""
    rows = [
        (entry.output, start * period, end * period, score)
        for entry, start, end, score, _, _ in path.words
        if entry.output
    ]
    return "".join(format_timed(*zip(*rows, strict=True))) if rows else ""


def _model_or_state_labels(path: Path, form: LabelFormat) -> list[Label]:
    """A label for each model, or for each state, with times in frames."""
    scores = [_language_score(word, form) for word in path.words]
    # HVite writes a column of scores whole, or not at all if all are zero.
    scored = form.with_pronunciation_score or any(scores)
    labels: list[Label] = []
    for word, score in zip(path.words, scores, strict=True):
        above: _Aux = () if "W" in form.flags else ((word.name, score if scored else None),)
        if _has_no_labels(word, form):
            # Labels without words are for training on, where a word's name would be taken for a model's.
            if above and word.output:
                labels.append(Label(word.name, word.start, word.end, 0.0, above))
        elif form.states:
            labels += _state_labels(word, above, form)
        else:
            for model in word.models:
                labels.append(Label(model.name, model.start, model.end, model.score, above))
                above = ()
    return labels


def _has_no_labels(word: WordSegment, form: LabelFormat) -> bool:
    """Whether the word has no phones, or takes no frame when only states are labelled."""
    return not word.models or (word.start == word.end and not form.models)


def _language_score(word: WordSegment, form: LabelFormat) -> float:
    """The score that is shown with a word above its models, with no rounding residue and no sign on zero."""
    if form.with_pronunciation_score:
        return round(word.score - word.acoustic, 2) + 0.0
    return round(word.score - word.acoustic - form.pronunciation_scale * word.entry.log_probability, 8) + 0.0


def _state_labels(word: WordSegment, above: _Aux, form: LabelFormat) -> list[Label]:
    """The labels of a word's states.

    As in HVite, a state's score runs from its first frame to the next boundary that is labelled. So unless models
    are labelled too, it includes skipped models and the transition into the next. A word's last state may include
    the pronunciation score.
    """
    labels: list[Label] = []

    def extend_last(score: float) -> None:
        if labels:
            labels[-1] = labels[-1]._replace(score=(labels[-1].score or 0.0) + score)

    skipped = False
    for model in word.models:
        skipped = not model.states
        if not form.models:
            extend_last(model.score - sum(state.score for state in model.states))
        elif not skipped and "M" not in form.flags:
            score = model.score / (model.end - model.start) if "N" in form.flags else model.score
            above = ((model.name, score), *above)
        for state in model.states:
            name = f"s{state.number}" if form.models else f"{model.name}[{state.number}]"
            labels.append(Label(name, state.start, state.end, state.score, above))
            above = ()
    if not (form.models and skipped):
        extend_last(form.pronunciation_scale * word.entry.log_probability)
    return labels


def formatted(label: Label, flags: str, period: int) -> Label:
    """Convert a label's times from frames to units of 100 ns, and apply HVite's output flags.

    S and T drop the scores and the times, X drops phone contexts, N divides scores by durations, and C moves times
    to the centres of frames.
    """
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
