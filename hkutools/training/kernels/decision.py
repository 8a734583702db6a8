"""The decision rule of kernel rescoring, which chooses each segment's word from the pairwise SVM scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.training.kernels.segments import SILENCE

DECISIONS = ("vote", "sequence")


class Rule(NamedTuple):
    """The settings of the decision rule. β and ε are from Gales and Longworth (2008); the margins are ours."""

    decision: str = "vote"
    beta: float = 400.0
    epsilon: float = 0.005
    margin: float = 0.0  # the margin needed to replace one word by another
    drop_margin: float = 0.0  # the margin needed to replace a word by silence
    add_margin: float = 0.5  # the margin needed to replace silence by a word


class PairScores(NamedTuple):
    """SVM scores and log-likelihood ratios, with a row for each segment and a column for each pair of classes.

    A value above zero favours the first class of the pair. NaN marks a pair that was not scored.
    """

    words: Ints  # (segments,) the recogniser's classes
    machine: Floats  # the SVM's score
    ratio: Floats  # the log-likelihood ratio

    @classmethod
    def joined(cls, parts: Sequence[PairScores]) -> PairScores:
        """Concatenate the rows of several utterances."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def decide(pair_scores: PairScores, pairs: Sequence[tuple[int, int]], rule: Rule) -> Ints:
    """Choose each segment's class."""
    score = np.where(
        np.abs(pair_scores.ratio) < rule.beta, pair_scores.machine + rule.epsilon * pair_scores.ratio, np.nan
    )
    first, second = np.array(pairs).T
    if rule.decision == "sequence":
        words = pair_scores.words.copy()
        for pair, (one, other) in enumerate(pairs):
            to_one = (words == other) & (score[:, pair] >= _margin(rule, other, one))
            words[(words == one) & (-score[:, pair] > _margin(rule, one, other))] = other
            words[to_one] = one
        return words

    # The challengers are the competing classes that beat the recogniser's word. Each gets a vote for every
    # other challenger that it beats, and its margin over the recogniser's word settles a tie.
    gain = np.zeros((len(score), max(first.max(), second.max(), pair_scores.words.max(initial=0)) + 1))
    for pair, (one, other) in enumerate(pairs):
        for old, new, sign in ((other, one, 1), (one, other, -1)):
            rows = np.flatnonzero(pair_scores.words == old)
            gain[rows, new] = np.fmax(sign * score[rows, pair] - _margin(rule, old, new), 0)
    votes = gain / (1 + gain)
    for pair, (one, other) in enumerate(pairs):
        both = (gain[:, one] > 0) & (gain[:, other] > 0)
        votes[:, one] += both & (score[:, pair] > 0)
        votes[:, other] += both & (score[:, pair] < 0)
    return np.where(votes.any(axis=1), votes.argmax(axis=1), pair_scores.words)


def _margin(rule: Rule, old: int, new: int) -> float:
    return rule.add_margin if old == SILENCE else rule.drop_margin if new == SILENCE else rule.margin
