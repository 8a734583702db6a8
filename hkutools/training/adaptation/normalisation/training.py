"""The passes of source-normalised training, and their M-step."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError
from hkutools.formats.transforms.xform import Transform
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.search.beam import Beam
from hkutools.search.topology import topology
from hkutools.training.adaptation.estimator import MllrSettings
from hkutools.training.adaptation.mllr import MllrEstimator
from hkutools.training.adaptation.normalisation.environment import (
    ComponentLayout,
    Environment,
    EnvironmentStatistics,
    StatisticsSpool,
)
from hkutools.training.adaptation.normalisation.expectation import (
    BatchStatistics,
    NormalisationPass,
    accumulate_given,
    accumulate_hidden,
)
from hkutools.training.adaptation.normalisation.joint import JointSystem
from hkutools.training.adaptation.regression_tree import RegressionTree
from hkutools.training.baum_welch.statistics import Moments, PassLikelihood, Statistics
from hkutools.training.baum_welch.update import UpdateRules, updated

BIAS_FRAMES = 50.0
_TOLERANCE = 1e-3  # the gain in log likelihood per frame below which `JointSystem.solve` stops


@dataclass(frozen=True)
class PassSettings:
    """The settings of source-normalised training that stay the same from pass to pass."""

    tree: RegressionTree  # the regression class tree, which keeps each state's Gaussians in one class
    transforms: MllrSettings | None  # how the matrices W are estimated; None keeps them at the identity
    bias_frames: float  # the frames that a bias needs to be updated; infinity keeps the biases at zero
    update: UpdateRules
    beam: Beam


@dataclass(frozen=True)
class SourceModel:
    """The source HMMs and their environments, between two passes."""

    hmms: HmmSet  # the source (canonical) models as trained; pinning.py chooses the ones that are saved
    environments: Sequence[Environment]
    assignments: Ints  # (utterances,) the given or the likeliest environment
    frames: Floats  # (environments,) each one's occupancy in the last pass
    fit: PassLikelihood  # the likelihood in the last pass, before its update


def untrained(hmms: HmmSet, tree: RegressionTree, names: Sequence[str], assignments: Ints) -> SourceModel:
    """The starting point: the plain HMMs, with every W the identity and every bias zero."""
    used_means = hmms.component_mean[hmms.component_weight > MIN_WEIGHT]
    if len(np.unique(used_means)) < len(used_means):
        problem = "Gaussians or means are tied (~m, ~u), and only tied states, variances and transitions can be"
        raise HkuError(f"{problem} normalised; untie them with hmm-edit's UT", hmms.source)
    identity = Transform("MLLRMEAN", tree.base, [], [-1] * tree.n_classes)
    biases = np.zeros((np.diff(hmms.state_start).max(), hmms.size))
    environments = [Environment(name, 1 / len(names), identity, biases) for name in names]
    return SourceModel(hmms, environments, assignments, np.zeros(len(names)), PassLikelihood())


def train(
    model: SourceModel, corpus: Corpus, chains: Sequence[Ints], settings: PassSettings, iterations: int, hidden: bool
) -> Iterator[SourceModel]:
    """Yield the model after each pass.

    With `hidden`, the model's assignments serve for the first pass alone. Otherwise they must be sorted, so that
    one environment is finished before the next starts.
    """
    layout = ComponentLayout.of(model.hmms, settings.tree.classes)
    for iteration in range(iterations):
        job = NormalisationPass(model.hmms, topology(model.hmms), layout, settings.beam)
        if hidden and iteration:
            parts = corpus.map_with(accumulate_hidden, replace(job, hidden=model.environments), "normalising", chains)
        else:
            pairs = zip(chains, model.assignments.tolist(), strict=True)
            known = [(chain, number, model.environments[number]) for chain, number in pairs]
            parts = corpus.map_with(accumulate_given, job, "normalising", known)
        with closing(StatisticsSpool()) as spool:
            model = _maximise(model, _Totals(parts, len(model.environments), not hidden), spool, layout, settings)
        yield model


class _Totals:
    """Adds up a pass. Iterating gives each environment's counts and utterances, as soon as they are complete."""

    statistics: Statistics

    def __init__(self, parts: Iterable[BatchStatistics], environments: int, in_order: bool) -> None:
        self.parts, self.environments, self.in_order = parts, environments, in_order
        self.likeliest: list[Ints] = []
        self._open: dict[int, Moments] = {}
        self._utterances = np.zeros(environments)
        self._closed = 0

    def __iter__(self) -> Iterator[tuple[EnvironmentStatistics, float]]:
        for part in self.parts:
            if self.likeliest:
                self.statistics.add(part.statistics)
            else:
                self.statistics = part.statistics
            self.likeliest.append(part.likeliest)
            for number, counts, utterances in part.counts:
                yield from self._close(number if self.in_order else 0)
                sums = self._sums(number)
                sums.occupancy[counts.rows] += counts.occupancy
                sums.first[counts.rows] += counts.first
                self._utterances[number] += utterances
        yield from self._close(self.environments)

    def _sums(self, number: int) -> Moments:
        if number not in self._open:
            self._open[number] = Moments.zeros(*self.statistics.moments.first.shape)
        return self._open[number]

    def _close(self, end: int) -> Iterator[tuple[EnvironmentStatistics, float]]:
        for number in range(self._closed, end):
            yield EnvironmentStatistics.of(self._sums(number)), self._utterances[number]
            del self._open[number]
            self._closed = number + 1


