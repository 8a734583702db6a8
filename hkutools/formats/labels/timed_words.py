"""Words with their times, and the pieces of CTM, JSON and SRT that hold them."""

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
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


class TimedWord(NamedTuple):
    """A word of a recording. Times are in seconds, and a confidence is from 0 to 1."""

    text: str
    start: float
    end: float
    confidence: float | None = None


def distinct_names(paths: Sequence[str]) -> list[str]:
    """Each path's base name without its extension, or as much more of it as tells it from the other paths."""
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
    """Ever longer names for a path, of which the last is the path itself."""
    parts = os.path.splitext(path)[0].split("/")
    return [*("/".join(parts[-count:]) for count in range(1, len(parts) + 1)), path]


def one_line(text: str) -> str:
    """The text with its tabs, line ends and other control characters as percent escapes."""
    return _BREAKS.sub(_percent, text)


def _percent(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode())


def ctm_text(recording: str, words: Iterable[TimedWord]) -> str:
    """The words as lines of NIST's CTM. It has no quotes, so a blank in a name becomes an escape such as %20."""
    name = _BLANKS.sub(_percent, recording)
    lines = []
    for word in words:
        start, end = round(word.start, 3), round(word.end, 3)
        confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
        lines.append(f"{name} 1 {start:.3f} {end - start:.3f} {_BLANKS.sub(_percent, word.text)}{confidence}\n")
    return "".join(lines)


def json_text(value: object) -> str:
    """One line of JSON in UTF-8. A byte that is not UTF-8 becomes the escape that Python's `os.fsencode` undoes."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False)
    for pattern in (_NOT_UTF8, _BREAKS):
        text = pattern.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
    return text


def cues(words: Sequence[TimedWord]) -> Iterator[Sequence[TimedWord]]:
    """One utterance's words in runs that fit a subtitle, cut at the longest gaps near their middle."""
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
    """One SubRip subtitle. Players hide what looks like a tag, so such text is written as entities."""
    text = one_line(" ".join(word.text for word in words))
    text = re.sub(r"&(?=#?\w+;)", "&amp;", text)
    text = text.replace("<", "&lt;").replace(">", "&gt;").replace("{\\", "&#123;\\")
    return f"{number}\n{_srt_time(words[0].start)} --> {_srt_time(words[-1].end)}\n{text}\n\n"


def _srt_time(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02},{milliseconds:03}"
