"""Small tables that compare systems: a grid of their WERs, and the gain of each ingredient over its control."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

from hkutools.errors import HkuError, did_you_mean
from hkutools.evaluation.results import Results, mean_wer, summary_columns, word_error_rate
from hkutools.formats.text import read_text
from hkutools.language.word_alignment import Counts


def wer_grid(
    results: Results, columns: Mapping[str, str], rows: Sequence[str] = (), group: str | None = None
) -> tuple[str, list[list[str]]]:
    """A title, and a row of WERs for each of `rows`. A cell is that of the system named ROW + SUFFIX, or "-".

    `columns` maps each heading to its suffix. Without `rows`, every system with one of the suffixes has a row.
    A cell is the mean over the test sets of `group`, such as Aurora's set A, if there are any, and otherwise over all.
    """
    suffixes = sorted(columns.values(), key=len, reverse=True)
    stems = (next((s.removesuffix(end) for end in suffixes if s.endswith(end)), None) for s in results)
    rows = rows or list(dict.fromkeys(filter(None, stems)))
    for row in rows:
        if not any(row + suffix in results for suffix in suffixes):
            raise HkuError(f"there are no results for {row}{did_you_mean(row, results)}")
    if not rows:
        raise HkuError(f"no system's name ends in {' or '.join(suffixes)}")
    by_group = group is not None and all(group in summary_columns(counts) for counts in results.values())

    def rate(counts: Mapping[str, Counts]) -> float:
        if by_group:
            return fmean(word_error_rate(counts[test]) for test in summary_columns(counts)[str(group)])
        return mean_wer(counts)

    def cell(system: str) -> str:
        return f"{rate(results[system]):.2f}" if system in results else "-"

    title = f"WER in %, set {group}" if by_group else "Mean WER in %"
    return title, [[row, *(cell(row + suffix) for suffix in columns.values())] for row in rows]


def ablation_rows(work: Path, comparisons: Sequence[tuple[str, str, str]]) -> list[list[str]]:
    """A header, and for each (ingredient, system, control) both WERs on dev and the relative change."""
    wers = {system: _read_wer(work / f"dev-{system}/dev.wer") for _, *systems in comparisons for system in systems}
    rows = [["ingredient", "system", "control", "dev_wer", "control_wer", "change"]]
    for ingredient, system, control in comparisons:
        change = 100 * (wers[system] / wers[control] - 1) if wers[control] else 0
        rows.append([ingredient, system, control, f"{wers[system]:.2f}", f"{wers[control]:.2f}", f"{change:+.1f}%"])
    return rows


def _read_wer(path: Path) -> float:
    text = read_text(path).strip()
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", text):
        raise HkuError("expected one word error rate, such as 12.34", path)
    return float(text)
