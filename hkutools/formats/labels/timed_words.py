"""Words with times in seconds, and how they are written in CTM, JSON and SRT."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

CUE_SECONDS = 6.0
CUE_CHARACTERS = 84  # two lines of a subtitle

# Whatever some reader takes for the end of a line or of a tab-separated field.
_BREAKS = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]")
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f]|%(?=[0-9A-F]{2})|^;(?=;)")
# Where a subtitle's text could be read as a tag, an entity, an escape such as \\N, or the arrow of a timing line.
_SRT_MARKUP = re.compile(r"<|&(?=#?\w+;)|\\|--(?=>)")
_WORD_JOINER = "\u2060"  # invisible
_WIDE_BRACES = str.maketrans("{}", "\uff5b\uff5d")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


class TimedWord(NamedTuple):
    """A word of a recording. Times are in seconds, and a confidence is from 0 to 1."""

    text: str
    start: float
    end: float
    confidence: float | None = None


def distinct_names(paths: Sequence[str]) -> list[str]:
    """Name each recording by its base name, with as many folders, and then the extension, as make it unique."""
    forms = {path: _name_forms(path) for path in paths}
    depth = dict.fromkeys(forms, 0)
    while True:
        users = Counter(forms[path][depth[path]] for path in forms)
        clashing = [path for path in forms if users[forms[path][depth[path]]] > 1 and forms[path][depth[path]] != path]
        if not clashing:
            return [forms[path][depth[path]] for path in paths]
        for path in clashing:
            depth[path] += 1


def _name_forms(path: str) -> list[str]:
    """The candidate names for a path, from the shortest to the path itself."""
    parts = os.path.splitext(path)[0].split("/")
    return [*("/".join(parts[-count:]) for count in range(1, len(parts) + 1)), path]


def one_line(text: str) -> str:
    """Replace tabs, line ends and other control characters with percent escapes."""
    return _BREAKS.sub(_percent, text)


def _percent(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode())


def ctm_field(text: str) -> str:
    """Escape a name or word for CTM. The format has no quotes, so a blank becomes an escape such as %20."""
    return _BLANKS.sub(_percent, text)


def ctm_text(recording: str, words: Iterable[TimedWord]) -> str:
    """Format one recording's words as lines of NIST's CTM."""
    name = ctm_field(recording)
    lines = []
    for word in words:
        start, end = round(word.start, 3), round(word.end, 3)
        confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
        lines.append(f"{name} 1 {start:.3f} {end - start:.3f} {ctm_field(word.text)}{confidence}\n")
    return "".join(lines)


def json_text(value: object) -> str:
    """Format a value as one line of JSON. A byte that is not UTF-8 gets the escape that `os.fsencode` undoes."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False)
    for pattern in (_NOT_UTF8, _BREAKS):
        text = pattern.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
    return text


def cues(words: Sequence[TimedWord]) -> Iterator[Sequence[TimedWord]]:
    """Split an utterance into runs of words that each fit a subtitle, at the longest gaps near the middle."""
    characters = sum(len(word.text) + 1 for word in words) - 1
    if len(words) < 2 or (characters <= CUE_CHARACTERS and words[-1].end - words[0].start <= CUE_SECONDS):
        yield words
        return
    middle = len(words) / 2
    places = range(max(1, len(words) // 4), len(words) - len(words) // 4)
    cut = max(places, key=lambda i: (round(words[i].start - words[i - 1].end, 3), -abs(i - middle)))
    yield from cues(words[:cut])
    yield from cues(words[cut:])


def srt_cue(number: int, words: Sequence[TimedWord]) -> str:
    """Format one SubRip subtitle, whose text players show as it is and never take for markup.

    SRT has no escapes. Players hide `<unk>` as a tag, and those built on FFmpeg show `&lt;` letter for letter. So an
    invisible character breaks up anything like markup. Braces hide whatever they hold, and become full-width ones.
    """
    text = one_line(" ".join(word.text for word in words))
    text = _SRT_MARKUP.sub(lambda found: found[0] + _WORD_JOINER, text).translate(_WIDE_BRACES)
    return f"{number}\n{_srt_time(words[0].start)} --> {_srt_time(words[-1].end)}\n{text}\n\n"


def _srt_time(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02},{milliseconds:03}"
