"""A text as one array of word numbers."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.formats.text import encode_text

START, END = 0, 1  # the places of the sentence marks in a corpus's vocabulary


class Symbols(NamedTuple):
    """The names of the sentence marks, and of the word that stands for all those outside the vocabulary."""

    start: str = "<s>"
    end: str = "</s>"
    unknown: str = "<unk>"


class Corpus(NamedTuple):
    """Sentences end to end, each between START and END. The rest of the vocabulary is sorted."""

    vocabulary: list[str]
    tokens: Ints

    @staticmethod
    def of(sentences: Iterable[Sequence[str]], symbols: Symbols) -> Corpus:
        """Number the words. Marks that the text has already are not doubled, and those within a line split it."""
        places = defaultdict(count(END + 1).__next__, {symbols.start: START, symbols.end: END})
        numbers = array("i")
        for words in sentences:
            numbers.extend(map(places.__getitem__, words))
            numbers.append(END)
        tokens = np.frombuffer(numbers, np.int32)
        is_word = tokens > END
        follows_word = np.append(False, is_word)[:-1]
        # Each run of words keeps one mark after it and gets one before it, so empty sentences go.
        tokens = np.maximum(tokens[is_word | follows_word], END)
        sentence_starts = np.append(0, np.flatnonzero(tokens == END) + 1)[:-1]
        tokens = np.insert(tokens, sentence_starts, START)
        return Corpus(list(places), tokens).within(places, symbols.unknown)

    def within(self, words: Iterable[str], unknown: str) -> Corpus:
        """The text under this vocabulary, in which `unknown` is added if some word needs it."""
        marks = self.vocabulary[: END + 1]
        wanted = set(words).difference(marks)
        if not wanted.issuperset(self.vocabulary[END + 1 :]):
            wanted.add(unknown)
        vocabulary = [*marks, *sorted(wanted, key=encode_text)]
        places = {word: place for place, word in enumerate(vocabulary)}
        new_places = np.array([places[word if word in places else unknown] for word in self.vocabulary], np.int32)
        return Corpus(vocabulary, new_places[self.tokens])
