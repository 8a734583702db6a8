"""The stage that tunes the LM scale and the word insertion penalty on lattices, by the errors of their best paths."""

from collections.abc import Iterator, Sequence

from hkutools.evaluation import tuning
from hkutools.evaluation.scoring.results import Matching, Scorer
from hkutools.formats.labels.store import LabelStore, Transcript
from hkutools.language.word_alignment import Counts, total
from hkutools.search.lattice.rescoring import Rescored


class Grid:
    """An accumulator of word errors for each pair of an LM scale and a word insertion penalty.

    Rescore each lattice with `settings`, and `add` the result.
    """

    def __init__(
        self,
        scales: Sequence[float],
        penalties: Sequence[float],
        references: LabelStore,
        matching: Matching | None = None,
    ) -> None:
        self.settings = tuning.grid(scales, penalties)
        self.counts = [Counts()] * len(self.settings)
        self._scorer = Scorer(references, matching)

    def add(self, result: Rescored) -> None:
        """Count one utterance's word errors under each setting."""
        strings = list(dict.fromkeys(result.words_by_setting))
        scored = self._scorer.score_all((result.name, Transcript.of(words, result.name)) for words in strings)
        counts_of = {words: one.counts for words, one in zip(strings, scored, strict=True)}
        pairs = zip(self.counts, result.words_by_setting, strict=True)
        self.counts = [total([counts, counts_of[words]]) for counts, words in pairs]

    def table(self) -> Iterator[str]:
        """Tab-separated lines: a header, one line for each setting, and the best setting again."""
        tuning.check_reference_words(self.counts[0].words)
        trials = [tuning.Trial(*setting, counts) for setting, counts in zip(self.settings, self.counts, strict=True)]
        return tuning.table(trials, tuning.best_of_grid(trials))
