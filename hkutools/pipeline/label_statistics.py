"""The stage of label-stats: counts, durations and a bigram from transcripts."""

from collections.abc import Iterable
from typing import NamedTuple

from hkutools.errors import HkuError, UsageError, log
from hkutools.formats.labels.runs import LabelRun
from hkutools.formats.lm.bigram import BackOffBigram, MatrixBigram
from hkutools.formats.text import write_rows
from hkutools.language.bigrams import back_off_bigram, matrix_bigram
from hkutools.language.label_counts import LabelCounts
from hkutools.language.vocabulary import some_words
from hkutools.runtime.files import PathLike


class Smoothing(NamedTuple):
    """How to estimate a bigram. `matrix_floor` is for a matrix bigram, and the others are for a back-off one."""

    back_off: bool = False
    threshold: int = 0  # pairs seen no more often than this are cut off
    discount: float = 0.5
    unigram_floor: float = 1.0
    matrix_floor: float = 0.0


def count_labels(
    labels: Iterable[str], runs: Iterable[LabelRun], marks: tuple[str, str], with_pairs: bool = True
) -> LabelCounts:
    """Count the listed labels. `marks` start and end a sentence, and only a bigram needs the pairs."""
    counts = LabelCounts(labels, *marks, with_pairs=with_pairs)
    for run in runs:
        counts.add(run)
    if not counts.transcripts:
        raise HkuError("there are no transcripts to count; name label files, or an MLF that has entries")
    if counts.unlisted:
        log.warning("these labels are not in the list, and are left out: %s", some_words(counts.unlisted))
    return counts


def estimate_bigram(counts: LabelCounts, smoothing: Smoothing) -> BackOffBigram | MatrixBigram:
    """Estimate a bigram from label counts."""
    if not smoothing.back_off:
        return matrix_bigram(counts, smoothing.matrix_floor)
    if not 0 <= smoothing.discount <= smoothing.threshold + 1:
        raise UsageError(f"DISCOUNT must be from 0 to {smoothing.threshold + 1}, the least count above the cutoff")
    return back_off_bigram(counts, smoothing.threshold, smoothing.discount, smoothing.unigram_floor)


def save_used_labels(counts: LabelCounts, path: PathLike) -> None:
    """Write a list of the labels that occurred."""
    write_rows(path, ([label] for label, count in zip(counts.labels, counts.counts(), strict=True) if count))
