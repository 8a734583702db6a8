"""The report's tables."""

from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean

from hkutools.evaluation.report.bootstrap import Difference
from hkutools.evaluation.report.markup import Cell, table
from hkutools.evaluation.report.systems import System
from hkutools.evaluation.results import (
    mean_weights,
    parse_condition,
    summary_columns,
    unseen_speaker_columns,
    word_error_rate,
)

MATRIX_WORDS = 25


def _rate(system: System, tests: Iterable[str]) -> float | None:
    rates = [word_error_rate(system.counts[test]) for test in tests]
    return fmean(rates) if rates else None


def _formatted(rate: float | None) -> str:
    return "" if rate is None else f"{rate:.2f}"


def summary(systems: Sequence[System]) -> str:
    """The table of WERs, with a row for each system. All the systems must have the same test sets."""
    columns = summary_columns(systems[0].counts, "set {}")
    best = min(system.mean for system in systems)
    rows: list[list[str | Cell]] = [
        [
            s.name,
            *(_formatted(_rate(s, tests)) for tests in columns.values()),
            Cell(_formatted(s.mean), strong=s.mean == best),
        ]
        for s in systems
    ]
    new = [unseen_speaker_columns(system.unseen_speakers, system.counts) for system in systems]
    titles = max(new, key=len)
    for row, rates in zip(rows, new, strict=True):
        row += (_formatted(rates.get(title)) for title in titles)
    return table(["system", *columns, "mean", *titles], rows)


def comparisons(found: Sequence[Difference]) -> str:
    """The table of differences: each pair of systems, its confidence interval, and whether that excludes zero."""
    rows = []
    for system, against, low, high, utterances in found:
        change = system.mean - against.mean
        verdict = "better" if high < 0 else "worse" if low > 0 else "no clear difference"
        relative = f"{change / against.mean:+.1%}" if against.mean else ""
        interval = f"{low:+.2f} to {high:+.2f}"
        rows.append([system.name, against.name, f"{change:+.2f}", interval, relative, str(utterances), verdict])
    return table(["system", "against", "points", "95% interval", "relative", "utterances", "verdict"], rows, (0, 1, 6))


def noise_by_snr(system: System) -> str:
    """A system's table of WER by noise and SNR, or "" if no test set is named SET_NOISE_SNR."""
    named = {condition: test for test in system.counts if (condition := parse_condition(test))}
    snrs = sorted({condition.snr for condition in named}, reverse=True)
    counted = mean_weights(system.counts)
    rows = []
    for group in sorted({condition.group for condition in named}):
        whole = {condition: test for condition, test in named.items() if condition.group == group}
        noises = sorted({condition.noise for condition in whole})
        parts = [(noise, False, {c: test for c, test in whole.items() if c.noise == noise}) for noise in noises]
        for name, strong, members in parts + [("all", True, whole)] * (len(noises) > 1):
            rates = [_rate(system, (test for c, test in members.items() if c.snr == snr)) for snr in snrs]
            rates.append(_rate(system, (test for test in members.values() if test in counted)))
            cells = (Cell(_formatted(rate), (rate or 0) / 60, strong) for rate in rates)
            rows.append([Cell(group, strong=strong), Cell(name, strong=strong), *cells])
    return table(["set", "noise", *(f"{snr} dB" for snr in snrs), "mean"], rows, (0, 1)) if rows else ""


def confusion_matrix(system: System) -> str:
    """A system's word confusion matrix. In a large vocabulary, the words with the fewest errors are pooled."""
    involved: Counter[str] = Counter()
    for (wanted, got), count in system.confusions.items():
        for word in (wanted, got):
            if word is not None:
                involved[word] += count * (wanted != got)
    words = sorted(sorted(involved, key=lambda word: (-involved[word], word))[:MATRIX_WORDS])
    others = ["(others)"] * (len(involved) > len(words))
    index: dict[str | None, int] = {word: at for at, word in enumerate(words)}
    index[None] = gap = len(words) + len(others)
    right: Counter[int] = Counter()
    wrong: Counter[tuple[int, int]] = Counter()
    for (wanted, got), count in system.confusions.items():
        row, column = index.get(wanted, len(words)), index.get(got, len(words))
        if wanted == got:
            right[row] += count
        else:
            wrong[row, column] += count
    most = max(wrong.values(), default=1)

    def cell(row: int, column: int) -> Cell:
        if row == column < len(words):
            return Cell(str(right[row]), strong=True)
        return Cell(str(wrong[row, column] or ""), (wrong[row, column] / most) ** 0.5)

    rows = [
        [Cell(name), *(cell(row, column) for column in range(gap + 1))]
        for row, name in enumerate([*words, *others, "(inserted)"])
    ]
    return table(["reference", *words, *others, "(deleted)"], rows)
