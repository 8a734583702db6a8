"""When two spellings are the same word: letter case, Unicode forms, apostrophes, and optional vowel points."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from hkutools.errors import appearance

APOSTROPHES = "'’‘ʼʻ`´′׳"
# A tag for a sound or an unknown word, in the forms that corpora and toolkits use: [unk], <noise>, {lg}, ++BREATH++,
# %HESITATION and !SIL. Its letters do not spell what is heard.
NON_SPEECH = re.compile(
    r"\[/?\w[\w'/:-]{0,40}\]|</?\w[\w'/:-]{0,40}>|\{\w{1,40}\}|\+\+?[^\W\d]{1,40}\+?\+|[%!][A-Z_]{2,40}"
)

# \x92 is Windows-1252's curly apostrophe, in a file that is read as Latin-1.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys(APOSTROPHES + "\x92", "'")
    | dict.fromkeys("‐‑־", "-")
    | dict.fromkeys("\u00a0\u202f", " ")
    | {"״": '"'}
)
# Hebrew's points and cantillation marks, and Arabic's short vowels and tatweel.
_POINTS = re.compile("[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7\u0640\u064b-\u0652\u0670]")
_TURKISH_CAPITALS = str.maketrans("İI", "iı")
_TURKISH_LETTER = re.compile("[İı]")
_TURKISH_SHARE = 0.02  # a text is lower-cased as Turkish if more than this share of its words have İ or ı


def fold(word: str) -> str:
    """A word's look-up key, which ignores letter case, Unicode form, typographic apostrophes, and Latin-1 or UTF-8."""
    if word.isascii():
        return word.lower()
    visible = appearance(word.translate(_TYPOGRAPHY)).translate(_TYPOGRAPHY)
    return unicodedata.normalize("NFC", visible.casefold().replace("i\u0307", "i"))


def loose_key(key: str) -> str:
    """A folded word without the distinctions that another spelling may not show: vowel points, and the dot of i."""
    return without_points(key).replace("ı", "i")


def without_points(word: str) -> str:
    """The word without Hebrew or Arabic vowel points."""
    return _POINTS.sub("", word)


def has_letter_case(text: str) -> bool:
    """Whether any of the text's letters has an upper and a lower case."""
    return text.lower() != text.upper()


def has_turkish_i(text: str) -> bool:
    """Whether the text has İ or ı, which shows that its I is the capital of ı."""
    return not text.isascii() and _TURKISH_LETTER.search(unicodedata.normalize("NFC", text)) is not None


def turkish_lower(word: str) -> str:
    """The word in lower case by the rules of Turkish and Azerbaijani."""
    return unicodedata.normalize("NFC", word).translate(_TURKISH_CAPITALS).lower()


def lower_case_rule(words: Iterable[str]) -> Callable[[str], str]:
    """The function that lower-cases a corpus: Turkish's if İ and ı are common in it, and not just in a few names."""
    marks = list(map(has_turkish_i, words))
    return turkish_lower if sum(marks) > _TURKISH_SHARE * len(marks) else str.lower


def best_spellings(word: str, spellings: list[str]) -> list[str]:
    """Those of a lexicon's `spellings` that match the word most closely. All must share its `loose_key`."""
    if word in spellings:
        return [word]
    composed, key = unicodedata.normalize("NFC", word), fold(word)
    turkish, bare = fold(turkish_lower(word)), without_points(key)
    return (
        [one for one in spellings if unicodedata.normalize("NFC", one) == composed]
        or [one for one in spellings if has_turkish_i(word + one) and fold(turkish_lower(one)) == turkish]
        or [one for one in spellings if fold(one) == key]
        or [one for one in spellings if fold(one) == bare]
        or [one for one in spellings if without_points(fold(one)) == bare]
    )
