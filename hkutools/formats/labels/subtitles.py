"""The spoken text of subtitles: SRT, WebVTT, SBV and SubStation Alpha."""

import html
import re

_TIME = r"(?:[0-9]{1,3}:){1,2}[0-9]{1,2}(?:[.,:][0-9]{1,3})?"
_TIMING = re.compile(rf"^[ \t]*{_TIME}(?:[ \t]*--?>[ \t]*|,){_TIME}(?:[ \t]+\w+:\S*)*[ \t]*$", re.MULTILINE)
_VTT_BLOCK = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)(?:\s|$)")
_DIALOGUE = re.compile(r"^Dialogue:(?:[^,\n]*,){9}(.*)", re.MULTILINE)
_WORD_TIME = re.compile(rf"<{_TIME}>")
_LINE_BREAK = re.compile(r"<br ?/?>|\\[Nnh]", re.IGNORECASE)
_MARKUP = re.compile(
    r"<rt\b[^<>]*>[^<]*"  # the reading that is printed above a Japanese word
    r"|</?(?:[bciusv]|em|strong|span|font|lang|ruby|rt)(?:[. \t][^<>]*)?>"
    rf"|<{_TIME}>|\{{(?:\\|[A-Za-z]:)[^{{}}]*\}}",
    re.IGNORECASE,
)
# Descriptions of sounds for the deaf: anything in square brackets, and in parentheses capitals or a whole line.
_DESCRIPTION = re.compile(r"\[[^\[\]]*\](?!:)|\([A-Z][A-Z ,'-]+\)(?!:)|^[-\s]*\([^()]*\)\s*$")


def subtitle_text(text: str) -> str | None:
    """The words of subtitles without their times and markup, line for line. None if the text is not subtitles."""
    lines = text.split("\n")
    if text.lstrip().startswith("[Script Info]"):
        return "\n".join(_spoken(found[1]) if (found := _DIALOGUE.match(line)) else "" for line in lines)
    is_vtt = text.lstrip().startswith("WEBVTT")
    if not (is_vtt or _TIMING.search(text)):
        return None
    # YouTube's automatic captions, which have a time on each word, show every line again in the next cues.
    is_rolling = is_vtt and "><c>" in text and _WORD_TIME.search(text) is not None
    spoken = [""] * len(lines)
    last_spoken, is_comment = "", False
    for at, line in enumerate(lines):
        starts_block = at == 0 or not lines[at - 1].strip()
        if _TIMING.match(line):
            is_comment = False
            continue
        if starts_block:
            is_comment = is_vtt and _VTT_BLOCK.match(line) is not None
        is_cue_name = at + 1 < len(lines) and _TIMING.match(lines[at + 1]) and (starts_block or line.strip().isdigit())
        if is_comment or is_cue_name:
            continue
        words = _spoken(line).strip()
        if words and not (is_rolling and words == last_spoken and not _WORD_TIME.search(line)):
            spoken[at] = last_spoken = words
    return "\n".join(spoken)


def _spoken(line: str) -> str:
    plain = _DESCRIPTION.sub(" ", _MARKUP.sub("", _LINE_BREAK.sub(" ", line)))
    return re.sub(r"&#?\w{1,8};", lambda entity: html.unescape(entity[0]).replace("\n", " "), plain)
