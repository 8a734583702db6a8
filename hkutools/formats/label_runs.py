"""Many transcripts as flat lists, for the commands that only count labels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.label_formats import AS_WRITTEN, LabelReading
from hkutools.formats.labels import LabelStore, Transcript
from hkutools.formats.mlf import Entry
from hkutools.formats.spans import Spans
from hkutools.formats.text import encode_text

_BATCH = 500  # transcripts
_NEEDS_PARSING = "\\\"/\t\f\v"
_STARTS_NAME = ~np.isin(np.arange(256), list(b"'+-.0123456789 \n"))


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
    """A short cut for entries whose lines are all a bare name, or all start with two times and a name."""
    bodies = [entry.text.strip("\n") for entry in entries]
    text = "\n".join(filter(None, bodies))
    if not text or any(sign in text for sign in _NEEDS_PARSING):
        return None
    lengths = [body.count("\n") + 1 if body else 0 for body in bodies]
    if " " in text:
        return _timed_run(encode_text(text + "\n"), lengths)
    if "\n\n" in text or text.startswith("'") or ("'" in text and "\n'" in text):
        return None
    return LabelRun(text.split("\n"), lengths)


def _timed_run(text: bytes, lengths: list[int]) -> LabelRun | None:
    data = np.frombuffer(text, np.uint8)
    gaps = np.flatnonzero((data == ord(" ")) | (data == ord("\n")))
    last_gaps = np.flatnonzero(data[gaps] == ord("\n"))
    first_gaps = np.append(0, last_gaps[:-1] + 1)
    if (last_gaps - first_gaps < 2).any():
        return None
    line_starts = np.append(0, gaps[last_gaps[:-1]] + 1)
    after_start, after_end, after_name = (gaps[first_gaps + field] for field in range(3))
    spans = Spans(text)
    starts = spans.whole_numbers(line_starts, after_start)
    ends = spans.whole_numbers(after_start + 1, after_end)
    if min(starts.min(), ends.min()) < 0 or not _STARTS_NAME[data[after_end + 1]].all():
        return None
    # Each name is taken with the space before it.
    sizes = after_name - after_end
    name_bytes = data[np.repeat(after_name - np.cumsum(sizes), sizes) + np.arange(sizes.sum())]
    names = name_bytes.tobytes().decode("utf-8", "surrogateescape").split(" ")[1:]
    return LabelRun(names, lengths, (ends - starts).astype(np.float64))
