"""The label editor, which applies an HLEd script to transcripts."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from hkutools.errors import MOST_HINTS, HkuError, did_you_mean, located, log
from hkutools.formats.labels.dialects import depth
from hkutools.formats.labels.edit_script import Edit, LabelScript
from hkutools.formats.labels.transcript import Label, Transcript
from hkutools.formats.lexicon.dictionary import Dictionary

MAX_LABELS = 1_000_000  # in one transcript; repeated EX and TC lines multiply its size
MAX_NAME = 10_000
# A placeholder for a level that has no label at a position where a higher level has one.
_NO_LABEL = ("", None)


class LabelEditor:
    """Edits transcripts one by one, and records the labels that they use and the counts of each FI command."""

    def __init__(
        self,
        script: LabelScript,
        dictionary: Dictionary | None = None,
        min_gap: float = 50000.0,
        keep_times: bool = True,
    ) -> None:
        self.script = script
        self.dictionary = dictionary
        self.min_gap = min_gap
        self.keep_times = keep_times
        self.labels_used: dict[str, None] = {}  # in order of first use
        self.find_counts = Counter({edit: 0 for edit in script.edits if edit.name == "FI"})
        self._missing: dict[str, str] = {}
        self._warned: set[int] = set()
        # A run of CH lines is one step, as each sees the labels from before the run.
        runs = itertools.groupby(script.edits, lambda edit: edit.name == "CH" or edit)
        self._steps = [list(run) for _, run in runs]

    def edit_all(self, entries: Iterable[tuple[str, Transcript]]) -> Iterator[tuple[str, list[list[Label]]]]:
        """Edit every transcript. Words that the dictionary lacks are reported together, at the end."""
        for name, transcript in entries:
            lists = [edited for labels in transcript.alternatives for edited in self._edit(labels, transcript)]
            self.labels_used.update((label.name, None) for labels in lists for label in labels)
            if not self._missing:
                yield name, [_for_output(labels, self.keep_times) for labels in lists]
        if self._missing and self.dictionary is not None:
            words = [
                f"{word} at {place}{did_you_mean(word, self.dictionary.words) if number < MOST_HINTS else ''}"
                for number, (word, place) in enumerate(self._missing.items())
            ]
            raise HkuError(f"add these words to the dictionary: {'; '.join(words)}", self.dictionary.path)

    def _edit(self, labels: list[Label], source: Transcript) -> list[list[Label]]:
        level = 1
        for step in self._steps:
            edit = step[0]
            target = int(edit.arguments[0]) if edit.name in ("ML", "DL") and edit.arguments else level
            if edit.name == "ML":
                level = target
            elif not labels:
                break
            elif target > 1 and target > depth(labels):
                self._warn_once(edit, f"{edit.name} is skipped where there is no level {target}", source)
            elif edit.name == "DL":
                if depth(labels) == 1:
                    raise self._error(edit, "DL cannot delete the only level", source)
                labels = _without_level(labels, target)
            elif level == 1:
                labels = self._apply(step, labels, source)
            elif edit.name in ("EX", "FG", "IS", "SO"):
                raise self._error(edit, f"{edit.name} works only on level 1; put ML 1 before it", source)
            else:
                labels = _with_level(labels, level, self._apply(step, _extract_level(labels, level), source))
        if not self.script.splits_levels:
            return [labels]
        levels = [labels, *(_extract_level(labels, number) for number in range(2, depth(labels) + 1))]
        return [[label._replace(aux=()) for label in level] for level in levels if level] or [[]]

    def _apply(self, step: list[Edit], labels: list[Label], source: Transcript) -> list[Label]:
        edit = step[0]
        arguments, key = edit.arguments, edit.key
        match edit.name:
            case "CH":
                names = {at: change.arguments[0] for change in step for at in self._matches(change, labels)}
                return [x._replace(name=names[at]) if at in names else x for at, x in enumerate(labels)]
            case "DE":
                return [label for label in labels if key(label.name) not in map(key, arguments)]
            case "EX":
                return self._expand(edit, labels, source)
            case "FG":
                return _fill_gaps(labels, arguments[0], self.min_gap)
            case "FI":
                self.find_counts[edit] += len(self._matches(edit, labels))
                return labels
            case "IS":
                start, end = labels[0].start, labels[-1].end
                return [Label(arguments[0], start, start), *labels, Label(arguments[1], end, end)]
            case "ME":
                return _merge(labels, arguments[0], arguments[1:])
            case "RE":
                old = set(map(key, arguments[1:]))
                return [x._replace(name=arguments[0]) if key(x.name) in old else x for x in labels]
            case "SO":
                return sorted(labels, key=lambda x: tuple(-1 if time is None else time for time in (x.start, x.end)))
            case _:
                if any(len(label.name) > MAX_NAME for label in labels):
                    raise self._error(edit, f"a label is longer than {MAX_NAME:,} characters", source)
                return self._add_contexts(edit, labels)

    def _matches(self, edit: Edit, labels: list[Label]) -> list[int]:
        """The indices at which the label of a CH or FI command occurs in its left and right contexts."""
        names = [edit.key(label.name) for label in labels]
        outside = self.script.sentence_boundary and edit.key(self.script.sentence_boundary)
        around = [outside, *names, outside]
        left, right = (side and set(map(edit.key, side)) for side in (edit.left, edit.right))
        return [
            at
            for at, name in enumerate(names)
            if name == edit.key(edit.arguments[-2])
            and (left is None or around[at] in left)
            and (right is None or around[at + 2] in right)
        ]

    def _expand(self, edit: Edit, labels: list[Label], source: Transcript) -> list[Label]:
        expanded: list[Label] = []
        for label in labels:
            if self.dictionary is None:
                expanded += _divide(label, [part for part in label.name.split("_") if part] or [label.name])
            elif pronunciations := self.dictionary.find(label.name):
                expanded += _divide(label, pronunciations[0].phones)
            else:
                place = f"{source.path}:{label.line}" if label.line else f"{self.script.path}, which inserts it"
                self._missing.setdefault(label.name, place)
            if len(expanded) > MAX_LABELS:
                raise self._error(edit, f"EX makes more than {MAX_LABELS:,} labels", source)
        return expanded

    def _add_contexts(self, edit: Edit, labels: list[Label]) -> list[Label]:
        names = [label.name for label in labels]
        lefts, rights = self._left_contexts(names), self._left_contexts(names[::-1])[::-1]
        if edit.arguments:
            outside = [None if name in self.script.boundaries else name for name in edit.arguments]
            lefts[0] = outside[0]
            if len(names) > 1:  # HTK takes a lone label for the first, and never for the last
                rights[-1] = outside[-1]
        else:  # without X, HTK leaves both ends bare
            rights[0] = lefts[-1] = None
        edited = []
        for label, left, right in zip(labels, lefts, rights, strict=True):
            before = f"{left}-" if left is not None and edit.name != "RC" else ""
            after = f"+{right}" if right is not None and edit.name != "LC" else ""
            keep = label.name in self.script.boundaries
            edited.append(label if keep else Label(before + label.name + after, *label[1:]))
        return edited

    def _left_contexts(self, names: list[str]) -> list[str | None]:
        """Each name's left context, or None at a word boundary. For right contexts, reverse the names."""
        contexts: list[str | None] = []
        context = None
        for name in names:
            contexts.append(context)
            if name not in self.script.transparent:
                context = None if name in self.script.boundaries else name
        return contexts

    def _error(self, edit: Edit, problem: str, source: Transcript) -> HkuError:
        return HkuError(f"{problem} (at {source.path}:{source.line})", self.script.path, edit.line)

    def _warn_once(self, edit: Edit, problem: str, source: Transcript) -> None:
        if edit.line not in self._warned:
            self._warned.add(edit.line)
            log.warning("%s", located(f"{problem}, as at {source.path}:{source.line}", self.script.path, edit.line))


