"""Removes speakers' labels, such as `Q:` or `Dr Lee:`, which start the lines of a transcript and are not spoken."""

import re
from collections import Counter

from hkutools.formats.lexicon.spelling import has_letter_case
from hkutools.language.normalisation.lookup import Lexicons

# Up to four words and a colon, perhaps after a dash, in brackets or in bold. A colon before a digit is in a time.
_LABEL = re.compile(
    r"[ \t]*(?:[-–—•]|>>)?[ \t]*[\[(<*_]{0,2}(?P<name>[^\W_][\w.'’#-]{0,24}(?: [\w.'’#-]{1,24}){0,3})"
    r"(?: \([^()\n]{1,30}\))?[\])>*_]{0,2}[ \u00a0]?(?::[\])*_]{0,2}(?=\s|$)|：)"
)
_ROLES = re.compile(
    r"(?:speaker|spk|spkr|interviewer|interviewee|respondent|participant|narrator|moderator)[ _#-]?\w{0,3}", re.I
)
# Words that are read out before a colon.
_HEADINGS = re.compile(
    r"(?:chapter|part|book|section|volume|act|scene|step|lesson|rule|figure|table|number|note|warning|example)s?\b",
    re.I,
)
_LEAST_SHARE = 0.1  # capitalised words before a colon are taken for speakers' names if this share of the lines has them


def without_speaker_labels(text: str, lexicons: Lexicons) -> tuple[str, list[str]]:
    """The text without its speakers' labels, line for line, and the distinct labels that were removed.

    A name before a colon may also be spoken, as in `Remember: ...`. It is taken for a label if it is in capitals or
    names a role, or if the text has several such lines. A word that a lexicon spells with its colon is never a label.
    """
    if ":" not in text and "：" not in text:
        return text, []
    lines = text.split("\n")
    found = {
        at: match
        for at, line in enumerate(lines)
        if (match := _LABEL.match(line)) and _may_be_name(match["name"]) and not _is_spelling(match["name"], lexicons)
    }
    counts = Counter(match["name"] for match in found.values())
    is_dialogue = len(found) >= max(2, _LEAST_SHARE * sum(1 for line in lines if line.strip()))
    names: dict[str, None] = {}
    for at, match in found.items():
        name, rest = match["name"], lines[at][match.end() :]
        is_plain_label = _ROLES.fullmatch(name) or (name.isupper() and (len(name) == 1 or not rest.isupper()))
        is_usual = counts[name] > 2 or (is_dialogue and (has_letter_case(name) or max(counts.values()) > 1))
        if is_plain_label or is_usual:
            names[name] = None
            lines[at] = rest
    if not names:
        return text, []
    # Turns may also follow one another within a line.
    others = "|".join(map(re.escape, {*names, *("QA" if "Q" in names else "")}))
    return re.sub(rf"(?<=[.,!?…\"”] )(?:{others}):(?=\s)", "", "\n".join(lines)), list(names)


def _may_be_name(name: str) -> bool:
    if _HEADINGS.match(name) or not any(map(str.isalpha, name)):
        return False
    if not has_letter_case(name):
        return len(name) <= 12
    first, *others = name.split()
    is_capitalised = first[0].isupper() and not any(word[0].islower() for word in others[-1:])
    return is_capitalised or _ROLES.fullmatch(name) is not None


def _is_spelling(name: str, lexicons: Lexicons) -> bool:
    return f"{name.split()[-1]}:" in lexicons
