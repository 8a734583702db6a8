"""Likelihoods by listing every path, with nothing shared with the searches."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm


def component_scores(hmms, frames):
    """(frames, components) log of weight times density."""
    means, deviations = hmms.means[hmms.component_mean], np.sqrt(hmms.variances[hmms.component_variance])
    densities = norm.logpdf(frames[:, None, :].astype(float), means, deviations).sum(axis=2)
    return densities + np.log(hmms.component_weight)


def state_scores(hmms, frames):
    scores = component_scores(hmms, frames)
    owned = zip(hmms.state_start[:-1], hmms.state_start[1:], strict=True)
    return np.stack([logsumexp(scores[:, first:end], axis=1) for first, end in owned], axis=1)


def paths(hmms, chain, scores):
    """Yield (log probability, the state of each frame, the arcs taken, the frame at which each model ends)."""

    def walk(q, i, total, states, arcs, ends):
        if q == len(chain):
            if len(states) == len(scores):
                yield total, states, arcs, ends
            return
        hmm = hmms.hmms[chain[q]]
        matrix = hmms.transitions[hmm.transitions]
        for j in np.flatnonzero(matrix[i]):
            step, taken = total + np.log(matrix[i, j]), [*arcs, (hmm.transitions, i, j)]
            if j == len(matrix) - 1:
                yield from walk(q + 1, 0, step, states, taken, [*ends, len(states)])
            elif len(states) < len(scores):
                state = hmm.states[j - 1]
                yield from walk(q, j, step + scores[len(states), state], [*states, state], taken, ends)

    return walk(0, 0, 0.0, [], [], [])


def chain_score(hmms, chain, scores, combine):
    """The paths' log probabilities combined, for more frames than `paths` can list; `combine` is a numpy ufunc."""
    entering = np.full(len(scores) + 1, -np.inf)
    entering[0] = 0
    for hmm in (hmms.hmms[model] for model in chain):
        with np.errstate(divide="ignore"):
            logs = np.log(hmms.transitions[hmm.transitions])
        inside, leaving = np.full(len(hmm.states), -np.inf), entering + logs[0, -1]
        for t, frame in enumerate(scores):
            inside = combine.reduce(np.append(entering[t], inside)[:, None] + logs[:-1, 1:-1]) + frame[list(hmm.states)]
            leaving[t + 1] = combine(leaving[t + 1], combine.reduce(inside + logs[1:-1, -1]))
        entering = leaving
    return entering[-1]
