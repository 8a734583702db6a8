"""Words that a dictionary or a model lacks, named together."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import islice

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.dictionary import Dictionary

_SHOWN = 20


def some_words(words: Collection[str]) -> str:
    """The first few words, and how many more there are."""
    more = f" and {len(words) - _SHOWN:,} more" if len(words) > _SHOWN else ""
    return " ".join(islice(words, _SHOWN)) + more


def check_words(words: Iterable[str | None], dictionary: Dictionary, path: str, remedy: str = "add them") -> None:
    """Refuse the file `path` unless the dictionary has all these words of it."""
    missing = dict.fromkeys(word for word in words if word is not None and word not in dictionary.words)
    if missing:
        hint = did_you_mean(next(iter(missing)), dictionary.words) if len(missing) == 1 else ""
        raise HkuError(f"{dictionary.path} lacks these words: {some_words(missing)}{hint}; {remedy}", path or None)
