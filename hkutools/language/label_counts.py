"""Counts, durations and bigram counts of labels, as HLStats gathers them."""

from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.labels.runs import LabelRun
from hkutools.formats.text import encode_text

_MILLISECOND = 10_000  # in the units of labels
_MAX_PENDING = 2**23  # pairs that wait to be counted


class Pairs(NamedTuple):
    """Bigram counts, sorted by label ids. A label that is not in the list has the id after the last."""

    first: Ints
    second: Ints
    counts: Ints


class LabelCounts:
    """An accumulator of label statistics. `labels` is the start mark, the others in byte order, and the end mark.

    Every transcript counts as having each mark once at its ends, whether or not it is written.
    """

    def __init__(self, labels: Iterable[str], start: str, end: str, with_pairs: bool) -> None:
        others = sorted(set(labels) - {start, end}, key=encode_text)
        self.labels = list(dict.fromkeys([start, *others, end]))
        self.ids = {label: index for index, label in enumerate(self.labels)}
        self.start = self.ids[start]
        self.end = self.ids[end]
        self.transcripts = 0
        self.unlisted: dict[str, None] = {}  # in order of appearance
        size = len(self.labels) + 1
        self.inner_counts = np.zeros(size, np.int64)  # without the marks at the ends
        self.total_ms = np.zeros(size)
        self.shortest_ms = np.full(size, np.inf)
        self.longest_ms = np.zeros(size)
        self._with_pairs = with_pairs
        self._pair_keys: Ints = np.zeros(0, np.int64)
        self._pair_counts: Ints = np.zeros(0, np.int64)
        self._pending: list[Ints] = []

    def add(self, run: LabelRun) -> None:
        """Accumulate a batch of transcripts."""
        unlisted = len(self.labels)
        label = np.fromiter(map(self.ids.get, run.names, repeat(unlisted)), np.int64, len(run.names))
        self.unlisted.update(dict.fromkeys(run.names[at] for at in np.flatnonzero(label == unlisted).tolist()))
        lengths = np.array(run.lengths, np.int64)
        stops = np.cumsum(lengths)
        firsts, lasts = (stops - lengths)[lengths > 0], (stops - 1)[lengths > 0]
        inner = np.ones(len(label), bool)
        inner[firsts[label[firsts] == self.start]] = False
        inner[lasts[label[lasts] == self.end]] = False

        self.transcripts += len(lengths)
        self.inner_counts += np.bincount(label[inner], minlength=unlisted + 1)
        durations = np.zeros(len(label)) if run.durations is None else run.durations / _MILLISECOND
        self._add_durations(label[inner], durations[inner])
        if self._with_pairs:
            is_word = (label != self.start) & (label != self.end)
            self._add_pairs(label[is_word], np.append(0, np.cumsum(is_word))[np.append(0, stops)])

    def _add_durations(self, label: Ints, durations: Floats) -> None:
        self.total_ms += np.bincount(label, durations, len(self.total_ms))
        np.minimum.at(self.shortest_ms, label, durations)
        np.maximum.at(self.longest_ms, label, durations)

    def _add_pairs(self, words: Ints, bounds: Ints) -> None:
        first = np.insert(words, bounds[:-1], self.start)
        second = np.insert(words, bounds[1:], self.end)
        self._pending.append(first * len(self.inner_counts) + second)
        if sum(map(len, self._pending)) > _MAX_PENDING:
            self._count_pending()

    def _count_pending(self) -> None:
        if not self._pending:
            return
        keys, counts = np.unique(np.concatenate(self._pending), return_counts=True)
        if len(self._pair_keys):
            keys, which = np.unique(np.append(self._pair_keys, keys), return_inverse=True)
            counts = np.bincount(which, np.append(self._pair_counts, counts)).astype(np.int64)
        self._pair_keys = keys
        self._pair_counts = counts
        self._pending = []

    def counts(self) -> Ints:
        """The count (labels,) of each label, including the sentence marks."""
        counts = self.inner_counts[:-1].copy()
        counts[self.start] += self.transcripts
        counts[self.end] += self.transcripts
        return counts

    def pairs(self) -> Pairs:
        """The bigram counts. Sentence marks inside a transcript are skipped."""
        self._count_pending()
        first, second = np.divmod(self._pair_keys, len(self.inner_counts))
        return Pairs(first, second, self._pair_counts)
