"""The gain of kernel rescoring on a held-out noise and SNR, as in Tables 1 to 3 of Gales and Longworth (2008)."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from hkutools.errors import HkuError, did_you_mean, log
from hkutools.evaluation.results import (
    NoiseCondition,
    Results,
    format_columns,
    mean_weights,
    parse_condition,
    word_error_rate,
)
from hkutools.language.word_alignment import Counts


def _noisy_tests(counts: Mapping[str, Counts]) -> dict[str, NoiseCondition]:
    """The tests that count in the mean and are named SET_NOISE_SNR."""
    return {test: condition for test in mean_weights(counts) if (condition := parse_condition(test))}


def _by_noise(system: str, counts: Mapping[str, Counts]) -> str:
    named = _noisy_tests(counts)
    snrs = sorted({condition.snr for condition in named.values()}, reverse=True)
    groups: dict[str, list[str]] = {}
    for test, condition in named.items():
        groups.setdefault(f"{condition.group} {condition.noise}", []).append(test)

    def rate(tests: Sequence[str]) -> str:
        return f"{fmean(word_error_rate(counts[test]) for test in tests):.2f}" if tests else ""

    rows = [[f"{system}: WER in %", *(f"{snr} dB" for snr in snrs), "all"]]
    for name, tests in (groups | {"all": list(named)}).items():
        rows.append([name, *(rate([test for test in tests if named[test].snr == snr]) for snr in snrs), rate(tests)])
    return format_columns(rows)


def _rates(counts: Counts) -> list[float]:
    return [
        100 * n / max(counts.words, 1)
        for n in (counts.substitutions, counts.deletions, counts.insertions, counts.errors)
    ]


def held_out_tables(results: Results, pairs: Sequence[Sequence[str]], noise: str, snr: int) -> str:
    """Tables of WER by noise and SNR, and of the kinds of error, for each pair of a baseline and its rescoring."""
    systems = [system for pair in pairs for system in pair]
    for system in systems:
        if system not in results:
            raise HkuError(f"there are no results for {system}{did_you_mean(system, results)}")
    rows = [["Errors in %", "sets", "sub", "del", "ins", "all", "change"]]
    for before, after in pairs:
        if results[before].keys() != results[after].keys():
            raise HkuError(f"{before} and {after} cover different test sets, so they cannot be compared")
        named = _noisy_tests(results[before])
        groups = {
            noise: [test for test, condition in named.items() if condition.noise == noise],
            f"{snr} dB": [test for test, condition in named.items() if condition.snr == snr],
            "all": list(mean_weights(results[before])),
        }
        for name, tests in groups.items():
            if not tests:
                log.warning("no test set of %s has the condition %s, so its rows are left out", before, name)
                continue
            old, new = (
                [*map(fmean, zip(*(_rates(results[s][t]) for t in tests), strict=True))] for s in (before, after)
            )
            change = f"{new[-1] / old[-1] - 1:+.1%}" if old[-1] else ""
            for system, rates, last in ((before, old, ""), (after, new, change)):
                rows.append([f"{name}: {system}", str(len(tests)), *(f"{rate:.2f}" for rate in rates), last])
    grids = [_by_noise(system, results[system]) for system in systems if _noisy_tests(results[system])]
    return "\n\n".join([*grids, f"The SVMs never saw {noise} or {snr} dB.\n{format_columns(rows)}"])
