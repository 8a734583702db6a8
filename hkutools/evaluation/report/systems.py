"""The systems of a recipe's WORK folder: their counts, and their errors utterance by utterance."""

import functools
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from hkutools.errors import HkuError
from hkutools.evaluation.hypotheses import Hypotheses, listed_names, task_utterances
from hkutools.evaluation.results import (
    UNSEEN_SPEAKERS_RESULTS,
    covered_set_groups,
    mean_weights,
    mean_wer,
    read_results,
)
from hkutools.formats.labels.store import LabelStore, Transcript, output_name
from hkutools.language.word_alignment import Counts, Pair
from hkutools.runtime.files import PathLike

# A test set and the base name of an utterance in it. Noisy versions of the same speech share a base name.
Cell = tuple[str, str]


@dataclass
class System:
    """One system's results.

    `errors`, `words` and `confusions` come from its hypotheses. Without those they are empty, and `absent` says why.
    """

    name: str
    counts: dict[str, Counts]
    errors: Counter[Cell] = field(default_factory=Counter)
    words: Counter[Cell] = field(default_factory=Counter)
    confusions: Counter[Pair] = field(default_factory=Counter)
    absent: str = ""
    unseen_speakers: dict[str, Counts] = field(
        default_factory=dict
    )  # `counts`, of the speakers who are not in training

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
    """For each group of test sets: its heading, and the systems that cover it, restricted to those sets."""
    return [
        (heading, [system.on(tests) for system in systems if system.counts.keys() >= {*tests}])
        for tests, heading in covered_set_groups([system.counts for system in systems])
    ]


def best_of(systems: Sequence[System]) -> System:
    """The system with the lowest mean WER, among those that cover the most test sets."""
    return min(systems, key=lambda system: (-len(system.counts), system.mean))


def prefixes(works: Sequence[Path]) -> list[str]:
    """The prefix of each WORK folder's system names: as much of its path as tells it from the others."""
    paths = [os.path.abspath(work) for work in works]
    if len(set(paths)) < len(paths):
        raise HkuError("the same WORK is named twice")
    if len(paths) == 1:
        return [""]
    shared = os.path.commonpath([os.path.dirname(path) for path in paths])
    return [os.path.relpath(path, shared) + "/" for path in paths]


def read_systems(work: Path, prefix: str = "") -> list[System]:
    """The systems of one WORK folder, with `prefix` before their names."""
    task = _Task(work)
    systems = []
    unseen_speakers = read_results(path) if (path := work / UNSEEN_SPEAKERS_RESULTS).is_file() else {}
    for name, counts in read_results(work / "results.tsv").items():
        system = System(prefix + name, counts, unseen_speakers=unseen_speakers.get(name, {}))
        system.absent = task.add_errors(system, f"test-{name}/test.mlf")
        systems.append(system)
    return systems


class _CachedReferences(LabelStore):
    """A store of reference transcripts that parses each only once."""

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
        self.references = _CachedReferences([self.folder / "words.mlf"] if self.folder else [])
        self._utterances = task_utterances(self.folder) if self.folder else []
        self._names = functools.cache(listed_names)

    def add_errors(self, system: System, mlf: str) -> str:
        """Fill in the system's errors on the test sets that count in its mean, or say why not."""
        if self.folder is None:
            return "there is no features/words.mlf with features/test/"
        if not (self.work / mlf).is_file():
            return f"there is no {mlf}"
        scripts = {test: self.folder / "test" / f"{test}.scp" for test in system.counts}
        for test in mean_weights(system.counts):
            if not scripts[test].is_file():
                return f"there is no {self.folder.name}/test/{test}.scp"
        members = {test: self._names(script) for test, script in scripts.items() if script.is_file()}
        try:
            scored = [name for names in members.values() for name in names]
            hypotheses = Hypotheses(self.work / mlf, scored, self._utterances)
        except HkuError as error:
            return str(error)
        errors: Counter[Cell] = Counter()
        words: Counter[Cell] = Counter()
        confusions: Counter[Pair] = Counter()
        for test in mean_weights(system.counts):
            found = 0
            for name, pairs in hypotheses.alignments(members[test], self.references):
                base = output_name(name, "", "")
                wrong = sum(wanted != got for wanted, got in pairs)
                errors[test, base] += wrong
                words[test, base] += sum(wanted is not None for wanted, _ in pairs)
                confusions.update(pairs)
                found += wrong
            if found != system.counts[test].errors:
                return f"{mlf} does not give the errors that results.tsv has for {test}; run the recipe again"
        system.errors, system.words, system.confusions = errors, words, confusions
        return ""
