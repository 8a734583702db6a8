"""Correct a recogniser's words with the SVMs, and tune the rule that does so."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from hkutools.arrays import Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import log
from hkutools.formats.labels.store import Label
from hkutools.language.word_alignment import count_errors
from hkutools.training.kernels.decision import DECISIONS, PairScores, Rule, decide
from hkutools.training.kernels.examples import Pairs, competitors
from hkutools.training.kernels.machines import Machines
from hkutools.training.kernels.score_space import ScoreSpace
from hkutools.training.kernels.segments import SILENCE, FirstPassUtterance, Segment, Vocabulary, recognised_segments

_MARGINS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0)
_CANDIDATES = {
    "epsilon": (0.0, 0.0025, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16),
    "drop_margin": _MARGINS,
    "margin": _MARGINS,
    "add_margin": _MARGINS,
    "beta": (0.0, 12.5, 25.0, 50.0, 100.0, 200.0, 400.0, 1000.0),
}


def _pair_scores(
    space: ScoreSpace, machines: Machines, every_pair: bool, batch: Batch, utterances: Sequence[FirstPassUtterance]
) -> Iterator[tuple[list[Segment], PairScores]]:
    """Yield each utterance's segments and their pairwise scores.

    A vote needs only the competitors of the recogniser's word, but a sequence of decisions needs `every_pair`.
    """
    near = competitors(machines.pairs, len(space.vocabulary.words))
    paired = sorted({word for pair in machines.pairs for word in pair})
    for u, (frames, one) in enumerate(zip(batch.utterances(), utterances, strict=True)):
        segments = recognised_segments(one.recognised, space.vocabulary, len(frames), batch.period_of(u))
        acoustics = space.acoustics(frames, segments, one.condition)
        scores = space.scores(acoustics, frames, segments, [paired if every_pair else near[s.word] for s in segments])
        values = np.full((2, len(segments), len(machines.machines)), np.nan)
        for i, (segment, found) in enumerate(zip(segments, scores, strict=True)):
            for j, machine in enumerate(machines.machines):
                first, second = map(found.get, machine.pair)
                if first and second:
                    values[0, i, j] = machine.score(first, second, segment.end - segment.start)
                    values[1, i, j] = first.log_likelihood - second.log_likelihood
        yield segments, PairScores(np.array([segment.word for segment in segments]), *values)


def _corrected(
    labels: Sequence[Label], segments: Sequence[Segment], words: Ints, vocabulary: Vocabulary, period: int
) -> list[Label]:
    """Replace the labels of the segments whose word has changed. A new label has no score."""
    result = list(labels)
    for segment, word in reversed(list(zip(segments, words, strict=True))):
        if word != segment.word:
            name = vocabulary.outputs[word]
            new = [Label(name, segment.start * period, segment.end * period)] if name else []
            result[segment.labels.start : segment.labels.stop] = new
    return result


def batch_labels(
    job: tuple[ScoreSpace, Machines], batch: Batch, utterances: Sequence[FirstPassUtterance]
) -> list[list[Label]]:
    """Rescore one batch, and return each utterance's corrected labels."""
    space, machines = job
    segments, parts = zip(
        *_pair_scores(space, machines, machines.rule.decision == "sequence", batch, utterances), strict=True
    )
    words = _split(decide(PairScores.joined(parts), machines.pairs, machines.rule), parts)
    return [
        _corrected(one.recognised.labels, cuts, chosen, space.vocabulary, batch.period_of(u))
        for u, (one, cuts, chosen) in enumerate(zip(utterances, segments, words, strict=True))
    ]


def _split(words: Ints, parts: Sequence[PairScores]) -> list[Ints]:
    return np.split(words, np.cumsum([len(part.words) for part in parts])[:-1])


def rescore(
    space: ScoreSpace, machines: Machines, corpus: Corpus, utterances: Sequence[FirstPassUtterance]
) -> Iterator[list[Label]]:
    """Rescore a corpus, and yield each utterance's corrected labels."""
    return (
        labels for part in corpus.map_with(batch_labels, (space, machines), "rescoring", utterances) for labels in part
    )


def _batch_pair_scores(
    job: tuple[ScoreSpace, Machines], batch: Batch, utterances: Sequence[FirstPassUtterance]
) -> list[PairScores]:
    return [pair_scores for _, pair_scores in _pair_scores(*job, True, batch, utterances)]


def collect_pair_scores(
    space: ScoreSpace, machines: Machines, corpus: Corpus, utterances: Sequence[FirstPassUtterance]
) -> list[PairScores]:
    """Compute each utterance's scores for the pairs of classes, from which a rule can be tuned."""
    return [
        one for part in corpus.map_with(_batch_pair_scores, (space, machines), "scoring", utterances) for one in part
    ]


def tuned(
    parts: Sequence[PairScores], references: Sequence[Sequence[int]], pairs: Pairs, start: Rule, fixed: Sequence[str]
) -> tuple[Rule, int]:
    """Tune the rule by coordinate descent, keeping the settings in `fixed`. Returns it with its word errors."""
    pair_scores, owner = PairScores.joined(parts), np.repeat(np.arange(len(parts)), [len(part.words) for part in parts])
    first = np.searchsorted(owner, np.arange(len(parts) + 1))

    @cache
    def wrong(u: int, *words: int) -> int:
        return count_errors(list(map(str, references[u])), [str(word) for word in words if word != SILENCE]).errors

    before = [wrong(u, *part.words.tolist()) for u, part in enumerate(parts)]

    @cache
    def errors(rule: Rule) -> int:
        words = decide(pair_scores, pairs, rule)
        changed = np.unique(owner[words != pair_scores.words]).tolist()
        return sum(before) + sum(wrong(u, *words[first[u] : first[u + 1]].tolist()) - before[u] for u in changed)

    results = []
    for decision in [start.decision] if "decision" in fixed else DECISIONS:
        rule, last = start._replace(decision=decision), None
        while rule != last:
            last = rule
            for name in (name for name in _CANDIDATES if name not in fixed):
                rule = min([rule, *(rule._replace(**{name: value}) for value in _CANDIDATES[name])], key=errors)  # type: ignore[arg-type]
        settings = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in rule._asdict().items())
        log.info("%d word errors become %d with %s", sum(before), errors(rule), settings)
        results.append(rule)
    best = min(results, key=errors)
    return best, errors(best)
