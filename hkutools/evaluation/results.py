"""A recipe's results: each system's errors on each test set, results.tsv, and Aurora's mean."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from hkutools.data.corpora.task import UNSEEN_SPEAKERS_LIST
from hkutools.errors import HkuError, did_you_mean, log
from hkutools.evaluation.hypotheses import Hypotheses, listed_names, task_utterances
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.text import read_lines, write_text
from hkutools.language.word_alignment import Counts, tally, total
from hkutools.runtime.files import is_stream

HEADER = ("system", "test", "words", "sub", "del", "ins", "wer")
SET_WEIGHTS = {"A": 2, "B": 2, "C": 1}
UNSEEN_SPEAKERS_RESULTS = "new-voices.tsv"  # beside results.tsv, and in its form

Results = Mapping[str, Mapping[str, Counts]]  # each system's counts on each test set


class NoiseCondition(NamedTuple):
    """The Aurora set, the noise and the SNR of a test set that is named SET_NOISE_SNR."""

    group: str
    noise: str
    snr: int


def parse_condition(test: str) -> NoiseCondition | None:
    """The parts of a test set's name such as A_babble_10, or None if it has another form."""
    match = re.fullmatch(r"([^_]+)_(.+)_(-?\d+)", test)
    return NoiseCondition(match[1], match[2], int(match[3])) if match else None


def mean_weights(tests: Iterable[str]) -> dict[str, float]:
    """Each test set's weight in Aurora's mean: 0 to 20 dB, with sets A, B and C as 2:2:1, or else all alike."""
    names = list(tests)
    groups: dict[str, list[str]] = {}
    for name in names:
        condition = parse_condition(name)
        if condition and condition.group in SET_WEIGHTS and 0 <= condition.snr <= 20:
            groups.setdefault(condition.group, []).append(name)
    if not groups:
        return dict.fromkeys(names, 1 / len(names))
    whole = sum(SET_WEIGHTS[group] for group in groups)
    return {name: SET_WEIGHTS[group] / whole / len(members) for group, members in groups.items() for name in members}


def word_error_rate(counts: Counts) -> float:
    """The word error rate in per cent."""
    return 100 * counts.errors / max(counts.words, 1)


def mean_wer(results: Mapping[str, Counts]) -> float:
    """The test sets' word error rates, weighted by `mean_weights`."""
    return sum(weight * word_error_rate(results[test]) for test, weight in mean_weights(results).items())


def unseen_speaker_utterances(task: Path) -> set[str]:
    """The names of the task's utterances whose speakers are not in training."""
    path = task / UNSEEN_SPEAKERS_LIST
    return set(listed_names(path)) if path.exists() else set()


def score_script(task: Path, script: Path, mlf: Path, only_unseen_speakers: bool = False) -> Counts:
    """The word errors of an MLF on the utterances of a script, against the task's references."""
    names = listed_names(script)
    hypotheses = Hypotheses(mlf, names, task_utterances(task))
    hypotheses.warn_of_mismatches()
    if only_unseen_speakers:
        names = list(filter(unseen_speaker_utterances(task).__contains__, names))
    return total(tally(pairs) for _, pairs in hypotheses.alignments(names, LabelStore([task / "words.mlf"])))


def _covered_sets(mlf: Path, scripts: Sequence[Path]) -> list[Path]:
    """The scripts of the test sets that NAME.mlf covers: all, unless a file NAME.sets beside it lists some."""
    path, known = mlf.with_suffix(".sets"), [script.stem for script in scripts]
    if not path.exists():
        return list(scripts)
    listed = {line.strip(): number for number, line in read_lines(path)}
    for name, number in listed.items():
        if name not in known:
            raise HkuError(f"there is no test set {name}{did_you_mean(name, known)}", path, number)
    if not listed:
        raise HkuError("lists no test sets; name one on each line, or remove the file", path)
    return [script for script in scripts if script.stem in listed]


class SystemScores(NamedTuple):
    """Each system's counts on each test set that it covers."""

    all_speakers: dict[str, dict[str, Counts]]
    # The counts for speakers who are not in training, where a test set has any.
    unseen_speakers: dict[str, dict[str, Counts]]


def score_tests(task: Path, mlfs: Mapping[str, Path]) -> SystemScores:
    """Score each system's MLF on the task's test sets."""
    references, scripts = LabelStore([task / "words.mlf"]), sorted((task / "test").glob("*.scp"))
    if not scripts:
        raise HkuError("no test sets; give the folder that `hku recipes lists` wrote", task / "test")
    unseen, utterances = unseen_speaker_utterances(task), task_utterances(task)
    members = {script: listed_names(script) for script in scripts}
    scores = SystemScores({}, {})
    for system, mlf in mlfs.items():
        covered = _covered_sets(mlf, scripts)
        hypotheses = Hypotheses(mlf, [name for script in covered for name in members[script]], utterances)
        hypotheses.warn_of_mismatches()
        for script in covered:
            tallies = [(name, tally(pairs)) for name, pairs in hypotheses.alignments(members[script], references)]
            scores.all_speakers.setdefault(system, {})[script.stem] = total(counts for _, counts in tallies)
            of_unseen = total(counts for name, counts in tallies if name in unseen)
            if of_unseen.words:
                scores.unseen_speakers.setdefault(system, {})[script.stem] = of_unseen
        if not total(scores.all_speakers[system].values()).hits:
            log.warning("%s: none of its words is right; check that it holds words, spelt as in the references", mlf)
    return scores


