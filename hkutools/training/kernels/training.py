"""Training a noise-independent linear SVM for each pair of words (Gales and Longworth, 2008, sections 3 and 4)."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.errors import HkuError, log
from hkutools.runtime.extras import install_advice
from hkutools.training.kernels.decision import Rule
from hkutools.training.kernels.examples import Example, Pairs
from hkutools.training.kernels.machines import Machine, Machines
from hkutools.training.kernels.score_space import ScoreSpace

_LEAST_EXAMPLES = 2


class SvmSettings(NamedTuple):
    """How each support vector machine is trained."""

    dimensions: int
    cost: float  # the SVM's C, times the number of dimensions
    seed: int


def require_solver() -> Any:
    """Import scikit-learn's LinearSVC, or raise an error that says how to install it."""
    try:
        from sklearn.svm import LinearSVC
    except ImportError:
        raise HkuError(f"training needs scikit-learn; {install_advice('kernel')}") from None
    return LinearSVC


def _points(examples: Sequence[Example], pair: tuple[int, int], widths: Sequence[int], size: int) -> Any:
    """Stack the examples' derivatives into a sparse matrix, the first class's and then the second's."""
    from scipy.sparse import bsr_matrix

    shifts = 0, widths[pair[0]] // size
    parts = [(one.scores[word], shift) for one in examples for word, shift in zip(pair, shifts, strict=True)]
    values = np.concatenate([scores.values for scores, _ in parts], dtype=np.float32)[:, None, :]
    rows = np.concatenate([scores.rows + shift for scores, shift in parts])
    starts = np.cumsum([0, *(len(scores.rows) for scores, _ in parts)])[::2]
    return bsr_matrix((values, rows, starts), shape=(len(examples), widths[pair[0]] + widths[pair[1]])).tocsr()


def fisher_ratios(points: Any, first: Bools) -> Floats:
    """Return each column's Fisher ratio: the squared distance of the two classes' means over their summed variances."""
    shares = np.array([first / first.sum(), ~first / (~first).sum()])
    means = shares @ points
    variances = shares @ points.power(2) - means**2
    ratios: Floats = (means[0] - means[1]) ** 2 / np.maximum(variances.sum(axis=0), 1e-12)
    return ratios


def _machine(
    examples: Sequence[Example], pair: tuple[int, int], widths: Sequence[int], size: int, settings: SvmSettings
) -> Machine:
    first = np.array([one.word == pair[0] for one in examples])
    derivatives = _points(examples, pair, widths, size)
    ratio = [(one.scores[pair[0]].log_likelihood - one.scores[pair[1]].log_likelihood) / one.frames for one in examples]
    best: Ints = np.sort(np.argsort(-fisher_ratios(derivatives, first), kind="stable")[: settings.dimensions - 1])
    points = np.column_stack([ratio, derivatives[:, best].toarray()])
    # Eq. 6, with G the diagonal of the examples' covariance.
    centre, spread = points.mean(axis=0), np.maximum(points.std(axis=0), 1e-6)
    points -= centre
    points /= spread
    solver = require_solver()(
        C=settings.cost / points.shape[1], loss="hinge", dual=True, tol=0.05, random_state=settings.seed
    )
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        solver.fit(points, first)
    for complaint in complaints:
        log.warning("the solver says: %s; try a lower --cost", complaint.message)
    weights = solver.coef_[0] / spread
    return Machine(pair, np.append(0, best + 1), weights, float(solver.intercept_[0] - weights @ centre))


def train_machines(space: ScoreSpace, examples: Sequence[Example], pairs: Pairs, settings: SvmSettings) -> Machines:
    """Train a support vector machine for each pair that has enough examples."""
    vocabulary, machines = space.vocabulary, []
    widths = [len(components) * space.size for components in vocabulary.components]
    for pair in pairs:
        own = [one for one in examples if one.word in pair and all(word in one.scores for word in pair)]
        counts = [sum(one.word == word for one in own) for word in pair]
        described = " and ".join(
            f"{count} of {vocabulary.words[word]}" for count, word in zip(counts, pair, strict=True)
        )
        if min(counts) < _LEAST_EXAMPLES:
            log.warning("a pair is left out, as too few examples are long enough for both models: %s", described)
            continue
        log.info("training on %s", described)
        machines.append(_machine(own, pair, widths, space.size, settings))
    if not machines:
        raise HkuError(
            f"no pair has {_LEAST_EXAMPLES} examples of each class, so nothing was written; give more speech"
        )
    return Machines(vocabulary.pauses, vocabulary.words[1:], widths, machines, Rule())
