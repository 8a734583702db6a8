"""Tokenisation: splits a text into words, and strips the punctuation that the lexicon does not count as spelling."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from hkutools.formats.lexicon.spelling import APOSTROPHES, NON_SPEECH
from hkutools.formats.text import split_words
from hkutools.language.normalisation.lookup import Lexicons
from hkutools.language.normalisation.segmentation import has_unspaced_script, segment

SPOKEN_SIGNS = "&%+=@#°§$£€¥₹"

# Words also end after a dash or an ellipsis, after punctuation whose space was forgotten, and at a tag such as [um].
_BREAK = re.compile(
    r"(?<=[—–―…，。、；：！？])(?=\w)|(?<=--)(?=\w)|(?<=\.\.)(?=\w)|(?<=[^\W\d][,;:!?])(?=[^\W\d])"
    r"|(?<=[a-z]{2}\.)(?=[A-Z])|(?<=[—–―…])(?=[\"“‘(])"
    r"|(?<=[\w\]，。、])(?=\[[^\W\d]{2,20}\])|(?<=[^\W\d]{2}\])(?=\w)"
)
_TAG = re.compile(rf"\W{{0,8}}?({NON_SPEECH.pattern})\W{{0,8}}")
_MOST_MARKS = 3  # punctuation marks on each side of a word that are tried as part of its spelling
_MOST_PIECES = 6  # up to this many neighbouring pieces of a token are looked up as one word


class Token(NamedTuple):
    """One word of a text."""

    word: str  # the word as it was typed, without the punctuation around it
    typed: str  # the word with that punctuation
    line: int
    in_context: tuple[str, ...] = ()  # what its neighbours show may be said for it, as "million $" in "$2 million"


def split_tokens(text: str, lexicons: Lexicons) -> Iterator[Token]:
    """The words of a text. Punctuation that stands alone is not a word, unless a lexicon has it."""
    seen: dict[str, list[tuple[str, str]]] = {}
    for line, content in enumerate(text.split("\n"), 1):
        for chunk in split_words(content):
            if chunk not in seen:
                seen[chunk] = list(_chunk_words(chunk, lexicons))
            for word, typed in seen[chunk]:
                yield Token(word, typed, line)


def join_phrases(tokens: Sequence[Token], lexicons: Lexicons) -> list[Token]:
    """Join the tokens that make up a multi-word entry, if one of them is OOV or the user's lexicon has the entry."""
    joined, at = [], 0
    while at < len(tokens):
        run = tokens[at : at + 1]
        for length in range(lexicons.phrase_length(tokens[at].word), 1, -1):
            longer = tokens[at : at + length]
            phrase = " ".join(token.word for token in longer)
            if phrase not in lexicons or phrase not in " ".join(token.typed for token in longer):
                continue
            if lexicons.overrides(phrase) or not all(token.word in lexicons for token in longer):
                run = longer
                break
        words, typed = " ".join(token.word for token in run), " ".join(token.typed for token in run)
        joined.append(Token(words, typed, run[0].line))
        at += len(run)
    return joined


def is_spelling(char: str) -> bool:
    """Whether a character is a letter, a combining mark, a digit, or a byte of a legacy encoding."""
    category = unicodedata.category(char)
    return category[0] in "LMN" or category == "Cs"


def _chunk_words(chunk: str, lexicons: Lexicons) -> Iterator[tuple[str, str]]:
    """The words between two spaces, each without and with its punctuation."""
    pieces, at = _BREAK.split(chunk), 0
    while at < len(pieces):
        # A mark within a word, as in la:to, makes no break if a lexicon has the word.
        lengths = range(min(_MOST_PIECES, len(pieces) - at), 1, -1)
        length = next((n for n in lengths if _word("".join(pieces[at : at + n]), lexicons) in lexicons), 1)
        typed = "".join(pieces[at : at + length])
        at += length
        word = _word(typed, lexicons)
        if has_unspaced_script(word) and word not in lexicons and not NON_SPEECH.fullmatch(word):
            yield from _segmented(typed, lexicons)
        elif word:
            yield word, typed


def _segmented(typed: str, lexicons: Lexicons) -> list[tuple[str, str]]:
    words: list[tuple[str, str]] = []
    opening = ""
    for part in segment(typed, lexicons.__contains__, lexicons.starts_unspaced_word):
        if word := _word(part, lexicons):
            words.append((word, opening + part))
            opening = ""
        elif words:
            words[-1] = words[-1][0], words[-1][1] + part
        else:
            opening += part
    return words


def _word(typed: str, lexicons: Lexicons) -> str:
    """The word without the punctuation around it, or with as much of that as a lexicon's spelling has. It may be ""."""
    if typed.isalpha():
        return typed
    if tag := _TAG.fullmatch(typed):
        return tag[1]
    kept = [at for at, char in enumerate(typed) if is_spelling(char) or char in SPOKEN_SIGNS]
    if not kept or (not typed.strip("#=+") and len(typed) > 1) or typed == "#":  # also a rule, or a heading's mark
        return typed if typed in lexicons and not typed.startswith("#") else ""  # in a lexicon, # may start a comment
    start, end = kept[0], kept[-1] + 1
    if typed[start].isdigit() and re.fullmatch(r"[(\"“]?[-−.]", typed[:start]):
        start -= 1
    margins = product(range(min(start, _MOST_MARKS) + 1), range(min(len(typed) - end, _MOST_MARKS) + 1))
    is_quoted = is_in_single_quotes(typed[:start], typed[end:])
    for before, after in sorted(margins, key=sum, reverse=True)[:-1]:
        word = typed[start - before : end + after]
        # A full stop may also end the sentence, so the normaliser tries the word both with it and without.
        is_doubtful = (before, typed[end : end + after]) == (0, ".") or (is_quoted and not (before and after))
        if not is_doubtful and word in lexicons:
            return word
    return typed[start:end]


def is_in_single_quotes(before: str, after: str) -> bool:
    """Whether the punctuation on both sides of a word has an apostrophe or a single quotation mark."""
    return all(any(char in APOSTROPHES for char in side) for side in (before, after))
