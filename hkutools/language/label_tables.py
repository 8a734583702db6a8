"""Tables of label counts and durations, in the layout of HLStats."""

from collections import Counter
from collections.abc import Iterator, Mapping

from hkutools.language.label_counts import LabelCounts
from hkutools.model.order import table_order


def duration_table(counts: LabelCounts) -> Iterator[str]:
    """Yield the lines of a table of each label's count and its mean, least and greatest duration in milliseconds."""
    yield "\nDuration Statistics:"
    yield "       Label   Count  AveDur  MinDur  MaxDur"
    for index, count in enumerate(counts.counts().tolist()):
        line = f"{counts.labels[index]:>12} {count:7}"
        if count and index not in (counts.start, counts.end):
            line += f"{counts.total_ms[index] / count:8.1f}"
            line += f"{counts.shortest_ms[index]:8.1f}{counts.longest_ms[index]:8.1f}"
        yield line
    yield ""


def count_tables(
    counts: LabelCounts, physical_of: Mapping[str, str], logical_limit: int | None, physical_limit: int | None
) -> Iterator[str]:
    """Yield tables of the logical and physical models whose counts are within the limits, the rarest first."""
    physical = [physical_of.get(label, label) for label in counts.labels]
    physical_counts: Counter[str] = Counter()
    for name, count in zip(physical, counts.inner_counts[:-1].tolist(), strict=True):
        physical_counts[name] += count
    if logical_limit is not None:
        yield "\nLogical Model Counts:"
        yield "       Label   LCount   PCount"
        logical = counts.counts().tolist()
        for index in sorted(range(len(logical)), key=lambda index: (logical[index], -index)):
            if logical[index] <= logical_limit:
                yield f"{counts.labels[index]:>12} {logical[index]:8} {physical_counts[physical[index]]:8}"
    if physical_limit is not None:
        yield "\nPhysical Model Counts:"
        yield "       Label   PCount"
        rare = table_order((name for name, count in physical_counts.items() if count <= physical_limit), str)
        for name in sorted(rare, key=lambda name: (physical_counts[name], -counts.ids.get(name, -1))):
            yield f"{name:>12} {physical_counts[name]:8}"
    yield ""
