"""Many transcripts as flat lists, for the commands that only count labels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.label_formats import AS_WRITTEN, LabelReading
from hkutools.formats.labels import LabelStore, Transcript
from hkutools.formats.mlf import Entry

_BATCH = 1000  # transcripts
_NEEDS_PARSING = ("\\", '"', "\n'", " '", "///", "\t", "\f", "\v", "\n\n")
_TIMED = re.compile(r"\n([0-9]{1,18}) +([0-9]{1,18}) +([^-+.0-9 \n][^ \n]*)")


class LabelRun(NamedTuple):
    """The first level of the first alternative of some transcripts, end to end."""

    names: list[str]
    lengths: list[int]  # of each transcript
    durations: Floats | None = None  # of each label, in 100 ns; 0 without times, and None if no label has them

    @staticmethod
    def of(transcripts: Iterable[Transcript]) -> LabelRun:
        """The run of transcripts that have been parsed."""
        lists = [transcript.labels for transcript in transcripts]
        labels = [label for one in lists for label in one]
        durations = [0 if label.start is None or label.end is None else label.end - label.start for label in labels]
        return LabelRun([label.name for label in labels], list(map(len, lists)), np.array(durations, np.float64))


def read_label_runs(paths: Sequence[str], store: LabelStore) -> Iterator[LabelRun]:
    """The transcripts in these MLFs and label files. `store` may hold some of the label files."""
    return label_runs((entry for path in paths for _, entry in store.entries(path)), store.reading)


def label_runs(entries: Iterable[Entry], reading: LabelReading = AS_WRITTEN) -> Iterator[LabelRun]:
    """The transcripts of these entries, a batch at a time."""
    remaining = iter(entries)
    while batch := list(islice(remaining, _BATCH)):
        run = _plain_run(batch) if reading == AS_WRITTEN else None
        yield run or LabelRun.of(entry.parse(reading) for entry in batch)


def _plain_run(entries: list[Entry]) -> LabelRun | None:
    """A short cut for entries whose lines are all a bare name, or all two times and a name."""
    bodies = [entry.text.strip("\n") for entry in entries]
    text = "".join(f"\n{body}" for body in bodies if body)
    if any(sign in text for sign in _NEEDS_PARSING):
        return None
    lengths = [body.count("\n") + 1 if body else 0 for body in bodies]
    if " " not in text:
        return LabelRun(text.split("\n")[1:], lengths)
    # Splitting gives what lies between the matches, and then each one's three groups.
    pieces = _TIMED.split(text)
    if len(pieces) != 4 * sum(lengths) + 1:
        return None
    starts, ends = (np.fromstring(" ".join(pieces[group::4]), np.int64, sep=" ") for group in (1, 2))
    return LabelRun(pieces[3::4], lengths, (ends - starts).astype(np.float64))
