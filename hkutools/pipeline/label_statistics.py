"""The stage of label-stats: counts, durations and a bigram from transcripts."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from hkutools.errors import HkuError, UsageError, log
from hkutools.formats.labels.runs import LabelRun
from hkutools.formats.lm.bigram import BackOffBigram, MatrixBigram
from hkutools.formats.text import write_rows
from hkutools.language.bigrams import back_off_bigram, matrix_bigram
from hkutools.language.label_counts import LabelCounts
from hkutools.language.vocabulary import some_words
from hkutools.model.order import table_order
from hkutools.runtime.files import PathLike


class Smoothing(NamedTuple):
    """HLStats' -o, -t, DISCOUNT and -u, and its -f, which is for a matrix."""

    back_off: bool = False
    threshold: int = 0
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
    """The bigram of the counted labels. `formats.bigram.write_bigram` saves it."""
    if not smoothing.back_off:
        return matrix_bigram(counts, smoothing.matrix_floor)
    if not 0 <= smoothing.discount <= smoothing.threshold + 1:
        raise UsageError(f"DISCOUNT must be from 0 to {smoothing.threshold + 1}, the least count that -t keeps")
    return back_off_bigram(counts, smoothing.threshold, smoothing.discount, smoothing.unigram_floor)


def save_used_labels(counts: LabelCounts, path: PathLike) -> None:
    """List the labels that occurred."""
    write_rows(path, ([label] for label, count in zip(counts.labels, counts.counts(), strict=True) if count))


def duration_table(counts: LabelCounts) -> Iterator[str]:
    """The lines of HLStats' -d, in milliseconds."""
    yield "\nDuration Statistics:"
    yield "       Label   Count  AveDur  MinDur  MaxDur"
    for place, count in enumerate(counts.counts().tolist()):
        line = f"{counts.labels[place]:>12} {count:7}"
        if count and place not in (counts.start, counts.end):
            line += f"{counts.total_ms[place] / count:8.1f}"
            line += f"{counts.shortest_ms[place]:8.1f}{counts.longest_ms[place]:8.1f}"
        yield line
    yield ""


def count_tables(
    counts: LabelCounts, physical_of: Mapping[str, str], logical_limit: int | None, physical_limit: int | None
) -> Iterator[str]:
    """The lines of HLStats' -c and -p: the models that occur no more often than the limits, the rarest first."""
    physical = [physical_of.get(label, label) for label in counts.labels]
    physical_counts: Counter[str] = Counter()
    for name, count in zip(physical, counts.inner_counts[:-1].tolist(), strict=True):
        physical_counts[name] += count
    if logical_limit is not None:
        yield "\nLogical Model Counts:"
        yield "       Label   LCount   PCount"
        logical = counts.counts().tolist()
        for place in sorted(range(len(logical)), key=lambda place: (logical[place], -place)):
            if logical[place] <= logical_limit:
                yield f"{counts.labels[place]:>12} {logical[place]:8} {physical_counts[physical[place]]:8}"
    if physical_limit is not None:
        yield "\nPhysical Model Counts:"
        yield "       Label   PCount"
        rare = table_order((name for name, count in physical_counts.items() if count <= physical_limit), str)
        for name in sorted(rare, key=lambda name: (physical_counts[name], -counts.ids.get(name, -1))):
            yield f"{name:>12} {physical_counts[name]:8}"
    yield ""
