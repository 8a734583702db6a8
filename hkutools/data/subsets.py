"""Subsets of scripts (lists of files) by transcript, speaker, condition or length, and changes of their folders."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from hkutools.errors import HkuError, did_you_mean, log
from hkutools.features.reader import FeatureReader
from hkutools.formats.labels.mlf import PatternIndex, split_entries
from hkutools.formats.labels.store import output_name
from hkutools.formats.lists.conditions import read_conditions
from hkutools.formats.lists.script import Source
from hkutools.formats.text import read_lines, read_text, split_names

Row = Sequence[Source]  # the files on one line of a script; the last stands for the utterance


@dataclass(frozen=True)
class Criteria:
    """What an utterance must satisfy to be selected. Every criterion that is set must hold."""

    mlf: str | None = None  # it has an entry in this MLF
    table: str | None = None  # the utt2spk or table of conditions that gives its value, for the three below
    values: Collection[str] = ()  # its value is one of these
    values_of: Sequence[Source] | None = None  # its value is that of one of these utterances
    rarer_than: float | None = None  # its value has under this share of the lines that the commonest value has


def select(rows: Sequence[Row], criteria: Criteria, invert: bool = False) -> list[Row]:
    """The rows that meet the criteria, or with `invert` those that do not, in their order."""
    utterances = [row[-1] for row in rows]
    tests = []
    if criteria.mlf is not None:
        tests.append(_in_mlf(utterances, criteria.mlf))
    if criteria.table is not None:
        wanted = _wanted_values(criteria, criteria.table)
        tests.append([value in wanted for value in read_conditions(criteria.table, utterances)])
    return [row for row, *passed in zip(rows, *tests, strict=True) if all(passed) != invert]


def _in_mlf(utterances: Sequence[Source], mlf: str) -> list[bool]:
    index = PatternIndex(entry.pattern for entry in split_entries(read_text(mlf), mlf))
    found = [any(index.matches(output_name(one.name, None, ext)) for ext in ("lab", "rec")) for one in utterances]
    if utterances and not any(found):
        log.warning("%s: no entry matches any of the files, such as %s", mlf, utterances[0].name)
    return found


def _wanted_values(criteria: Criteria, table: str) -> set[str]:
    counts = Counter(split_names(line)[-1] for _, line in read_lines(table))
    wanted = set(counts)
    if criteria.values:
        for value in criteria.values:
            if value not in counts:
                raise HkuError(f"no line has the value {value}{did_you_mean(value, counts)}", table)
        wanted &= set(criteria.values)
    if criteria.values_of is not None:
        wanted &= set(read_conditions(table, criteria.values_of))
    if criteria.rarer_than is not None:
        limit = criteria.rarer_than * max(counts.values(), default=0)
        wanted = {value for value in wanted if counts[value] < limit}
    return wanted


def frame_counts(utterances: Sequence[Source], reader: FeatureReader) -> list[int]:
    """The number of frames in each utterance."""
    return [len(reader.read(utterance).data) for utterance in utterances]


def shortest(rows: Sequence[Row], frames: int, reader: FeatureReader) -> list[Row]:
    """The shortest utterances, shortest first, up to the one that brings their total length to `frames`."""
    lengths = frame_counts([row[-1] for row in rows], reader)
    chosen, total = [], 0
    for length, row in sorted(zip(lengths, rows, strict=True), key=lambda pair: (pair[0], pair[1][-1].name)):
        if total >= frames:
            break
        chosen.append(row)
        total += length
    return chosen


def relocate(rows: Sequence[Row], old: str, new: str) -> list[Row]:
    """The rows with each path under the folder `old` moved under `new`."""
    old, new = old.rstrip("/") + "/", new.rstrip("/") + "/"

    def moved(path: str) -> str:
        return new + path.removeprefix(old) if path.startswith(old) else path

    if rows and not any(source.path.startswith(old) for row in rows for source in row):
        raise HkuError(f"no path starts with {old}; the first line has {' '.join(one.path for one in rows[0])}")
    return [[replace(one, name=moved(one.name), path=moved(one.path)) for one in row] for row in rows]
