"""A recipe's results: each system's errors on each test set, results.tsv, and Aurora's mean."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from hkutools.data.corpora.task import NEW_VOICES, PAUSES
from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.labels.store import LabelStore, output_name, read_mlf
from hkutools.formats.lists.script import read_script
from hkutools.formats.text import read_lines, write_text
from hkutools.language.word_alignment import Counts, Pair, align, tally, total
from hkutools.runtime.files import is_stream

HEADER = ("system", "test", "words", "sub", "del", "ins", "wer")
SET_WEIGHTS = {"A": 2, "B": 2, "C": 1}
NEW_VOICES_RESULTS = "new-voices.tsv"  # beside results.tsv, and in its form

Results = Mapping[str, Mapping[str, Counts]]  # each system's counts on each test set


class Condition(NamedTuple):
    """What a test set's name of the form SET_NOISE_SNR says."""

    group: str
    noise: str
    snr: int


def condition_of(test: str) -> Condition | None:
    """The parts of a name such as A_babble_10."""
    match = re.fullmatch(r"([^_]+)_(.+)_(-?\d+)", test)
    return Condition(match[1], match[2], int(match[3])) if match else None


def mean_weights(tests: Iterable[str]) -> dict[str, float]:
    """Aurora's weights: 0 to 20 dB, with sets A, B and C as 2:2:1. Without such sets, all count alike."""
    names = list(tests)
    groups: dict[str, list[str]] = {}
    for name in names:
        condition = condition_of(name)
        if condition and condition.group in SET_WEIGHTS and 0 <= condition.snr <= 20:
            groups.setdefault(condition.group, []).append(name)
    if not groups:
        return dict.fromkeys(names, 1 / len(names))
    whole = sum(SET_WEIGHTS[group] for group in groups)
    return {name: SET_WEIGHTS[group] / whole / len(members) for group, members in groups.items() for name in members}


def word_error_rate(counts: Counts) -> float:
    """In per cent."""
    return 100 * counts.errors / max(counts.words, 1)


def mean_wer(results: Mapping[str, Counts]) -> float:
    """The test sets' word error rates, weighted by `mean_weights`."""
    return sum(weight * word_error_rate(results[test]) for test, weight in mean_weights(results).items())


class Recognised:
    """A system's output against the references. An utterance that is missing counts as deleted."""

    def __init__(self, mlf: Path, references: LabelStore) -> None:
        self.references = references
        self.words = {_key(name): found.names for name, found in read_mlf(mlf)}

    def alignments(self, script: Path, among: Collection[str] | None = None) -> Iterator[tuple[str, list[Pair]]]:
        """Each utterance's name and its words against the reference's; with `among`, of those names only."""
        for source in read_script(script):
            if among is not None and source.name not in among:
                continue
            said = [word for word in self.words.get(_key(source.name), []) if word not in PAUSES]
            yield source.name, align(self.references.find(source.name).names, said)

    def counts(self, script: Path, among: Collection[str] | None = None) -> Counts:
        """The sum over `alignments`."""
        return total(tally(pairs) for _, pairs in self.alignments(script, among))


def new_voices(task: Path) -> set[str]:
    """The names of the task's utterances whose speakers are not in training."""
    path = task / NEW_VOICES
    return {source.name for source in read_script(path)} if path.exists() else set()


def _key(name: str) -> str:
    return "/".join(output_name(name, None, "").split("/")[-2:])


def _covered(mlf: Path, scripts: Sequence[Path]) -> list[Path]:
    """All the test sets, unless a file NAME.sets beside NAME.mlf lists some."""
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


class Scored(NamedTuple):
    """Each system's counts on each test set that it covers."""

    everyone: dict[str, dict[str, Counts]]
    new_voices: dict[str, dict[str, Counts]]  # of speakers who are not in training, where a test set has any


def score_tests(task: Path, mlfs: Mapping[str, Path]) -> Scored:
    """Score each system's MLF on the task's test sets."""
    references, scripts = LabelStore([task / "words.mlf"]), sorted((task / "test").glob("*.scp"))
    if not scripts:
        raise HkuError("no test sets; give the folder that `hku recipes lists` wrote", task / "test")
    new_names = new_voices(task)
    scored = Scored({}, {})
    for system, mlf in mlfs.items():
        output = Recognised(mlf, references)
        for script in _covered(mlf, scripts):
            tallies = [(name, tally(pairs)) for name, pairs in output.alignments(script)]
            scored.everyone.setdefault(system, {})[script.stem] = total(counts for _, counts in tallies)
            of_new = total(counts for name, counts in tallies if name in new_names)
            if of_new.words:
                scored.new_voices.setdefault(system, {})[script.stem] = of_new
    return scored


