"""The HTML report and its sections. A section whose data are absent says so."""

import base64
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from hkutools.errors import HkuError
from hkutools.evaluation.report import plots, tables
from hkutools.evaluation.report.bootstrap import RESAMPLES, differences
from hkutools.evaluation.report.markup import collapsible, document, element, escaped, note, table
from hkutools.evaluation.report.systems import System, best_of, comparable, prefixes, read_systems
from hkutools.evaluation.report.training import TrainingHistory

_NO_CONDITIONS = "no test set is named SET_NOISE_SNR"
# Each plot's title, its caption, and what is missing if it cannot be drawn.
_PLOTS = {
    "snr": (
        "WER against SNR",
        "Each point is the mean over the set's noises. A system that lacks some of them has no point there.",
        _NO_CONDITIONS,
    ),
    "likelihood": (
        "Likelihood in training",
        "Each point is measured before an update: of the mapping if it is open, and otherwise of the HMMs.",
        "there is no biases-*/metrics.json or hmms-*/metrics.json",
    ),
    "mce": (
        "MCE loss by epoch",
        "Open points are epochs that trained the mapping, and the others trained the HMMs alone.",
        "no stage's metrics.json has MCE epochs",
    ),
}


def _with_heading(heading: str, content: str) -> str:
    return f"{element('p', heading)}\n{content}" if heading else content


class Report:
    """The results in some WORK folders, as a page or as single plots."""

    def __init__(self, works: Sequence[Path]) -> None:
        self.works = list(zip(works, prefixes(works), strict=True))

    @cached_property
    def systems(self) -> list[System]:
        """The systems of all the WORK folders."""
        return [system for work in self.works for system in read_systems(*work)]

    @cached_property
    def histories(self) -> list[TrainingHistory]:
        """The training metrics of each WORK folder."""
        return [TrainingHistory(*work) for work in self.works]

    @cached_property
    def groups(self) -> list[tuple[str, list[System]]]:
        """The systems that share test sets, each group with its heading."""
        return comparable(self.systems)

    def plot(self, name: str, form: str) -> bytes:
        """The plot called `name` (snr, likelihood or mce), as the bytes of an svg or png file."""
        plots.require_matplotlib()
        drawing = self._drawing(name)
        if drawing is None:
            raise HkuError(f"cannot draw the {name} plot: {_PLOTS[name][2]}")
        return plots.render(drawing, form)

    def page(self, with_plots: bool = True) -> str:
        """The whole report as HTML."""
        if with_plots:
            plots.require_matplotlib()
        names = (prefix[:-1] or os.path.basename(os.path.abspath(work)) for work, prefix in self.works)
        parts = [*self._rates(), *self._differences(), *self._noises()]
        for name in _PLOTS:
            parts += self._figure(name, with_plots)
        return document(f"Results of {', '.join(names)}", [*parts, *self._classes(), *self._confusions()])

    def _drawing(self, name: str) -> plots.Drawing | None:
        if name == "snr":
            return plots.wer_by_snr(self.systems)
        if name == "likelihood":
            curves = [curve for history in self.histories for curve in history.likelihood_curves()]
            return plots.learning_curves(curves, 0, "updates so far", "log likelihood per frame")
        curves = [curve for history in self.histories for curve in history.loss_curves()]
        return plots.learning_curves(curves, 1, "epoch", "loss on the training set")

    def _rates(self) -> Iterator[str]:
        yield element("h2", "Word error rate")
        yield element(
            "p",
            "In per cent. The mean is Aurora's: over 0 to 20 dB, with sets A, B and C weighted 2:2:1. "
            "Without such sets, every test counts alike. "
            "Columns marked new count only the speakers who are not in training.",
        )
        for heading, systems in self.groups:
            yield _with_heading(heading, tables.summary(systems))

    def _differences(self) -> Iterator[str]:
        yield element("h2", "Differences between systems")
        if found := [(heading, pairs) for heading, systems in self.groups if (pairs := differences(systems))]:
            yield element(
                "p",
                f"The change in the mean WER, with a paired bootstrap interval from {RESAMPLES:,} resamples of the "
                "utterances. Each is drawn with all its noisy versions. The interval holds for these speakers and "
                "noises, and is not widened for the number of comparisons.",
            )
            yield from (_with_heading(heading, tables.comparisons(pairs)) for heading, pairs in found)
        else:
            yield note("Left out: this needs the output of two systems on the same two or more utterances.")
        yield from (note(f"{s.name} is left out: {s.absent}.") for s in self.systems if s.absent)

    def _noises(self) -> Iterator[str]:
        yield element("h2", "WER by noise and SNR")
        found = [(system, rows) for system in self.systems if (rows := tables.noise_by_snr(system))]
        if not found:
            yield note(f"Left out: {_NO_CONDITIONS}.")
            return
        best = best_of([system for system, _ in found])
        yield from (collapsible(system.name, rows, system is best) for system, rows in found)

    def _figure(self, name: str, with_plots: bool) -> Iterator[str]:
        title, caption, lacking = _PLOTS[name]
        yield element("h2", title)
        drawing = self._drawing(name)
        if drawing is None:
            yield note(f"Left out: {lacking}.")
        elif not with_plots:
            yield note("Left out by --tables-only. For plots, install the extra 'report' and run hku report WORK.")
        else:
            yield element("p", caption)
            data = base64.b64encode(plots.render(drawing)).decode()
            yield f'<img alt="{escaped(title)}" src="data:image/svg+xml;base64,{data}">'

    def _classes(self) -> Iterator[str]:
        yield element("h2", "What each environment class holds")
        found = [stage for history in self.histories for stage in history.class_tables().items()]
        for index, (name, rows) in enumerate(found):
            cells = [list(map(str, row)) for row in rows]
            yield collapsible(
                name, table(["class", "utterances", "frames", "components", "holds"], cells, (0, 4)), not index
            )
        if not found:
            yield note("Left out: no stage's metrics.json has env-cluster's classes.")

    def _confusions(self) -> Iterator[str]:
        yield element("h2", "Confusion matrix")
        found = [system for system in self.systems if system.confusions]
        if not found:
            yield note("Left out: no system has a test.mlf that gives its results.")
            return
        yield element(
            "p",
            "Reference words (rows) and hypothesised words (columns), over the tests that count in the mean. "
            f"Beyond {tables.MATRIX_WORDS} words, those in the fewest errors are pooled, and only their errors shown.",
        )
        best = best_of(found)
        yield from (collapsible(system.name, tables.confusion_matrix(system), system is best) for system in found)