def format_results(results: Results) -> str:
    """The text of results.tsv."""
    rows: list[Sequence[object]] = [HEADER]
    for system, tests in results.items():
        for test, c in tests.items():
            rows.append(
                (system, test, c.words, c.substitutions, c.deletions, c.insertions, f"{word_error_rate(c):.2f}")
            )
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def read_results(path: Path) -> dict[str, dict[str, Counts]]:
    """Each system's counts on each test set, from a results.tsv."""
    if not path.is_file():
        raise HkuError("no such file; give the WORK folder of a recipe that has finished", path)
    lines = read_lines(path)
    if len(lines) < 2 or tuple(lines[0][1].lower().split()) != HEADER:
        raise HkuError(f"expected the header `{' '.join(HEADER)}` and at least one row", path, 1)
    results: dict[str, dict[str, Counts]] = {}
    for number, line in lines[1:]:
        fields = [text.strip() for text in line.split("\t")]
        if len(fields) != len(HEADER) or not all(re.fullmatch(r"[0-9]{1,15}", text) for text in fields[2:6]):
            raise HkuError("expected a system, a test set, four counts and a rate, with tabs between", path, number)
        words, substitutions, deletions, insertions = map(int, fields[2:6])
        if substitutions + deletions > words:
            raise HkuError("there are more substitutions and deletions than words", path, number)
        tests = results.setdefault(fields[0], {})
        if fields[1] in tests:
            raise HkuError(f"{fields[0]} has a second row for {fields[1]}; remove one", path, number)
        tests[fields[1]] = Counts(words - substitutions - deletions, substitutions, deletions, insertions)
    return results


def write_results(task: Path, mlfs: Mapping[str, Path], path: Path) -> str:
    """Score the systems, write results.tsv with the unseen speakers' counts beside it, and return the summary."""
    results, of_unseen_speakers = score_tests(task, mlfs)
    beside = path.with_name(UNSEEN_SPEAKERS_RESULTS)
    if path != beside and not is_stream(path):
        if of_unseen_speakers:
            write_text(beside, format_results(of_unseen_speakers))
        else:
            beside.unlink(missing_ok=True)  # an earlier run's would be taken for this one's
    write_text(path, format_results(results))
    return summary(results, of_unseen_speakers)


def covered_set_groups(covered: Sequence[Collection[str]]) -> Iterator[tuple[list[str], str]]:
    """Each distinct group of test sets that a system covers, largest first, with a heading unless it is all."""
    choices = {frozenset(tests): list(tests) for tests in covered}
    everything = len(frozenset().union(*choices))
    for tests in sorted(choices.values(), key=len, reverse=True):
        yield tests, f"On {len(tests)} of the {everything} test sets:" * (len(tests) < everything)


def summary(results: Results, of_unseen_speakers: Results | None = None) -> str:
    """The printed summary: a table of WERs for each group of test sets, with every system that covers the group."""
    tables = []
    for tests, heading in covered_set_groups(list(results.values())):
        able = {
            system: {t: counts[t] for t in tests} for system, counts in results.items() if counts.keys() >= {*tests}
        }
        tables.append(f"{heading}\n" * bool(heading) + _table(able, of_unseen_speakers or {}))
    return "\n\n".join(tables)


def summary_columns(tests: Collection[str], group_title: str = "{}") -> dict[str, list[str]]:
    """Maps each column of the summary to its tests: one column for each ungrouped test, then each Aurora set."""
    counted = mean_weights(tests)
    columns = {test: [test] for test in tests if not parse_condition(test)}
    for test in tests:
        if (condition := parse_condition(test)) and test in counted:
            columns.setdefault(group_title.format(condition.group), []).append(test)
    return columns


def unseen_speaker_columns(counts: Mapping[str, Counts], tests: Collection[str]) -> dict[str, float]:
    """The summary's columns for speakers who are not in training: their WER when clean, and their mean WER."""
    own = {test: counts[test] for test in tests if test in counts}
    if not own:
        return {}
    clean = {"new:clean": word_error_rate(own["clean"])} if "clean" in own and len(own) > 1 else {}
    return clean | {"new:mean": mean_wer(own)}


def _table(results: Results, of_unseen_speakers: Results) -> str:
    """A table of each system's WER by set and for unseen speakers, its mean, and its change from the first system.

    Users' copies of the released recipes/sn and recipes/tables read these columns by position.
    """
    tests = list(next(iter(results.values())))
    columns = summary_columns(tests)
    first = mean_wer(next(iter(results.values())))
    new = {system: unseen_speaker_columns(of_unseen_speakers.get(system, {}), tests) for system in results}
    rows = [["WER in %", *columns, *next(iter(new.values())), "mean", "change"]]
    for system, counts in results.items():
        rates = [fmean(word_error_rate(counts[test]) for test in members) for members in columns.values()]
        change = f"{mean_wer(counts) / first - 1:+.1%}" if first and len(rows) > 1 else ""
        rates += [*new[system].values(), mean_wer(counts)]
        rows.append([system, *(f"{rate:.2f}" for rate in rates), change])
    return format_columns(rows)


def format_columns(rows: Sequence[Sequence[str]]) -> str:
    """The rows as aligned text. The first column is flush left, and the others flush right."""
    widths = [max(6, *map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows)
    return "\n".join(lines)
