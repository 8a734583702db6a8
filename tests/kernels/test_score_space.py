from itertools import permutations

import numpy as np
import pytest
from sampled import sample, word_set
from scipy.sparse import csr_matrix
from scipy.special import logsumexp
from scipy.stats import norm

from hkutools.formats.config.reader import Config
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import NO_BEAM
from hkutools.training.kernels.decision import PairScores, Rule, decide
from hkutools.training.kernels.score_space import ScoreSpace
from hkutools.training.kernels.segments import Segment, Vocabulary
from hkutools.training.kernels.training import fisher_ratios


def log_likelihood(hmms, names, frames):
    """The forward algorithm for a string of left-to-right models, in double precision."""
    models = [hmms.hmms[hmms.logical[name]] for name in names]
    states = [state for model in models for state in model.states]
    stay = np.concatenate([np.diag(hmms.transitions[model.transitions])[1:-1] for model in models])
    each = norm.logpdf(frames[:, None], hmms.means, np.sqrt(hmms.variances)).sum(axis=2) + np.log(hmms.component_weight)
    emitted = np.array([logsumexp(each[:, slice(*hmms.state_start[s : s + 2])], axis=1) for s in states]).T
    alpha = np.where(np.arange(len(states)) == 0, emitted[0], -np.inf)
    for row in emitted[1:]:
        alpha = np.logaddexp(alpha + np.log(stay), np.append(-np.inf, (alpha + np.log(1 - stay))[:-1])) + row
    return alpha[-1] + np.log(1 - stay[-1])


def test_derivatives_agree_with_finite_differences(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, ("sil", "a", "b"), states=2, size=2, spread=1.0)
    hmms.variances *= rng.uniform(0.5, 4, hmms.variances.shape)
    (tmp_path / "dict").write_text("sil sil\nA a\nBAB b a b\n")
    vocabulary = Vocabulary.of(hmms, read_dictionary(tmp_path / "dict"), Config(), ["A", "BAB"], ["sil"])
    space = ScoreSpace(vocabulary, Acoustics.of(hmms), NO_BEAM, {})
    frames = sample(rng, hmms, ["a", "b"] * 5)
    segments = [Segment(1, 0, 4), Segment(2, 4, 17)]
    short, found = space.scores(space.plain, frames, segments, [range(3)] * 2)
    assert set(short) == {0, 1}  # BAB needs six frames
    for word, names in enumerate([["sil"], "a", "bab"]):
        assert found[word].log_likelihood == pytest.approx(log_likelihood(hmms, names, frames[4:17]), abs=1e-3)
        expected = np.zeros_like(found[word].derivatives)
        for row, d in np.ndindex(expected.shape):
            for sign in (1, -1):
                moved, g = hmms.copy(), vocabulary.components[word][row]
                moved.means[g, d] += sign * 1e-4 * np.sqrt(hmms.variances[g, d])
                expected[row, d] += sign * log_likelihood(moved, names, frames[4:17]) / 2e-4 / 13
        assert np.abs(expected).max() > 0.05
        np.testing.assert_allclose(found[word].derivatives, expected, atol=1e-3)


def test_fisher_ratio():
    points = csr_matrix(np.array([[0.0, 1, 0], [2, 3, 0], [4, 1, 0], [8, 3, 0]]))
    np.testing.assert_allclose(fisher_ratios(points, np.array([True, True, False, False])), [5, 0, 0])


def contest(word, machine, ratio=None):
    return PairScores(np.array([word]), np.array([machine], float), np.array([ratio or [0] * len(machine)], float))


@pytest.mark.parametrize("decision", ["vote", "sequence"])
@pytest.mark.parametrize(
    ("word", "machine", "ratio", "expected"),
    [
        (1, -1, 5, 2),
        (1, -1, 15, 1),
        (2, -1, 15, 1),
        (1, -9, 20, 1),
        (2, 9, -20, 2),
        (3, -1, 0, 3),
        (1, np.nan, np.nan, 1),
    ],
)
def test_the_beta_and_epsilon_rule(decision, word, machine, ratio, expected):
    rule = Rule(decision, beta=20, epsilon=0.1, margin=0)
    assert decide(contest(word, [machine], [ratio]), [(1, 2)], rule).tolist() == [expected]


@pytest.mark.parametrize("decision", ["vote", "sequence"])
def test_each_margin_guards_its_own_kind_of_change(decision):
    cases = [(1, [-1, -9]), (1, [9, 1]), (0, [9, -1])]
    for held, name in enumerate(["margin", "drop_margin", "add_margin"]):
        rule = Rule(decision, 10, 0, 0, 0, 0)._replace(**{name: 1.5})
        changed = [decide(contest(*case), [(1, 2), (0, 1)], rule)[0] != case[0] for case in cases]
        assert changed == [i != held for i in range(3)]


def test_only_the_vote_is_free_of_the_order():
    pairs, leads = [(1, 2), (1, 3), (2, 3)], [-3, -1, -1]  # 2 and 3 both beat 1, and 3 beats 2

    def outcomes(decision):
        orders = permutations(range(3))
        return {decide(contest(1, [leads[i] for i in o]), [pairs[i] for i in o], Rule(decision))[0] for o in orders}

    assert outcomes("vote") == {3} and outcomes("sequence") == {2, 3}
