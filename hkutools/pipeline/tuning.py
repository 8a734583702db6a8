"""Choosing the LM scale and the penalty: the word errors of lattices' best paths over a grid of the two."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from hkutools.errors import HkuError, UsageError, log
from hkutools.evaluation.scoring.alignment import Counts, total
from hkutools.evaluation.scoring.results import Matching, Scorer
from hkutools.formats.labels.store import LabelStore, Transcript
from hkutools.pipeline.lattices import Rescored, Setting

MAX_SETTINGS = 10_000


class Grid:
    """An accumulator of errors. Ask for its `settings` in `lattices.Wanted`, and add each utterance's result."""

    def __init__(
        self,
        scales: Sequence[float],
        penalties: Sequence[float],
        references: LabelStore,
        matching: Matching | None = None,
    ) -> None:
        self.scales = sorted(set(scales))
        self.penalties = sorted(set(penalties))
        if not 0 < len(self.scales) * len(self.penalties) <= MAX_SETTINGS:
            raise UsageError(f"a grid has from 1 to {MAX_SETTINGS:,} settings; take longer steps")
        self.settings: list[Setting] = list(itertools.product(self.scales, self.penalties))
        self.counts = [Counts()] * len(self.settings)
        self._scorer = Scorer(references, matching)

    def add(self, result: Rescored) -> None:
        """Count an utterance's errors under each setting, as score does."""
        strings = list(dict.fromkeys(result.words_by_setting))
        scored = self._scorer.score_all((result.name, Transcript.of(words, result.name)) for words in strings)
        counts_of = {words: one.counts for words, one in zip(strings, scored, strict=True)}
        pairs = zip(self.counts, result.words_by_setting, strict=True)
        self.counts = [total([counts, counts_of[words]]) for counts, words in pairs]

    def best(self) -> int:
        """The place of the setting with the fewest errors. A tie goes to the one with the best neighbours."""
        errors = np.array([counts.errors for counts in self.counts]).reshape(len(self.scales), -1)
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(errors, 1, mode="edge"), (3, 3))
        rows, columns = np.indices(errors.shape)
        off_centre = np.hypot(rows - rows.mean(), columns - columns.mean())
        return int(np.lexsort((off_centre.ravel(), windows.sum(axis=(2, 3)).ravel(), errors.ravel()))[0])

    def table(self) -> Iterator[str]:
        """Tab-separated lines: a header, one for each setting, and the best again."""
        if not self.counts[0].words:
            raise HkuError("the references have no words, so there is no error rate to compare")
        best = self.best()
        for name, value, tried in zip(
            ("scale", "penalty"), self.settings[best], (self.scales, self.penalties), strict=True
        ):
            if len(tried) > 2 and value in (tried[0], tried[-1]):
                log.warning("the best %s, %g, is at the edge of the grid; one beyond may be better", name, value)
        yield "setting\tscale\tpenalty\twords\tsub\tdel\tins\twer"
        yield from (self._line("tried", place) for place in range(len(self.settings)))
        yield self._line("best", best)

    def _line(self, title: str, place: int) -> str:
        counts = self.counts[place]
        scale, penalty = self.settings[place]
        errors = f"{counts.substitutions}\t{counts.deletions}\t{counts.insertions}"
        return f"{title}\t{scale:.10g}\t{penalty:.10g}\t{counts.words}\t{errors}\t{counts.wer:.2f}"
