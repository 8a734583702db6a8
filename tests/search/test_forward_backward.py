import numpy as np
import pytest
from brute_force import chain_score, component_scores, paths, state_scores
from sampled import any_topology, assorted_set, left_to_right, make_set, sample, word_set
from scipy.special import logsumexp

from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis import forward_backward as module
from hkutools.search.trellis.forward_backward import forward_backward


def tiny_case(seed):
    rng = np.random.default_rng(seed)
    matrices = {"a": any_topology(rng, 2), "b": any_topology(rng, 3), "t": any_topology(rng, 1, tee=True)}
    hmms = make_set(rng, matrices, size=2, spread=0.7)
    chain = rng.integers(0, 3, rng.integers(1, 5))
    return hmms, chain, rng.normal(size=(rng.integers(1, 7), 2)).astype(np.float32)


def dense(found, hmms):
    table = np.zeros((len(found.position), len(hmms.component_weight)))
    np.add.at(table, (found.frame, found.component), found.weight)
    return table


@pytest.mark.parametrize("best_path", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_equals_brute_force(seed, best_path):
    hmms, chain, frames = tiny_case(seed)
    scores = state_scores(hmms, frames)
    every = sorted(paths(hmms, chain, scores), key=lambda path: -path[0])[: 1 if best_path else None]
    found = forward_backward(
        Acoustics.of(hmms), frames, [0, len(frames)], [chain], best_path=best_path, min_occupancy=1e-7
    )
    if not every:
        assert not found.aligned[0] and len(found.frame) == 0
        return
    total = logsumexp([path[0] for path in every])
    occupancy, counts = np.zeros_like(scores), [np.zeros_like(matrix) for matrix in hmms.transitions]
    for score, states, arcs, _ in every:
        occupancy[np.arange(len(frames)), states] += np.exp(score - total)
        for matrix, i, j in arcs:
            counts[matrix][i, j] += np.exp(score - total)
    owner = hmms.component_state
    assert found.log_likelihood[0] == pytest.approx(total, abs=2e-5)
    expected = occupancy[:, owner] * np.exp(component_scores(hmms, frames) - scores[:, owner])
    np.testing.assert_allclose(dense(found, hmms), expected, atol=2e-5)
    np.testing.assert_allclose(found.transitions, np.concatenate([c.ravel() for c in counts]), atol=2e-5)


@pytest.mark.parametrize("seed", range(12))
def test_long_models_over_many_blocks_equal_the_plain_recursion(seed):
    rng = np.random.default_rng(seed)
    hmms = assorted_set(rng)
    names = [*rng.permutation(list("abct")), *rng.choice(list("abct"), 2)]
    frames, chain = sample(rng, hmms, names), [hmms.logical[name] for name in names]
    scores, arguments = state_scores(hmms, frames), (Acoustics.of(hmms), frames, [0, len(frames)], [chain])
    best = forward_backward(*arguments, best_path=True).log_likelihood[0]
    assert best == pytest.approx(chain_score(hmms, chain, scores, np.maximum), abs=1e-4)
    found, total = forward_backward(*arguments, min_occupancy=1e-7), chain_score(hmms, chain, scores, np.logaddexp)
    assert found.log_likelihood[0] == pytest.approx(total, abs=1e-4)
    # The occupancies are the likelihood's slopes in the states' scores.
    direction = rng.normal(size=scores.shape)
    slope = (chain_score(hmms, chain, scores + 1e-6 * direction, np.logaddexp) - total) / 1e-6
    assert (dense(found, hmms) * direction[:, hmms.component_state]).sum() == pytest.approx(slope, abs=2e-3)


@pytest.mark.parametrize("beam", [Beam(), Beam(60)])
def test_a_long_utterance_in_segments_equals_one_held_whole(monkeypatch, beam):
    rng = np.random.default_rng(1)
    hmms = make_set(rng, {"a": left_to_right(3), "b": any_topology(rng, 3), "t": any_topology(rng, 1, True)}, spread=1)
    names = [name for word in rng.choice(["a", "b"], 40) for name in (word, "t")]
    frames = sample(rng, hmms, names)
    arguments = Acoustics.of(hmms), frames, [0, len(frames)], [[hmms.logical[name] for name in names]], beam
    whole = forward_backward(*arguments)
    monkeypatch.setattr(module, "TRELLIS_CELLS", 1)
    parts = forward_backward(*arguments)
    assert whole.aligned[0] and parts.log_likelihood == whole.log_likelihood
    np.testing.assert_array_equal(dense(parts, hmms), dense(whole, hmms))
    np.testing.assert_allclose(dense(whole, hmms).sum(axis=1), 1, atol=0.01)


def test_a_batch_equals_its_utterances_alone_and_survives_those_without_a_path():
    rng = np.random.default_rng(2)
    hmms = word_set(rng)
    chains = [[0, 1], [2, 2, 2], [], [1]]
    utterances = [sample(rng, hmms, names) for names in ("ab", "c", "a", "b")]
    utterances[1] = utterances[1][:3]
    acoustics, starts = Acoustics.of(hmms), np.cumsum([0, *map(len, utterances)])
    together = forward_backward(acoustics, np.concatenate(utterances), starts, chains)
    alone = [forward_backward(acoustics, x, [0, len(x)], [chain]) for x, chain in zip(utterances, chains, strict=True)]
    assert together.aligned.tolist() == [True, False, False, True]
    np.testing.assert_array_equal(dense(together, hmms), np.concatenate([dense(one, hmms) for one in alone]))


def test_a_failed_beam_is_widened():
    hmms = make_set(np.random.default_rng(0), {name: left_to_right(2) for name in "abc"}, size=1, components=[1])
    hmms.means[:, 0], hmms.variances[:] = [0, 0, 10, 10, 20, 20], 1
    # Going backwards, the beam drops c at once for b, and a for b; the paths that are left cannot finish.
    hmms.transitions[1][1:3] = [[0, 0, 1, 0], [0, 0, 0, 1]]
    hmms.transitions[0][1:3] = [[0, 0, 1, 0], [0, 0, 0, 1]]
    frames = np.array([[0], [0], [0], [0], [10], [10], [20], [20]], np.float32)
    likelihoods = [
        forward_backward(Acoustics.of(hmms), frames, [0, 8], [[0, 1, 2]], beam).log_likelihood[0]
        for beam in (Beam(5), Beam(5, 200, 1000), Beam())
    ]
    assert likelihoods[0] == -np.inf and likelihoods[1] == likelihoods[2] > -np.inf
