"""A path as labels: of words as HDecode writes them, or of models as HVite's -m does."""

from hkutools.formats.labels.transcript import Label
from hkutools.search.results import Path, WordSegment
from hkutools.search.segments import formatted


def path_labels(path: Path, models: bool, flags: str, period: int) -> list[Label]:
    """`flags` are the letters of -o, and `period` is from frame to frame, in 100 ns."""
    if models:
        labels = [label for word in path.words for label in _model_labels(word, flags)]
    else:
        labels = [Label(word.output, word.start, word.end, word.score) for word in path.words if word.output]
    return [formatted(label, flags, period) for label in labels]


def _model_labels(word: WordSegment, flags: str) -> list[Label]:
    """The first model carries the word, and the part of its score that is not acoustic."""
    labels = [Label(model.name, model.start, model.end, model.score) for model in word.models]
    if labels and "W" not in flags:
        rest = round(word.score - sum(model.score for model in word.models), 2) + 0.0
        labels[0] = labels[0]._replace(aux=((word.name, rest),))
    return labels
