"""The text of one transcript: `[start [end]] name [score] {name [score]}` on each line."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from hkutools.errors import HkuError, log
from hkutools.formats.text import escape_trail_bytes, quote_name, split_names

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\Z")
SEPARATOR = "///\n"  # the line between alternative transcriptions
MAX_TIME = 2**63
_NUMBER_START = frozenset("0123456789+-.")
# A reader takes such a name for a separator or the end of the entry, unless it is quoted.
_LOOKS_LIKE_SYNTAX = re.compile(r"\.\Z|///|#!MLF!#")
# A line as a recogniser writes it, which gets a fast path.
_TIMED = re.compile(r"([0-9]{1,18}) ([0-9]{1,18}) ([^-\s]\S*)(?: (-?[0-9]{1,18}\.[0-9]+))?")
_NAME_AFTER_TIMES = re.compile(r"\n[0-9]{1,18} [0-9]{1,18} ([^- \n][^ \n]*)")
_OPENING_QUOTE = re.compile(r"(?<!\S)'")
_TIMED_LINE = "%d %d %s %f\n"
_NOT_PLAIN = re.compile(r"""["'\\\x1c-\x1f]""")
_RAW_FIELD = re.compile(r"""(["'])(?:\\.|(?!\1)[^\\])*\1(?=[ \t]|$)|(?:\\.|[^ \t\f\v])+""")


class Label(NamedTuple):
    """One segment. Times are in 100 ns; `aux` holds the (name, score) of each higher level that starts here."""

    name: str
    start: int | None = None
    end: int | None = None
    score: float | None = None
    aux: tuple[tuple[str, float | None], ...] = ()
    line: int = 0


class Transcript(NamedTuple):
    """One or more alternative label lists, and where they were read."""

    alternatives: list[list[Label]]
    path: str
    line: int

    @classmethod
    def of(cls, labels: Iterable[str | Label], name: str = "the transcript") -> Transcript:
        """Make a transcript from labels or names. Messages call it `name`, and give a label's position as its line."""
        if isinstance(labels, str):
            labels = split_names(labels)
        made = [Label(label) if isinstance(label, str) else label for label in labels]
        return cls([[label._replace(line=number) for number, label in enumerate(made, 1)]], name, 1)

    @property
    def labels(self) -> list[Label]:
        """The labels of the first alternative."""
        return self.alternatives[0]

    @property
    def names(self) -> list[str]:
        """The names in the first alternative."""
        return [label.name for label in self.alternatives[0]]


class Names(NamedTuple):
    """A transcript without its times, scores and higher levels."""

    alternatives: list[list[str]]
    path: str
    line: int

    @classmethod
    def of(cls, transcript: Transcript) -> Names:
        """The names in a transcript."""
        alternatives = [[label.name for label in labels] for labels in transcript.alternatives]
        return cls(alternatives, transcript.path, transcript.line)


def plain_names(text: str) -> list[str] | None:
    """The names in a transcript of one of the usual layouts, which need no parsing; or None."""
    if "\\" in text or '"' in text or "///" in text or ("'" in text and _OPENING_QUOTE.search(text)):
        return None
    if "\t" in text or "\f" in text or "\v" in text:
        return None
    if " " not in text:
        return list(filter(None, text.split("\n")))
    lines = "\n" + text.strip("\n")
    names = _NAME_AFTER_TIMES.findall(lines)
    return names if len(names) == lines.count("\n") else None


def parse_transcript(text: str, path: str, line: int = 0, time_scale: float = 1.0) -> Transcript:
    """Parse the text that follows line number `line` of `path`. Times are multiplied by `time_scale`."""
    alternatives: list[list[Label]] = [[]]
    plain = text.isascii() and not _NOT_PLAIN.search(text)
    for number, row in enumerate(text.split("\n"), line + 1):
        if plain and time_scale == 1 and (timed := _TIMED.fullmatch(row)):
            start, end, name, score = timed.groups()
            alternatives[-1].append(Label(name, int(start), int(end), float(score) if score else None, (), number))
            continue
        # Raw fields keep their quotes, so that a quoted "1" is never taken for a number.
        raw = row.split() if plain else [match[0] for match in _RAW_FIELD.finditer(escape_trail_bytes(row))]
        if not raw:
            continue
        names = raw if plain else split_names(row)
        if len(raw) > 1:
            alternatives[-1].append(_parse_fields(raw, names, time_scale, path, number))
        elif raw[0] == "///":
            alternatives.append([])
        else:
            alternatives[-1].append(Label(names[0], None, None, None, (), number))
    return Transcript(alternatives, path, max(line, 1))


