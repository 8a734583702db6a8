"""The perplexity of an n-gram model on a text."""

import math
from typing import NamedTuple

import numpy as np

from hkutools.language.corpus import START, Corpus
from hkutools.language.ngram import EMPTY_HISTORY, NgramModel


class TextScore(NamedTuple):
    """A text's log probability. `words` includes the `oov` words; `log_prob` omits them, and adds sentence ends."""

    sentences: int
    words: int
    oov: int
    log_prob: float  # natural

    @property
    def perplexity(self) -> float:
        """The perplexity per scored word or sentence end."""
        nats = -self.log_prob / (self.words - self.oov + self.sentences)
        return math.exp(nats) if nats < 700 else math.inf


def score_text(model: NgramModel, corpus: Corpus, unknown: str) -> TextScore:
    """Score a text. In a history, an OOV word counts as the word `unknown` or, without that, cuts the history off."""
    unknown_id = model.word_ids.get(unknown, -1)
    words = np.array([model.word_ids.get(word, unknown_id) for word in corpus.vocabulary])[corpus.tokens]
    is_start = corpus.tokens == START
    is_oov = words == unknown_id
    states = np.full(len(words), EMPTY_HISTORY)
    # Each round makes every state right for one more word of history.
    for _ in range(model.order):
        log_probs, after = model.steps(states, np.maximum(words, 0))
        states = np.append(EMPTY_HISTORY, np.where(words < 0, EMPTY_HISTORY, after)[:-1])
        states[is_start] = EMPTY_HISTORY
    sentences = int(is_start.sum())
    log_prob = float(log_probs[~is_start & ~is_oov].sum())
    return TextScore(sentences, len(words) - 2 * sentences, int(is_oov.sum()), log_prob)
