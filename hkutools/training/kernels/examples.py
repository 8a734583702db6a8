"""The SVMs' training examples: segments of known class, each scored under its own model and its competitors'."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import report_skipped
from hkutools.language.word_alignment import align
from hkutools.training.kernels.score_space import Scores, ScoreSpace
from hkutools.training.kernels.segments import (
    SILENCE,
    FirstPassUtterance,
    Segment,
    aligned_segments,
    recognised_segments,
)

Pairs = Sequence[tuple[int, int]]


class SparseScores(NamedTuple):
    """A segment's score-space vector in sparse form, with only the rows of the Gaussians that were visited."""

    log_likelihood: float
    rows: Ints
    values: Floats  # float16

    @classmethod
    def of(cls, scores: Scores) -> SparseScores:
        """Keep only the rows of the derivatives that are in use, in half precision."""
        rows = np.flatnonzero(scores.derivatives[:, 0]).astype(np.int32)
        return cls(scores.log_likelihood, rows, scores.derivatives[rows].clip(-1e4, 1e4).astype(np.float16))


class Example(NamedTuple):
    """One segment of a word, with its scores under each class that it is compared with."""

    word: int
    frames: int
    scores: dict[int, SparseScores]


def confusable_pairs(utterances: Iterable[FirstPassUtterance], space: ScoreSpace, count: int) -> list[tuple[int, int]]:
    """Return the `count` pairs of words that the recogniser confused most, and then silence against each word said."""
    confusions: Counter[tuple[int, int]] = Counter()
    said, vocabulary, names = set(), space.vocabulary, space.vocabulary.words
    for one in utterances:
        said.update(one.reference)
        hypothesis = [word for name in one.recognised.names if (word := vocabulary.classes[name]) != SILENCE]
        for wanted, hyp_word in align([names[word] for word in one.reference], [names[word] for word in hypothesis]):
            if wanted and hyp_word and wanted != hyp_word:
                first, second = sorted((vocabulary.classes[wanted], vocabulary.classes[hyp_word]))
                confusions[first, second] += 1
    ranked = sorted((pair for pair in confusions if said.issuperset(pair)), key=lambda pair: (-confusions[pair], pair))
    return ranked[:count] + [(SILENCE, word) for word in sorted(said)]


def competitors(pairs: Pairs, classes: int) -> list[list[int]]:
    """List, for each class, itself and the classes that it is paired with."""
    return [sorted({word}.union(*(pair for pair in pairs if word in pair))) for word in range(classes)]


def _mistakes(recognised: Sequence[Segment], truth: Sequence[Segment]) -> Iterator[Segment]:
    """Yield the recogniser's wrong words, each with the class that would have put it right."""

    def overlap(one: Segment, other: Segment) -> tuple[bool, int]:
        shared = min(one.end, other.end) - max(one.start, other.start)
        return shared > 0 and one.word == other.word, shared

    hypothesis = [segment for segment in recognised if segment.word != SILENCE]
    right = dict.fromkeys(hypothesis, SILENCE)
    for said in truth:
        if said.word != SILENCE and hypothesis:
            nearest = max(hypothesis, key=lambda one: overlap(one, said))
            if overlap(nearest, said)[1] > 0 and right[nearest] != nearest.word:
                right[nearest] = said.word
    return (segment._replace(word=word) for segment, word in right.items() if word != segment.word)


def _batch_examples(
    job: tuple[ScoreSpace, list[list[int]], bool], batch: Batch, utterances: Sequence[FirstPassUtterance]
) -> list[list[Example]]:
    space, wanted, with_mistakes = job
    results = []
    for u, (frames, one) in enumerate(zip(batch.utterances(), utterances, strict=True)):
        recognised = recognised_segments(one.recognised, space.vocabulary, len(frames), batch.period_of(u))
        acoustics = space.acoustics(frames, recognised, one.condition)
        segments = aligned_segments(one.reference, space.vocabulary, acoustics, frames, space.beam)
        if segments and with_mistakes:
            segments += list(_mistakes(recognised, segments))
        scores = space.scores(acoustics, frames, segments, [wanted[segment.word] for segment in segments])
        results.append(
            [
                Example(
                    segment.word, segment.end - segment.start, {word: SparseScores.of(s) for word, s in found.items()}
                )
                for segment, found in zip(segments, scores, strict=True)
            ]
        )
    return results


def collect_examples(
    space: ScoreSpace, corpus: Corpus, utterances: Sequence[FirstPassUtterance], pairs: Pairs, with_mistakes: bool
) -> list[Example]:
    """Collect the examples of all the utterances. Those that give none are named and counted."""
    job = space, competitors(pairs, len(space.vocabulary.words)), with_mistakes
    found = [examples for part in corpus.map_with(_batch_examples, job, "score space", utterances) for examples in part]
    skipped = [source.path for source, examples in zip(corpus.sources, found, strict=True) if not examples]
    report_skipped(skipped, len(corpus), "check that the transcripts fit the recordings, or widen -t")
    return [example for examples in found for example in examples]