def format_results(results: Results) -> str:
    """The text of results.tsv."""
    rows: list[Sequence[object]] = [HEADER]
    for system, tests in results.items():
        for test, c in tests.items():
            rows.append(
                (system, test, c.words, c.substitutions, c.deletions, c.insertions, f"{word_error_rate(c):.2f}")
            )
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def write_results(task: Path, mlfs: Mapping[str, Path], path: Path) -> str:
    """Score the systems, write results.tsv to `path` and the new voices' counts beside it, and return the summary."""
    results, of_new_voices = score_tests(task, mlfs)
    beside = path.with_name(NEW_VOICES_RESULTS)
    if path != beside and not is_stream(path):
        if of_new_voices:
            write_text(beside, format_results(of_new_voices))
        else:
            beside.unlink(missing_ok=True)  # an earlier run's would be taken for this one's
    write_text(path, format_results(results))
    return summary(results, of_new_voices)


def coverages(covered: Sequence[Collection[str]]) -> Iterator[tuple[list[str], str]]:
    """Each choice of test sets that some system covers, largest first, with a heading unless it is all of them."""
    choices = {frozenset(tests): list(tests) for tests in covered}
    everything = len(frozenset().union(*choices))
    for tests in sorted(choices.values(), key=len, reverse=True):
        yield tests, f"On {len(tests)} of the {everything} test sets:" * (len(tests) < everything)


def summary(results: Results, of_new_voices: Results | None = None) -> str:
    """A table for each choice of test sets that some system covers, with every system that covers it."""
    tables = []
    for tests, heading in coverages(list(results.values())):
        able = {
            system: {t: counts[t] for t in tests} for system, counts in results.items() if counts.keys() >= {*tests}
        }
        tables.append(f"{heading}\n" * bool(heading) + _table(able, of_new_voices or {}))
    return "\n\n".join(tables)


def summary_columns(tests: Collection[str], group_title: str = "{}") -> dict[str, list[str]]:
    """The tests of each column: one for each test that is in no set, then one for each set's part in the mean."""
    counted = mean_weights(tests)
    columns = {test: [test] for test in tests if not condition_of(test)}
    for test in tests:
        if (condition := condition_of(test)) and test in counted:
            columns.setdefault(group_title.format(condition.group), []).append(test)
    return columns


def new_voice_columns(counts: Mapping[str, Counts], tests: Collection[str]) -> dict[str, float]:
    """The WER of the speakers who are not in training, from their `counts`: when clean, and as the mean of `tests`."""
    own = {test: counts[test] for test in tests if test in counts}
    if not own:
        return {}
    clean = {"new:clean": word_error_rate(own["clean"])} if "clean" in own and len(own) > 1 else {}
    return clean | {"new:mean": mean_wer(own)}


def _table(results: Results, of_new_voices: Results) -> str:
    """A row a system: its WER by set and for new voices, its mean, and that mean's change from the first system's.

    recipes/sn, and the copies that users have of it, take the mean from the end of each row.
    """
    tests = list(next(iter(results.values())))
    columns = summary_columns(tests)
    first = mean_wer(next(iter(results.values())))
    new = {system: new_voice_columns(of_new_voices.get(system, {}), tests) for system in results}
    rows = [["WER in %", *columns, *next(iter(new.values())), "mean", "change"]]
    for system, counts in results.items():
        rates = [fmean(word_error_rate(counts[test]) for test in members) for members in columns.values()]
        change = f"{mean_wer(counts) / first - 1:+.1%}" if first and len(rows) > 1 else ""
        rates += [*new[system].values(), mean_wer(counts)]
        rows.append([system, *(f"{rate:.2f}" for rate in rates), change])
    return lined_up(rows)


def lined_up(rows: Sequence[Sequence[str]]) -> str:
    """The rows as text in columns: the first to the left, and the others to the right."""
    widths = [max(6, *map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows)
    return "\n".join(lines)
