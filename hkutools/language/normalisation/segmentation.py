"""Word segmentation by maximal matching, for scripts that are written without spaces, such as Chinese and Thai."""

import re
import unicodedata
from collections.abc import Callable
from itertools import groupby

# The letters of Thai, Lao, Tibetan, Myanmar, Khmer, kana and Han, without those scripts' punctuation and digits.
_UNSPACED = re.compile(
    "[\u0e01-\u0e3a\u0e40-\u0e4e\u0e81-\u0ece\u0f40-\u0fbc\u1000-\u103f\u1050-\u108f\u1780-\u17d3"
    "\u3005-\u3007\u3041-\u309f\u30a1-\u30fa\u30fc-\u30ff\uff66-\uff9f"
    "\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af]"
)


def has_unspaced_script(text: str) -> bool:
    """Whether the text has a letter of a script that is written without spaces between words."""
    return not text.isascii() and _UNSPACED.search(text) is not None


def segment(text: str, is_word: Callable[[str], bool], is_prefix: Callable[[str], bool]) -> list[str]:
    """Split a text so that the fewest letters are left outside known words, and then into the fewest words.

    Adjacent letters that no word covers stay together. So does a run of other characters, such as Latin letters, digits
    or punctuation. `is_prefix` says whether any word begins with a string.
    """
    cuts = [0, *(at for at in range(1, len(text)) if _may_cut(text[at - 1], text[at])), len(text)]
    # For each cut, the best split of the text after it: (uncovered letters, parts), the next cut, and whether the
    # part up to that is uncovered.
    costs = [(0, 0)] * len(cuts)
    steps = [(0, False)] * len(cuts)
    for first in reversed(range(len(cuts) - 1)):
        is_uncovered = has_unspaced_script(text[cuts[first]])
        best, step = (costs[first + 1][0] + is_uncovered, costs[first + 1][1] + 1), (first + 1, is_uncovered)
        for last in range(first + 1, len(cuts)):
            word = text[cuts[first] : cuts[last]]
            if not is_prefix(word):
                break
            if (cost := (costs[last][0], costs[last][1] + 1)) <= best and is_word(word):
                best, step = cost, (last, False)
        costs[first], steps[first] = best, step

    parts, first = [], 0
    while first < len(cuts) - 1:
        last, is_uncovered = steps[first]
        parts.append((text[cuts[first] : cuts[last]], is_uncovered))
        first = last
    words = []
    for is_uncovered, run in groupby(parts, lambda part: part[1]):
        texts = [part for part, _ in run]
        words += ["".join(texts)] if is_uncovered else texts
    return words


def _may_cut(before: str, after: str) -> bool:
    return has_unspaced_script(before + after) and not unicodedata.category(after).startswith("M")