def _divide(label: Label, names: Sequence[str]) -> list[Label]:
    """Share a label's time equally among `names`. The first keeps its score and its higher levels."""
    if not names:
        return []
    times = [label.start, *[None] * len(names)]
    if label.start is not None and label.end is not None:
        step = (label.end - label.start) / len(names)
        times = [round(label.start + part * step) for part in range(len(names) + 1)]
    rest = [Label(names[at], times[at], times[at + 1], line=label.line) for at in range(1, len(names))]
    return [Label(names[0], times[0], times[1], *label[3:]), *rest]


def _fill_gaps(labels: list[Label], name: str, min_gap: float) -> list[Label]:
    filled = labels[:1]
    for before, after in itertools.pairwise(labels):
        if before.end is not None and after.start is not None and after.start - before.end > min_gap:
            filled.append(Label(name, before.end, after.start))
        filled.append(after)
    return filled


def _merge(labels: list[Label], name: str, sequence: tuple[str, ...]) -> list[Label]:
    names = tuple(label.name for label in labels)
    merged, at = [], 0
    while at < len(labels):
        if names[at : at + len(sequence)] == sequence:
            merged.append(labels[at]._replace(name=name, end=labels[at + len(sequence) - 1].end))
            at += len(sequence)
        else:
            merged.append(labels[at])
            at += 1
    return merged


def _extract_level(labels: list[Label], level: int) -> list[Label]:
    """Extract a higher level as a list of its own, with the levels above it. `line` is the index of the label below."""
    starts = [at for at, x in enumerate(labels) if len(x.aux) > level - 2 and x.aux[level - 2] != _NO_LABEL]
    extracted = []
    for at, stop in itertools.pairwise([*starts, len(labels)]):
        (name, score), *above = labels[at].aux[level - 2 :]
        # A gap that FG has labelled, and which has no line, is no part of the word before it.
        end = next((label.end for label in labels[at:stop][::-1] if label.line), labels[at].end)
        extracted.append(Label(name, labels[at].start, end, score, tuple(above), at))
    return extracted


def _with_level(labels: list[Label], level: int, edited: list[Label]) -> list[Label]:
    """Put back a list that `_extract_level` took out."""
    new = {label.line: (label.name, label.score) for label in edited}
    return [
        x._replace(aux=(*x.aux[: level - 2], new.get(at, _NO_LABEL), *x.aux[level - 1 :]))
        if len(x.aux) > level - 2
        else x
        for at, x in enumerate(labels)
    ]


def _without_level(labels: list[Label], level: int) -> list[Label]:
    if level == 1:
        return [label._replace(line=labels[label.line].line) for label in _extract_level(labels, 2)]
    return [x._replace(aux=x.aux[: level - 2] + x.aux[level - 1 :]) for x in labels]


def _for_output(labels: list[Label], keep_times: bool) -> list[Label]:
    """Choose the fields to write. As in HLEd, a level gets scores only if one of them is not zero."""
    scored = any(label.score for label in labels)
    scored_above = {at for label in labels for at, (_, score) in enumerate(label.aux) if score}
    return [
        Label(
            x.name,
            x.start if keep_times else None,
            x.end if keep_times and x.start is not None else None,
            (x.score or 0.0) if scored else None,
            x.aux and tuple((n, (s or 0.0) if at in scored_above else None) for at, (n, s) in enumerate(x.aux) if n),
        )
        for x in labels
    ]
