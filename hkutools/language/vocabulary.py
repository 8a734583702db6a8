"""Checks for out-of-vocabulary (OOV) words, which report all of them in one message."""

from collections.abc import Collection, Iterable
from itertools import filterfalse, islice

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.lexicon.dictionary import Dictionary

_SHOWN = 20
_USUAL_MARKS = (("<s>", "</s>"), ("!ENTER", "!EXIT"))


def some_words(words: Collection[str]) -> str:
    """A list of words for a message: the first few, and how many more there are."""
    more = f" and {len(words) - _SHOWN:,} more" if len(words) > _SHOWN else ""
    return " ".join(islice(words, _SHOWN)) + more


def check_words(words: Iterable[str | None], dictionary: Dictionary, path: str, remedy: str = "add them") -> None:
    """Raise an error about the file `path` if any of its `words` is not in the dictionary."""
    not_as_spelt = filterfalse(dictionary.words.__contains__, words)
    missing = {word: None for word in not_as_spelt if word is not None and not dictionary.find(word)}
    if missing:
        hint = did_you_mean(next(iter(missing)), dictionary.words) if len(missing) == 1 else ""
        raise HkuError(f"{dictionary.path} lacks these words: {some_words(missing)}{hint}; {remedy}", path or None)


def check_marks(marks: Iterable[str], vocabulary: Collection[str], path: str) -> None:
    """Raise an error about the language model `path` if it lacks the sentence start or end symbol in `marks`."""
    for mark in marks:
        if mark not in vocabulary:
            usual = (f"give -s '{start}' '{end}'" for start, end in _USUAL_MARKS if start in vocabulary)
            remedy = next(usual, "name the model's own with -s")
            raise HkuError(f"the sentence mark {mark} is not among its words; {remedy}", path)
