"""Removes the times from a transcript: those of TIMIT's, HTK's and Audacity's label files, and typed timestamps."""

import re

from hkutools.formats.text import split_names

_SECONDS = r"[0-9]{1,18}(?:[.,][0-9]{1,18})?"
_LABEL = re.compile(rf"[ \t]*(?P<start>{_SECONDS})(?P<gap>[ \t]+)(?P<end>{_SECONDS})(?:[ \t]+(?P<text>.*))?")
_SCORE = re.compile(r"-[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?|[0-9]+\.[0-9]{6}")
_PAUSES = {"sil", "sp", "pau", "h#", "<s>", "</s>", "<sil>", "!enter", "!exit", "sent-start", "sent-end"}
_LEAST_SAMPLES = 10_000  # smaller whole numbers at the start of a line may be spoken, as years are

_CLOCK = r"(?:[0-9]{1,2}:)?[0-9]{1,3}:[0-9]{2}(?:[.,][0-9]{1,3})?"
_RANGE = rf"{_CLOCK}(?:[ \t]*(?:-->|->|-|–)[ \t]*{_CLOCK})?"
# A time of day, such as 9:05, is spoken. These forms are not: hours with seconds, a fraction, or a leading 00.
_UNSPOKEN = r"(?=[0-9]+:[0-9]+:|[0-9]+:[0-9]{2}[.,][0-9]|00?:)"
_TIMESTAMP = re.compile(
    rf"\[{_RANGE}\]|\[{_SECONDS}s? ?(?:-->|->|-) ?{_SECONDS}s?\]|<{_CLOCK}>|#{_CLOCK}(?:-[0-9])?#"
    rf"|\({_UNSPOKEN}{_RANGE}\)|^[ \t]*{_UNSPOKEN}{_RANGE}(?=\s|$)",
    re.MULTILINE,
)
_LEADING_CLOCK = re.compile(rf"^[ \t]*\(?{_RANGE}\)?(?=\s|$)", re.MULTILINE)
# The line above each turn in an automatic transcript: a name, two blanks or more, and the time.
_TURN_HEADING = re.compile(rf"^\w[\w.'’-]*(?: [\w.'’-]+){{0,3}}(?: {{2,}}|\t){_CLOCK}[ \t]*$", re.MULTILINE)


def label_text(text: str) -> str | None:
    """The labels of a file in which each line is `START END words`, line for line. None for any other text."""
    lines = text.split("\n")
    labels = {}
    for at, line in enumerate(lines):
        if line.strip() not in ("", ".") and not line.startswith("\\\t"):  # the latter is Audacity's frequency range
            if not (label := _LABEL.fullmatch(line.rstrip())) or _number(label["start"]) > _number(label["end"]):
                return None
            labels[at] = label
    if not any(map(_is_timed, labels.values())) or not any(label["text"] for label in labels.values()):
        return None
    return "\n".join(_label_words(labels[at]["text"] or "") if at in labels else "" for at in range(len(lines)))


def without_timestamps(text: str) -> str:
    """The text without timestamps such as `[00:01:02]`, line for line."""
    # Once one line starts with a time that cannot be spoken, times such as 1:05 on other lines are not spoken either.
    if any(_TIMESTAMP.match(found[0].strip()) for found in _LEADING_CLOCK.finditer(text)):
        text = _LEADING_CLOCK.sub("", text)
    return _TIMESTAMP.sub(" ", _TURN_HEADING.sub("", text))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _is_timed(label: re.Match[str]) -> bool:
    """Whether a line's two numbers must be times, in samples, in HTK's units or in seconds."""
    start, end = label["start"], label["end"]
    if not end.isdigit():
        return not start.isdigit() or start == "0" or "\t" in label["gap"]
    return "\t" in label["gap"] or int(end) >= (_LEAST_SAMPLES // 10 if start == "0" else _LEAST_SAMPLES)


def _label_words(label: str) -> str:
    """A label's words, without HTK's quoting and scores. A pause has none."""
    names = split_names(label)
    if len(names) == 1 or (len(names) > 1 and _SCORE.fullmatch(names[1])):
        label = names[0].replace("\n", " ")
    return "" if label.lower() in _PAUSES else label
