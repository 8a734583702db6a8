"""Pronunciation dictionaries: `WORD [[OUTPUT]] [probability] phone ...` on each line."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.files import PathLike
from hkutools.formats.text import read_lines, split_names
from hkutools.formats.transcript import NUMBER


class Pronunciation(NamedTuple):
    """`output` is what a recogniser prints for the word; "" prints nothing. `phones` may be empty."""

    word: str
    output: str
    probability: float
    phones: tuple[str, ...]
    line: int


@dataclass
class Dictionary:
    path: str
    words: dict[str, list[Pronunciation]]


def read_dictionary(path: PathLike) -> Dictionary:
    """Each word's pronunciations keep the order of the file, which need not be sorted."""
    words: dict[str, list[Pronunciation]] = {}
    for line, text in read_lines(path):
        word, *fields = split_names(text)
        if not fields and ("\u00a0" in word or "\u3000" in word):
            raise HkuError("this line has no-break or wide spaces; put plain spaces between its fields", path, line)
        output, probability = word, 1.0
        if fields and fields[0].startswith("["):
            if not fields[0].endswith("]"):
                raise HkuError(f"the output symbol {fields[0]} lacks its ]; quote it if it has spaces", path, line)
            output = fields.pop(0)[1:-1]
        if fields and _is_probability(fields):
            probability = float(fields.pop(0))
            if not 0 < probability <= 1:
                raise HkuError(f"the probability of {word} is {probability:g}; it must be in (0, 1]", path, line)
        words.setdefault(word, []).append(Pronunciation(word, output, probability, tuple(fields), line))
    if not words:
        raise HkuError("the dictionary is empty; write a word and its phones on each line", path)
    return Dictionary(os.fspath(path), words)


def _is_probability(fields: list[str]) -> bool:
    """Whole-word models are often called 0 to 9, so the only whole number that counts is a 1 before phones."""
    if fields[0].isdigit():
        return fields[0] == "1" and len(fields) > 1
    return NUMBER.match(fields[0]) is not None
