"""The stage of score: word error rates, with confidence intervals and significance tests."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError, log
from hkutools.evaluation.scoring.results import Matching, Scorer, UtteranceScore, groups_of, pair_up
from hkutools.evaluation.scoring.significance import RESAMPLES, Comparison, Interval, paired_bootstrap, wer_interval
from hkutools.formats.labels.dialects import LabelReading
from hkutools.formats.labels.mlf import HEADER
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.labels.transcript import Names, Transcript
from hkutools.formats.text import read_lines, split_names

Recognised = Iterable[tuple[str, Transcript | Names]]  # each utterance's name, and what was recognised


class Resampling(NamedTuple):
    """The bootstrap's settings. Utterances that agree under the % signs of `group_mask` are drawn together."""

    group_mask: str | None = None
    level: float = 0.95
    resamples: int = RESAMPLES
    seed: int = 0


def read_label_list(path: str) -> list[str]:
    """The first name on each line of a label list or model list."""
    labels = [split_names(text)[0] for _, text in read_lines(path)]
    if labels[:1] == [HEADER]:
        log.warning("%s is an MLF, but stands in the place of the label list, so it is not scored", path)
        return []
    return labels


def read_recognised(
    files: Sequence[str], store: LabelStore, reading: LabelReading | None = None, limit: int | None = None
) -> Recognised:
    """The first `limit` transcripts of these label files and MLFs. `store` may hold some of the label files."""
    entries = (entry for file in files for entry in store.entries(file))
    found = [(name, entry.names(reading or store.reading)) for name, entry in itertools.islice(entries, limit)]
    if not found:
        raise HkuError("there are no transcripts to score", ", ".join(files))
    return found


def score(references: LabelStore, recognised: Recognised, matching: Matching | None = None) -> list[UtteranceScore]:
    """Align each recognised transcript with its reference. `alignment.total` adds up the results' counts."""
    return Scorer(references, matching).score_all(recognised)


def interval(results: Sequence[UtteranceScore], resampling: Resampling) -> Interval:
    """A confidence interval for the word error rate."""
    mask, level, resamples, seed = resampling
    return wer_interval([result.counts for result in results], groups_of(results, mask), level, resamples, seed)


def compare(results: Sequence[UtteranceScore], others: Sequence[UtteranceScore], resampling: Resampling) -> Comparison:
    """A paired test of two systems. An utterance that one of them lacks counts as deleted there."""
    mask, level, resamples, seed = resampling
    pairs = pair_up(results, others)
    groups = groups_of((ours for ours, _ in pairs), mask)
    first = [ours.counts for ours, _ in pairs]
    second = [theirs.counts for _, theirs in pairs]
    return paired_bootstrap(first, second, groups, level, resamples, seed)