def _parse_fields(raw: list[str], names: list[str], time_scale: float, path: str, line: int) -> Label:
    numbers = [float(field) if field[0] in _NUMBER_START and NUMBER.match(field) else None for field in raw]
    times: list[int | None] = [None, None]
    at = 0
    # A line needs a name, so its last field is no time.
    while at < min(2, len(raw) - 1) and (time := numbers[at]) is not None and not _is_score(raw, numbers, at + 1):
        if not abs(time) < MAX_TIME / time_scale:
            raise HkuError(f"the time {raw[at]} is out of range; times count 100 ns from 0", path, line)
        if time < 0 and time != -1:
            _warn_once(path, "a negative time is read as no time")
        elif time_scale == 1 and not time.is_integer():
            _warn_once(path, "times are rounded to whole units of 100 ns; if these are seconds, multiply by 10000000")
        times[at] = None if time < 0 else round(time * time_scale)
        at += 1
    levels: list[tuple[str, float | None]] = []
    while at < len(raw):
        score = numbers[at + 1] if at + 1 < len(raw) else None
        if score is not None and not math.isfinite(score):
            raise HkuError(f"the score {raw[at + 1]} is out of range", path, line)
        levels.append((names[at], score))
        at += 1 if score is None else 2
    return Label(levels[0][0], times[0], times[1], levels[0][1], tuple(levels[1:]), line)


def _is_score(raw: list[str], numbers: list[float | None], at: int) -> bool:
    """Whether a field after a number is a score, which makes that number a name and not a time."""
    number = numbers[at]
    return number is not None and number < 0 and raw[at] != "-1" and ("." in raw[at] or at == len(raw) - 1)


@functools.cache
def _warn_once(path: str, problem: str) -> None:
    log.warning("%s: %s", path, problem)


def format_transcript(alternatives: list[list[Label]], written: Callable[[str], str] | None = None) -> str:
    """Format a transcript's alternatives, leaving out fields that are None. `written` quotes a name."""
    return SEPARATOR.join("".join([format_label(label, written) for label in labels]) for labels in alternatives)


def format_timed(
    names: Iterable[str], starts: Iterable[int], ends: Iterable[int], scores: Iterable[float]
) -> Iterator[str]:
    """Format many labels that each have two times, a name and a score."""
    return map(_TIMED_LINE.__mod__, zip(starts, ends, map(_written, names), scores, strict=True))


@functools.lru_cache(maxsize=2**16)
def _written(name: str) -> str:
    """Quote a name for a position where a bare number is read as a name, as it is after both times."""
    negative = name.startswith("-") and NUMBER.match(name) is not None
    return quote_name(name, always=negative or _LOOKS_LIKE_SYNTAX.match(name) is not None)


@functools.lru_cache(maxsize=2**16)
def unmistakable(name: str) -> str:
    """Quote a name so that it is a name in any position, also to HTK, which takes any bare number for a time."""
    return quote_name(name, always=True) if NUMBER.match(name) else _written(name)


def format_label(label: Label, written: Callable[[str], str] | None = None) -> str:
    """The line of one label. Unless `written` spells the names, a number is quoted only where we would misread it."""
    name, start, end, score, aux, _ = label
    timed = start is not None and end is not None
    if timed and score is not None and not aux and written is None:
        return _TIMED_LINE % (start, end, _written(name), score)
    fields = [] if start is None else [str(time) for time in (start, end) if time is not None]
    number_is_clear = timed or (start is None and (not aux if score is None else score < -1e-6))
    for name, score in ((label.name, label.score), *aux):
        fields.append((written or (_written if number_is_clear else unmistakable))(name))
        if score is not None:
            fields.append(f"{score:f}")
        number_is_clear = score is not None
    return " ".join(fields) + "\n"
