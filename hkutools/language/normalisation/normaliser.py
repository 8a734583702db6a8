"""Text normalisation: expands each token of a text into the strings of lexicon words that may be said for it."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, product

from hkutools.formats.lexicon.spelling import APOSTROPHES, NON_SPEECH
from hkutools.language.normalisation import english
from hkutools.language.normalisation.english_context import with_context
from hkutools.language.normalisation.lookup import Lexicons
from hkutools.language.normalisation.tokens import (
    SPOKEN_SIGNS,
    Token,
    is_in_single_quotes,
    is_spelling,
    join_phrases,
    split_tokens,
)

type Reading = tuple[str, ...]  # one string of words that may be said for a token

_MOST_READINGS = 24
_LONGEST_ACRONYM = 5
_PLAIN = str.maketrans(dict.fromkeys(APOSTROPHES, "'") | dict.fromkeys("‐‑", "-") | {"⁄": "/"})
_UNACCENTED = str.maketrans({"æ": "ae", "œ": "oe", "ß": "ss", "ø": "o", "ł": "l", "đ": "d", "ı": "i"})
_PART = re.compile(
    rf"[{english.CURRENCY_SIGNS}]?[0-9]+(?:[.,][0-9]+)*(?:(?:st|nd|rd|th)\b)?|[{SPOKEN_SIGNS}]|[^0-9{SPOKEN_SIGNS}]+"
)


class Normaliser:
    """Tokenises and normalises texts for some lexicons. Training and alignment both use it."""

    def __init__(self, lexicons: Lexicons, in_english: bool = True) -> None:
        """With `in_english`, numerals, symbols and abbreviations are expanded into English words."""
        self.lexicons = lexicons
        self._in_english = in_english
        self._readings: dict[Token, list[Reading]] = {}

    def tokenise(self, text: str, limit: int | None = None) -> list[Token]:
        """The tokens of a text. If it has more than `limit`, only the first `limit` + 1 are found and returned."""
        tokens = list(islice(split_tokens(text, self.lexicons), None if limit is None else limit + 1))
        if limit is not None and len(tokens) > limit:
            return tokens
        tokens = join_phrases(tokens, self.lexicons)
        return with_context(tokens) if self._in_english else tokens

    def readings(self, token: Token) -> list[Reading]:
        """The token's readings, likeliest first. There is at least one, and it has OOV words only if all do."""
        key = token._replace(line=0)
        if key not in self._readings:
            found = self._in_context(token) or self._alone(token)
            self._readings[key] = list(dict.fromkeys(found))[:_MOST_READINGS]
        return self._readings[key]

    def _is_known(self, reading: Reading) -> bool:
        return all(word in self.lexicons for word in reading)

    def _in_context(self, token: Token) -> list[Reading]:
        found = [reading for form in token.in_context for reading in self._combined(form.split())]
        return list(filter(self._is_known, found))

    def _alone(self, token: Token) -> list[Reading]:
        if NON_SPEECH.fullmatch(token.word):
            return [(token.word,)]
        word = _plain(token.word)
        before, _, after = token.typed.partition(token.word)
        # A mark at the edge may be punctuation, or belong to the word as in 'em and Mr.
        forms = ["'" + word] if before.endswith(tuple(APOSTROPHES)) else []
        forms += [word + _plain(after[0])] if after.startswith((".", *APOSTROPHES)) else []
        marked: list[Reading] = [(form,) for form in forms if form in self.lexicons]
        whole = self._whole(token.word, word)
        if word.strip("'") != word and word.strip("'") in self.lexicons:
            whole.append((word.strip("'"),))
        return (whole + marked if is_in_single_quotes(before, after) else marked + whole) or self._in_parts(word)

    def _whole(self, typed: str, word: str) -> list[Reading]:
        """The known readings of a word that is not split: its own entry, and then its expansions."""
        spellings: list[Reading] = [(typed,), (word,), (_unstressed(word),), (_unaccented(word),)]
        found = list(islice(filter(self._is_known, spellings), 1))
        others = english.readings(word) if self._in_english else []
        if word.isdecimal():
            others.append(tuple(word))  # whole-word models may be called 0 to 9
        if re.fullmatch(r"(\w\.)+\w", word) or (not found and word.isupper() and len(word) <= _LONGEST_ACRONYM):
            letters = tuple(word.replace(".", ""))
            others += [letters] if "." in word or not re.search("[AEIOUY]", word) else []
        return found + list(filter(self._is_known, others))

    def _in_parts(self, word: str) -> list[Reading]:
        parts = list(_parts(word))
        if len(parts) <= 1:
            return [(word,)]
        found = self._combined(parts)
        joined = (word.replace("-", ""),)
        if "-" in word and self._is_known(joined):
            return [joined, *filter(self._is_known, found)]
        return found

    def _combined(self, parts: list[str]) -> list[Reading]:
        """The readings of several words in a row. A word with no known reading stands for itself."""
        choices = [self._whole(part, part) or [(part,)] for part in parts]
        return [tuple(word for part in choice for word in part) for choice in islice(product(*choices), _MOST_READINGS)]


def _plain(word: str) -> str:
    """The word with straight apostrophes, and without ligatures or invisible characters."""
    visible = "".join(char for char in word if unicodedata.category(char) != "Cf")
    spaced = re.sub("(?<=[0-9])(?=[¼½¾])", " ", visible)
    return unicodedata.normalize("NFKC", spaced.translate(_PLAIN)).translate(_PLAIN)


def _unstressed(word: str) -> str:
    """The word without the acute and grave accents that have no composed form, such as Russian's stress marks."""
    return re.sub("[\u0300\u0301]", "", word)


def _unaccented(word: str) -> str:
    decomposed = unicodedata.normalize("NFD", word.lower().translate(_UNACCENTED))
    return re.sub("[\u0300-\u036f]", "", decomposed)


def _parts(word: str) -> Iterator[str]:
    """The numbers, signs and runs of letters in a word such as 3-D, and/or or 50%."""
    for piece in _PART.findall(word):
        if re.match(f"[0-9{SPOKEN_SIGNS}]", piece):
            yield piece
        else:
            spaced = "".join(char if is_spelling(char) or char == "'" else " " for char in piece)
            yield from filter(None, (part.strip("'") for part in spaced.split()))
