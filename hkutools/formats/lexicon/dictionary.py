"""Pronunciation dictionaries: `WORD [[OUTPUT]] [probability] phone ...` on each line."""

import math
import os
import re
import sys
from dataclasses import dataclass
from typing import NamedTuple

from hkutools.errors import HkuError, located, log
from hkutools.formats.grammar.network import LOG_ZERO
from hkutools.formats.labels.transcript import NUMBER
from hkutools.formats.lexicon.dialects import read_dictionary_text
from hkutools.formats.text import numbered_lines, split_names, unicode_forms
from hkutools.runtime.files import PathLike

MIN_PROBABILITY = 1e-6

# Nearly every line of a large dictionary: plain ASCII with no quoting, output symbol or probability.
_PLAIN_ENTRY = re.compile(r"[A-Za-z][!-\[\]-~]*[ \t]+[A-Za-z][A-Za-z0-9_ ]*")


class Pronunciation(NamedTuple):
    """One dictionary entry. `output` is what a recogniser prints for the word, and may be "". `phones` may be empty."""

    word: str
    output: str
    probability: float
    phones: tuple[str, ...]
    line: int

    @property
    def log_probability(self) -> float:
        """The natural log of the probability. As in HTK, one below MIN_PROBABILITY counts as 0."""
        return math.log(self.probability) if self.probability >= MIN_PROBABILITY else LOG_ZERO


@dataclass
class Dictionary:
    """A pronunciation dictionary: each word's entries, and the file that they came from."""

    path: str
    words: dict[str, list[Pronunciation]]

    def find(self, word: str) -> list[Pronunciation] | None:
        """A word's pronunciations, whether its accents are composed or decomposed."""
        return self.words.get(word) or next(filter(None, map(self.words.get, unicode_forms(word))), None)


def read_dictionary(path: PathLike) -> Dictionary:
    """Read a dictionary, which need not be sorted. Each word's pronunciations keep the order of the file."""
    words: dict[str, list[Pronunciation]] = {}
    impossible = []
    for line, text in numbered_lines(read_dictionary_text(path).text):
        if _PLAIN_ENTRY.fullmatch(text):
            word, *phones = text.split()
            entry = Pronunciation(word, word, 1.0, tuple(map(sys.intern, phones)), line)
        else:
            entry = parse_pronunciation(split_names(text), path, line)
            if entry.probability < MIN_PROBABILITY:
                impossible.append(entry)
        words.setdefault(entry.word, []).append(entry)
    if not words:
        raise HkuError("the dictionary is empty; write a word and its phones on each line", path)
    if impossible:
        first, more = impossible[0], f" (and {len(impossible) - 1} more)" if impossible[1:] else ""
        problem = f"as in HTK, a probability below {MIN_PROBABILITY:g} counts as 0, so this pronunciation of"
        log.warning("%s", located(f"{problem} {first.word}{more} is never recognised", path, first.line))
    return Dictionary(os.fspath(path), words)


def parse_pronunciation(fields: list[str], path: PathLike, line: int) -> Pronunciation:
    """Parse the fields of one entry. The output symbol and the probability may come in either order."""
    word, *rest = fields
    output = probability = None
    while rest:
        if output is None and rest[0].startswith("[") and rest[0].endswith("]"):
            output = rest.pop(0)[1:-1]
        elif probability is None and _is_probability(rest):
            probability = float(rest.pop(0))
            if not 0 < probability <= 1:
                raise HkuError(f"the probability of {word} is {probability:g}; it must be in (0, 1]", path, line)
        else:
            break
    if rest and rest[0].startswith("[") and not rest[0].endswith("]"):
        problem = f"{rest[0]} lacks a ], so it is read as a phone; quote an output symbol that has spaces"
        log.warning("%s", located(problem, path, line))
    return Pronunciation(word, word if output is None else output, probability or 1.0, tuple(rest), line)


def _is_probability(fields: list[str]) -> bool:
    """Whether the first of the fields is a pronunciation probability."""
    # Whole-word models are often called 0 to 9, so the only whole number that counts is a 1 before phones.
    if fields[0].isdigit():
        return fields[0] == "1" and len(fields) > 1
    return NUMBER.match(fields[0]) is not None
