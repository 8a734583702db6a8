"""The systems of a recipe's WORK folder: their counts, and their errors string by string."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from hkutools.errors import HkuError
from hkutools.evaluation.results import HEADER, NEW_VOICES_RESULTS, Recognised, coverages, mean_weights, mean_wer
from hkutools.formats.labels.store import LabelStore, Transcript, output_name
from hkutools.formats.text import read_lines
from hkutools.language.word_alignment import Counts, Pair
from hkutools.runtime.files import PathLike

# A test set and the base name of an utterance in it. The base name stands for the string that was spoken.
Cell = tuple[str, str]


@dataclass
class System:
    """`errors`, `words` and `confusions` are empty if the output is not at hand, and `absent` then says why."""

    name: str
    counts: dict[str, Counts]
    errors: Counter[Cell] = field(default_factory=Counter)
    words: Counter[Cell] = field(default_factory=Counter)
    confusions: Counter[Pair] = field(default_factory=Counter)
    absent: str = ""
    new_voices: dict[str, Counts] = field(default_factory=dict)  # `counts`, of the speakers who are not in training

    @property
    def mean(self) -> float:
        """The weighted mean of its test sets' WERs."""
        return mean_wer(self.counts)

    def on(self, tests: Sequence[str]) -> System:
        """The system on these test sets alone. Its confusions cannot be told apart by set, and are dropped."""
        errors, words = (
            Counter({cell: n for cell, n in whole.items() if cell[0] in tests}) for whole in (self.errors, self.words)
        )
        counts = {test: self.counts[test] for test in tests}
        return replace(self, counts=counts, errors=errors, words=words, confusions=Counter())


def comparable(systems: Sequence[System]) -> list[tuple[str, list[System]]]:
    """For each choice of test sets that some system covers: its heading, and every system that covers it, on it."""
    return [
        (heading, [system.on(tests) for system in systems if system.counts.keys() >= {*tests}])
        for tests, heading in coverages([system.counts for system in systems])
    ]


def best_of(systems: Sequence[System]) -> System:
    """The lowest mean among the systems with the most test sets."""
    return min(systems, key=lambda system: (-len(system.counts), system.mean))


def prefixes(works: Sequence[Path]) -> list[str]:
    """What goes before the names in each WORK: as much of its path as tells it from the others."""
    paths = [os.path.abspath(work) for work in works]
    if len(set(paths)) < len(paths):
        raise HkuError("the same WORK is named twice")
    if len(paths) == 1:
        return [""]
    shared = os.path.commonpath([os.path.dirname(path) for path in paths])
    return [os.path.relpath(path, shared) + "/" for path in paths]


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


def read_systems(work: Path, prefix: str = "") -> list[System]:
    """The systems of one WORK folder, with `prefix` before their names."""
    task = _Task(work)
    systems = []
    new_voices = read_results(path) if (path := work / NEW_VOICES_RESULTS).is_file() else {}
    for name, counts in read_results(work / "results.tsv").items():
        system = System(prefix + name, counts, new_voices=new_voices.get(name, {}))
        system.absent = task.add_errors(system, f"test-{name}/test.mlf")
        systems.append(system)
    return systems


class _References(LabelStore):
    """Parses each transcript once."""

    def __init__(self, mlfs: Sequence[Path]) -> None:
        super().__init__(mlfs)
        self._found: dict[PathLike, Transcript] = {}

    def find(self, data_file_name: PathLike) -> Transcript:
        if data_file_name not in self._found:
            self._found[data_file_name] = super().find(data_file_name)
        return self._found[data_file_name]


class _Task:
    """The references and test lists that the systems of a WORK share."""

    def __init__(self, work: Path) -> None:
        self.work = work
        found = [work / "features" / "words.mlf", *sorted(work.glob("*/words.mlf"))]
        self.folder = next((path.parent for path in found if path.is_file() and (path.parent / "test").is_dir()), None)
        self.references = _References([self.folder / "words.mlf"] if self.folder else [])

    def add_errors(self, system: System, mlf: str) -> str:
        """Fill in the system's errors on the test sets that count in its mean, or say why not."""
        if self.folder is None:
            return "there is no features/words.mlf with features/test/"
        if not (self.work / mlf).is_file():
            return f"there is no {mlf}"
        output = Recognised(self.work / mlf, self.references)
        errors: Counter[Cell] = Counter()
        words: Counter[Cell] = Counter()
        confusions: Counter[Pair] = Counter()
        for test in mean_weights(system.counts):
            script = self.folder / "test" / f"{test}.scp"
            if not script.is_file():
                return f"there is no {self.folder.name}/test/{test}.scp"
            found = 0
            for name, pairs in output.alignments(script):
                string = output_name(name, "", "")
                wrong = sum(wanted != got for wanted, got in pairs)
                errors[test, string] += wrong
                words[test, string] += sum(wanted is not None for wanted, _ in pairs)
                confusions.update(pairs)
                found += wrong
            if found != system.counts[test].errors:
                return f"{mlf} does not give the errors that results.tsv has for {test}; run the recipe again"
        system.errors, system.words, system.confusions = errors, words, confusions
        return ""