def _maximise(
    model: SourceModel, totals: _Totals, spool: StatisticsSpool, layout: ComponentLayout, settings: PassSettings
) -> SourceModel:
    """The M-step: W, then the means with the biases, then the rest. Each step raises the auxiliary function."""
    hmms, rules = model.hmms, settings.update
    mllr = settings.transforms and MllrEstimator(hmms, settings.tree, settings.transforms)
    environments, utterances, frames = [], [], []
    for environment, (counts, share) in zip(model.environments, totals, strict=True):
        spool.append(counts)
        environments.append(_with_transform(environment, counts, mllr, layout) if mllr else environment)
        utterances.append(share)
        frames.append(counts.occupancy.sum())
    statistics = totals.statistics
    statistics.fit.report_skipped()

    trained = np.zeros(hmms.n_states, bool)
    for hmm, examples in zip(hmms.hmms, statistics.examples, strict=True):
        trained[list(hmm.states)] |= examples >= rules.min_examples and "m" in rules.flags
    system = JointSystem(environments, spool, layout, 1 / hmms.variances[hmms.component_variance], settings.bias_frames)
    means, environments = system.solve(
        hmms.means[hmms.component_mean], trained[hmms.component_state], _TOLERANCE * statistics.fit.frames
    )

    # Recast Eq. 24 as moments of the source models, so that the usual Baum-Welch update gives it and Eq. 11 to 13.
    occupancy, _, scatter = statistics.moments
    for environment, counts in zip(environments, spool, strict=True):
        scatter[counts.rows] -= counts.gain(environment.means(means, layout, counts.rows))
    source = Moments(occupancy, occupancy[:, None] * means, scatter + occupancy[:, None] * means**2)
    priors = np.array(utterances) / sum(utterances)  # Eq. 14
    return SourceModel(
        updated(hmms, replace(statistics, moments=source), rules),
        [replace(environment, prior=prior) for environment, prior in zip(environments, priors.tolist(), strict=True)],
        np.concatenate(totals.likeliest),
        np.array(frames),
        statistics.fit,
    )


def _with_transform(
    old: Environment, counts: EnvironmentStatistics, mllr: MllrEstimator, layout: ComponentLayout
) -> Environment:
    """Re-estimate W (Gong, 1997, Eq. 25 to 27). The old one stays if it fits better, as it may with a prior."""
    rows = counts.rows
    estimate = mllr.estimate(rows, counts.occupancy, counts.residual(old.biases[layout.mixture_index[rows]]))

    def fit(environment: Environment) -> float:
        means = environment.means(mllr.means, layout, rows)
        return float(np.vdot(counts.gain(means), mllr.precisions[rows]))

    return max(replace(old, transform=estimate.transform), old, key=fit)
