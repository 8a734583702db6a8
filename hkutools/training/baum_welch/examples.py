"""Loads the training examples of one model into memory: whole files, or the segments that have its label."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError, did_you_mean, log
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.labels.transcript import Label
from hkutools.formats.lists.script import Source

_BATCH_FRAMES = 8192
_MAX_SHOWN = 5


@dataclass(frozen=True)
class Examples:
    """One model's training examples, as batches in which each utterance is one example."""

    batches: list[Batch]
    left_out: list[str]  # the names of those that were too short

    @property
    def lengths(self) -> Ints:
        """The number of frames in each example, of shape (examples,)."""
        return np.concatenate([np.empty(0, np.int64), *(np.diff(batch.starts) for batch in self.batches)])


def find_segments(sources: Sequence[Source], store: LabelStore, name: str) -> list[list[Label]]:
    """The labels called `name` in each utterance."""
    segments = []
    seen: set[str] = set()
    for source in sources:
        transcript = store.find(source.name)
        seen.update(transcript.names)
        segments.append([label for label in transcript.labels if label.name == name])
        for label in segments[-1]:
            if label.start is None or label.end is None:
                raise HkuError(f"-l needs start and end times, but {name} has none", transcript.path, label.line)
    if name not in seen:
        raise HkuError(f"no transcript has the label {name}{did_you_mean(name, seen)}")
    return segments


def cut(batch: Batch, segments: Sequence[Sequence[Label]]) -> list[tuple[str, Floats]]:
    """The name and frames of each utterance's segments; with no `segments`, of the whole utterances.

    As in HTK, a segment includes the frame in which it ends.
    """
    if not segments:
        return [(source.path, frames) for source, frames in zip(batch.sources, batch.utterances(), strict=True)]
    pieces = []
    for utterance, (source, labels) in enumerate(zip(batch.sources, segments, strict=True)):
        frames, period = batch.frames[batch.rows(utterance)], batch.period_of(utterance)
        if labels and not period:
            raise HkuError("with a frame period of 0 the labels' times mean nothing; set TARGETRATE", source.path)
        for label in labels:
            assert label.start is not None and label.end is not None
            first, last = max(label.start, 0) // period, max(label.end, 0) // period
            pieces.append((f"{source.path}[{first},{last}]", frames[first : last + 1]))
    return pieces


def load_examples(corpus: Corpus, segments: Sequence[Sequence[Label]], shortest: int) -> Examples:
    """Cut the corpus as `cut` does, and keep the pieces of at least `shortest` frames."""
    assert corpus.expected is not None
    groups: list[list[tuple[str, Floats]]] = []
    left_out, size = [], _BATCH_FRAMES
    for pieces in corpus.map_with(_copied_segments, None, "Loading", segments):
        for name, frames in pieces:
            if len(frames) < shortest:
                left_out.append(name)
                continue
            if size >= _BATCH_FRAMES:
                groups.append([])
                size = 0
            groups[-1].append((name, frames))
            size += len(frames)
    batches = []
    while groups:  # one at a time, so that the frames are never held twice
        names, arrays = zip(*groups.pop(0), strict=True)
        starts = np.cumsum([0, *map(len, arrays)])
        sources = [Source(name, name) for name in names]
        batches.append(Batch(sources, np.concatenate(arrays), starts, corpus.expected.kind, period=0))
    return Examples(batches, left_out)


def _copied_segments(_: None, batch: Batch, segments: Sequence[Sequence[Label]]) -> list[tuple[str, Floats]]:
    # A view would keep the whole batch in memory.
    return [(name, frames.copy()) for name, frames in cut(batch, segments)]


def check_examples(examples: Examples, shortest: int, min_examples: int, name: str) -> None:
    """Warn of the examples that were too short, and stop if the model `name` has too few left."""
    count, short = len(examples.lengths), examples.left_out
    if short:
        names = ", ".join(short[:_MAX_SHOWN]) + (", ..." if short[_MAX_SHOWN:] else "")
        share = f"{len(short)} of {count + len(short)}"
        log.warning("%s examples have under %d frames, and are left out: %s", share, shortest, names)
    if count < max(min_examples, 1):
        problem = f"{name} has {count} examples, and -m asks for {min_examples}"
        raise HkuError(f"{problem}; add data, or lower -m")
