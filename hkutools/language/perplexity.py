"""How well an n-gram model predicts a text."""

import math
from typing import NamedTuple

import numpy as np

from hkutools.language.corpus import START, Corpus
from hkutools.language.ngram import EMPTY_HISTORY, NgramModel


class Fit(NamedTuple):
    """`words` includes the `unknown` ones, but `log_prob` is of the others and of the sentences' ends."""

    sentences: int
    words: int
    unknown: int
    log_prob: float  # natural

    @property
    def perplexity(self) -> float:
        """The inverse of the geometric mean of the probabilities."""
        nats = -self.log_prob / (self.words - self.unknown + self.sentences)
        return math.exp(nats) if nats < 700 else math.inf


def text_fit(model: NgramModel, corpus: Corpus, unknown: str) -> Fit:
    """Score a text. In a history, a word that the model lacks counts as `unknown`, or else ends that history."""
    stand_in = model.places.get(unknown, -1)
    words = np.array([model.places.get(word, stand_in) for word in corpus.vocabulary])[corpus.tokens]
    is_start = corpus.tokens == START
    is_unknown = words == stand_in
    states = np.full(len(words), EMPTY_HISTORY)
    # Each round makes every state right for one more word of history.
    for _ in range(model.order):
        log_probs, after = model.steps(states, np.maximum(words, 0))
        states = np.append(EMPTY_HISTORY, np.where(words < 0, EMPTY_HISTORY, after)[:-1])
        states[is_start] = EMPTY_HISTORY
    sentences = int(is_start.sum())
    log_prob = float(log_probs[~is_start & ~is_unknown].sum())
    return Fit(sentences, len(words) - 2 * sentences, int(is_unknown.sum()), log_prob)
