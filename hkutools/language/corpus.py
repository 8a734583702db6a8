"""A language model's training or test text, as one array of word ids."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.formats.text import encode_text

START, END = 0, 1  # the word ids of the sentence start and end symbols


class Symbols(NamedTuple):
    """A language model's special words: the sentence start, the sentence end, and the symbol for OOV words."""

    start: str = "<s>"
    end: str = "</s>"
    unknown: str = "<unk>"


class Corpus(NamedTuple):
    """A text as word ids, with each sentence between START and END. The rest of the vocabulary is sorted."""

    vocabulary: list[str]
    tokens: Ints

    @staticmethod
    def of(sentences: Iterable[Sequence[str]], symbols: Symbols) -> Corpus:
        """Give the words ids. Sentence symbols in the text are not doubled, and one within a line splits the line."""
        ids = defaultdict(count(END + 1).__next__, {symbols.start: START, symbols.end: END})
        numbers = array("i")
        for words in sentences:
            numbers.extend(map(ids.__getitem__, words))
            numbers.append(END)
        tokens = np.frombuffer(numbers, np.int32)
        is_word = tokens > END
        follows_word = np.append(False, is_word)[:-1]
        # Each run of words keeps one mark after it and gets one before it, so empty sentences go.
        tokens = np.maximum(tokens[is_word | follows_word], END)
        sentence_starts = np.append(0, np.flatnonzero(tokens == END) + 1)[:-1]
        tokens = np.insert(tokens, sentence_starts, START)
        return Corpus(list(ids), tokens).within(ids, symbols.unknown)

    def within(self, words: Iterable[str], unknown: str) -> Corpus:
        """The same text with `words` as its vocabulary. OOV words become `unknown`, which is added if there are any."""
        marks = self.vocabulary[: END + 1]
        wanted = set(words).difference(marks)
        if not wanted.issuperset(self.vocabulary[END + 1 :]):
            wanted.add(unknown)
        vocabulary = [*marks, *sorted(wanted, key=encode_text)]
        ids = {word: index for index, word in enumerate(vocabulary)}
        new_ids = np.array([ids[word if word in ids else unknown] for word in self.vocabulary], np.int32)
        return Corpus(vocabulary, new_ids[self.tokens])
