"""Many transcripts as flat lists, for the commands that only count labels."""

import codecs
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.bulk_text.spans import Spans
from hkutools.formats.compression import read_expanded
from hkutools.formats.labels.dialects import AS_WRITTEN, LabelReading
from hkutools.formats.labels.mlf import HEADER, Entry
from hkutools.formats.labels.store import LabelStore, Transcript
from hkutools.formats.text import encode_text

_BATCH = 500  # transcripts
_CHUNK_BYTES = 2**18
_HEADER = encode_text(HEADER + "\n")
_ENTRY_END = b"\n.\n"
_NEEDS_PARSING = b"\0\t\v\f\r\x1a\\"
_STARTS_NAME = ~np.isin(np.arange(256), list(b"\"'/#+-.0123456789 \n"))
_STARTS_BARE_NAME = _STARTS_NAME | np.isin(np.arange(256), list(b"+-0123456789"))
_NEWLINE, _SPACE, _QUOTE, _STOP = b'\n ".'


class LabelRun(NamedTuple):
    """A batch of transcripts as flat lists: the first level of each one's first alternative, concatenated."""

    names: list[str]
    lengths: list[int]  # the number of labels in each transcript
    durations: Floats | None = None  # each label's duration in 100 ns; 0 without times, and None if no label has them

    @staticmethod
    def of(transcripts: Iterable[Transcript]) -> LabelRun:
        """Flatten transcripts that have been parsed."""
        lists = [transcript.labels for transcript in transcripts]
        labels = [label for one in lists for label in one]
        durations = [0 if label.start is None or label.end is None else label.end - label.start for label in labels]
        return LabelRun([label.name for label in labels], list(map(len, lists)), np.array(durations, np.float64))


def read_label_runs(paths: Sequence[str], store: LabelStore) -> Iterator[LabelRun]:
    """The transcripts in these MLFs and label files. `store` may hold some of the label files."""
    waiting: list[Entry] = []
    for path in paths:
        done = 0
        if store.reading == AS_WRITTEN and os.path.isfile(path) and os.path.getsize(path) > _CHUNK_BYTES:
            for run in _plain_runs(read_expanded(path)):
                if run is None:
                    break
                done += len(run.lengths)
                yield run
            else:
                continue
        waiting += [entry for _, entry in store.entries(path)[done:]]
        if len(waiting) >= _BATCH:
            yield from label_runs(waiting, store.reading)
            waiting = []
    yield from label_runs(waiting, store.reading)


def label_runs(entries: Iterable[Entry], reading: LabelReading = AS_WRITTEN) -> Iterator[LabelRun]:
    """The transcripts of these entries, a batch at a time."""
    remaining = iter(entries)
    while batch := list(islice(remaining, _BATCH)):
        text = "".join('""\n' + entry.text.rstrip("\n") + "\n.\n" for entry in batch)
        run = _plain_run(encode_text(text)) if reading == AS_WRITTEN else None
        if run is None or len(run.lengths) != len(batch):
            run = LabelRun.of(entry.parse(reading) for entry in batch)
        yield run


def _plain_runs(mlf: bytes) -> Iterator[LabelRun | None]:
    """Parse an MLF in chunks by the fast path. None means that the rest needs the general parser."""
    if not mlf.startswith(_HEADER):
        yield None
        return
    start = len(_HEADER)
    while start < len(mlf):
        found = mlf.find(_ENTRY_END, start + _CHUNK_BYTES)
        stop = len(mlf) if found < 0 else found + len(_ENTRY_END)
        yield _plain_run(mlf[start:stop])
        start = stop


def _plain_run(text: bytes) -> LabelRun | None:
    """Vectorised parsing of MLF entries whose labels are all a bare name, or all start with two times and a name."""
    if not text.endswith(_ENTRY_END) or any(byte in text for byte in _NEEDS_PARSING):
        return None
    if not text.isascii() and codecs.BOM_UTF8 in text:
        return None
    data = np.frombuffer(text, np.uint8)
    gaps = np.flatnonzero((data == _SPACE) | (data == _NEWLINE))
    last_gaps = np.flatnonzero(data[gaps] == _NEWLINE)
    first_gaps = np.append(0, last_gaps[:-1] + 1)
    line_stops = gaps[last_gaps]
    line_starts = np.append(0, line_stops[:-1] + 1)
    spaces = last_gaps - first_gaps

    closers = np.flatnonzero((data[line_starts] == _STOP) & (line_stops == line_starts + 1))
    patterns = np.append(0, closers[:-1] + 1)
    is_quoted = (data[line_starts[patterns]] == _QUOTE) & (data[line_stops[patterns] - 1] == _QUOTE)
    if not is_quoted.all() or spaces[patterns].any():
        return None
    is_label = np.ones(len(line_starts), bool)
    is_label[patterns] = is_label[closers] = False
    lengths = (closers - patterns - 1).tolist()
    starts, spaces, first_gaps = line_starts[is_label], spaces[is_label], first_gaps[is_label]

    if not spaces.any():
        is_plain = _STARTS_BARE_NAME[data[starts]].all()
        return LabelRun(_names(data, starts, line_stops[is_label]), lengths) if is_plain else None
    if spaces.min() < 2:
        return None
    after_start, after_end, after_name = (gaps[first_gaps + field] for field in range(3))
    spans = Spans(text)
    start_times = spans.whole_numbers(starts, after_start)
    end_times = spans.whole_numbers(after_start + 1, after_end)
    if min(start_times.min(), end_times.min()) < 0 or not _STARTS_NAME[data[after_end + 1]].all():
        return None
    return LabelRun(_names(data, after_end + 1, after_name), lengths, (end_times - start_times).astype(np.float64))


def _names(data: Ints, starts: Ints, stops: Ints) -> list[str]:
    sizes = stops - starts + 1  # with the gap after each
    ends = np.cumsum(sizes)
    gathered = data[np.repeat(stops + 1 - ends, sizes) + np.arange(sizes.sum())]
    gathered[ends - 1] = _NEWLINE
    return gathered.tobytes().decode("utf-8", "surrogateescape").split("\n")[:-1]
