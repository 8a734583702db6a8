"""A system's hypotheses, each matched by name with an utterance of a task. Every failure to match is reported."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from hkutools.data.corpora.data_sets import PAUSES
from hkutools.errors import HkuError, log
from hkutools.formats.labels.store import LabelStore, output_name, read_mlf
from hkutools.formats.lists.script import read_script
from hkutools.language.word_alignment import Pair, align


def utterance_id(name: str) -> str:
    """The SET/BASE of a feature file or an MLF entry: its last folder, and its base name without the extension."""
    return "/".join(output_name(name, None, "").split("/")[-2:])


def _base(name: str) -> str:
    return output_name(name, "", "")


def listed_names(*scripts: Path) -> list[str]:
    """The names of the files in these scripts, in order."""
    return [source.name for script in scripts for source in read_script(script)]


def task_utterances(task: Path) -> list[str]:
    """The names of all of a task's utterances. The test sets come in the order of its test.scp."""
    whole_sets = [path for name in ("train", "dev", "test") if (path := task / f"{name}.scp").is_file()]
    return list(dict.fromkeys(listed_names(*whole_sets, *sorted(task.glob("test/*.scp")))))


class Hypotheses:
    """The words that an MLF gives for the `scored` utterances, which are among a task's `utterances`.

    An entry is matched by its SET/BASE. If it names no set, as after `decode -l '*'`, its base name is used.
    An utterance with no entry has an empty hypothesis, since a decoder writes none where it finds no path.
    """

    def __init__(self, mlf: Path, scored: Collection[str], utterances: Sequence[str]) -> None:
        self.mlf = mlf
        self._words: dict[str, list[str]] = {}
        self._scored = dict.fromkeys(map(utterance_id, scored))
        self._known = dict.fromkeys([*map(utterance_id, utterances), *self._scored])
        self._strangers: list[str] = []
        self._matched_by_order = False

        folders = {key.rpartition("/")[0] for key in self._known}
        by_base: list[tuple[str, list[str]]] = []
        entries = read_mlf(mlf)
        for name, transcript in entries:
            key = utterance_id(name)
            if key in self._words:
                raise HkuError(f"{name} is a second entry for its utterance; keep one", mlf, transcript.line)
            if key in self._known:
                self._words[key] = transcript.names
            elif key.rpartition("/")[0] in folders:
                self._strangers.append(name)
            else:
                by_base.append((name, transcript.names))
        self._match_base_names(by_base)
        if self._scored and self._words.keys().isdisjoint(self._scored):
            found = f"its entries are named like {entries[0][0]}" if entries else "it has no entries"
            expected = next(iter(self._scored))
            raise HkuError(f"{found}, and none is for an utterance to be scored, such as {expected}", mlf)

    def _match_base_names(self, entries: Sequence[tuple[str, list[str]]]) -> None:
        """Base names recur where test sets are noisy versions of the same speech. Then only the order can tell."""
        bases = [_base(name) for name, _ in entries]
        unmatched = [key for key in self._known if key in self._scored and key not in self._words]
        candidates, copies = Counter(map(_base_of_id, unmatched)), Counter(bases)
        recurring = [base for base in copies if candidates[base] and max(candidates[base], copies[base]) > 1]
        if not recurring:
            places = {_base_of_id(key): key for key in unmatched}
            others = set(map(_base_of_id, self._known.keys() - self._scored.keys()))
            for base, (name, words) in zip(bases, entries, strict=True):
                if base in places:
                    self._words[places[base]] = words
                elif base not in others:
                    self._strangers.append(name)
        elif bases == list(map(_base_of_id, unmatched)):
            self._words |= {key: words for key, (_, words) in zip(unmatched, entries, strict=True)}
            self._matched_by_order = True
        else:
            base = recurring[0]
            raise HkuError(
                f"its entries do not name their sets, and {copies[base]} of them and {candidates[base]} of the"
                f" utterances have the base name {base}; decode again without -l, which keeps each file's folder",
                self.mlf,
            )

    def warn_of_mismatches(self) -> None:
        """Log the utterances that have no entry, the entries that have no utterance, and any reliance on order."""
        if missing := [key for key in self._scored if key not in self._words]:
            text = "%s: %d of %d utterances have no entry, so their words count as deleted (first: %s)"
            log.warning(text, self.mlf, len(missing), len(self._scored), missing[0])
        if self._strangers:
            text = "%s: %d entries match no utterance, and are not scored (first: %s)"
            log.warning(text, self.mlf, len(self._strangers), self._strangers[0])
        if self._matched_by_order:
            text = "%s: its entries do not name their sets, so they are taken to be in the order of the task's list"
            log.warning(text, self.mlf)

    def alignments(self, names: Sequence[str], references: LabelStore) -> Iterator[tuple[str, list[Pair]]]:
        """Each utterance's name, and its reference aligned with its hypothesis. Pauses are not scored."""
        for name in names:
            words = [word for word in self._words.get(utterance_id(name), []) if word not in PAUSES]
            yield name, align(references.find(name).names, words)


def _base_of_id(key: str) -> str:
    return key.rpartition("/")[2]
