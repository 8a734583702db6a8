"""The E-step of source-normalised training: accumulates statistics for each environment, whether given or hidden."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import mixtures
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.topology import Topology
from hkutools.search.trellis.forward_backward import MIN_OCCUPANCY, Occupancies, forward_backward
from hkutools.training.adaptation.normalisation.environment import ComponentLayout, Environment, EnvironmentStatistics
from hkutools.training.baum_welch.statistics import Moments, PassLikelihood, Statistics

_NO_ENTRIES = 2.0  # no occupancy reaches this, so the forward pass stops at once and leaves just the likelihood


@dataclass(frozen=True)
class NormalisationPass:
    """What every batch of a pass needs. `hidden` holds the environments if they are not given."""

    hmms: HmmSet
    topology: Topology
    layout: ComponentLayout
    beam: Beam
    hidden: Sequence[Environment] = ()

    def acoustics(self, environment: Environment) -> Acoustics:
        """The source models as one environment transforms them."""
        hmms = self.hmms
        means = environment.means(hmms.means[hmms.component_mean], self.layout)
        table = mixtures(hmms.state_start, hmms.component_weight, means, hmms.variances[hmms.component_variance])
        return Acoustics(self.topology, table)


class BatchStatistics(NamedTuple):
    """One batch's statistics, in total and for each environment."""

    statistics: Statistics  # summed over the environments
    # For each environment in the batch: its number, its statistics, and its expected number of utterances.
    counts: list[tuple[int, EnvironmentStatistics, float]]
    likeliest: Ints  # (utterances,) the number of each one's likeliest environment


class _Accumulator:
    def __init__(self, job: NormalisationPass, batch: Batch, chains: Sequence[Ints]) -> None:
        self.job, self.batch, self.chains = job, batch, chains
        self.moments = Moments.zeros(len(job.layout.classes), job.hmms.size)
        self.transitions = np.zeros(len(job.topology.matrices))
        self.counts: list[tuple[int, EnvironmentStatistics, float]] = []

    def align(self, acoustics: Acoustics, utterances: Sequence[int]) -> tuple[Floats, Occupancies]:
        frames = [self.batch.frames[self.batch.rows(u)] for u in utterances]
        joined, starts = np.concatenate(frames), np.cumsum([0, *map(len, frames)])
        return joined, forward_backward(acoustics, joined, starts, [self.chains[u] for u in utterances], self.job.beam)

    def add(self, number: int, acoustics: Acoustics, groups: Sequence[tuple[Sequence[int], float]]) -> Floats:
        """Count groups of utterances, each with its weight, for one environment. Returns their log likelihoods."""
        own, share, scores = Moments.zeros(*self.moments.first.shape), 0.0, []
        for utterances, weight in groups:
            frames, found = self.align(acoustics, utterances)
            own.accumulate(frames, found.frame, found.component, found.weight * np.float32(weight))
            self.transitions += weight * found.transitions
            share += weight * found.aligned.sum()
            scores.append(found.log_likelihood)
        self.moments.add(own)
        self.counts.append((number, EnvironmentStatistics.of(own), share))
        return np.concatenate(scores)

    def result(self, log_likelihood: Floats, likeliest: Ints) -> BatchStatistics:
        used = [chain for chain, found in zip(self.chains, np.isfinite(log_likelihood), strict=True) if found]
        examples = np.bincount(np.concatenate([np.empty(0, np.int64), *used]), minlength=len(self.job.hmms.hmms))
        statistics = Statistics(self.moments, self.transitions, examples, PassLikelihood.of(self.batch, log_likelihood))
        return BatchStatistics(statistics, self.counts, likeliest)


def accumulate_given(
    job: NormalisationPass, batch: Batch, known: Sequence[tuple[Ints, int, Environment]]
) -> BatchStatistics:
    """Accumulate a batch whose environments are given, so that they need not be estimated.

    For each utterance, `known` has its sequence of models, its environment's number, and that environment.
    """
    chains, numbers, environments = zip(*known, strict=True)
    accumulator, scores = _Accumulator(job, batch, chains), np.empty(len(batch))
    for number, run in groupby(sorted(range(len(batch)), key=numbers.__getitem__), numbers.__getitem__):
        own = list(run)
        scores[own] = accumulator.add(number, job.acoustics(environments[own[0]]), [(own, 1.0)])
    return accumulator.result(scores, np.array(numbers))


def accumulate_hidden(job: NormalisationPass, batch: Batch, chains: Sequence[Ints]) -> BatchStatistics:
    """Accumulate a batch whose environments are hidden, weighting each by P(e|O) (Gong, 1997, Eq. 10).

    The backward pass alone gives p(O|e). The full alignment is made only where P(e|O) is worth counting.
    """
    accumulator = _Accumulator(job, batch, chains)
    scores = np.full((len(job.hidden), len(batch)), -np.inf)
    for row, environment in zip(scores, job.hidden, strict=True):
        if environment.prior > 0:
            acoustics = job.acoustics(environment)
            found = forward_backward(acoustics, batch.frames, batch.starts, chains, job.beam, min_occupancy=_NO_ENTRIES)
            row[:] = found.log_likelihood + np.log(environment.prior)
    log_likelihood = np.logaddexp.reduce(scores)
    posteriors = np.exp(scores - np.where(np.isfinite(log_likelihood), log_likelihood, 0.0))
    posteriors[posteriors < MIN_OCCUPANCY] = 0.0
    posteriors /= np.maximum(posteriors.sum(axis=0), MIN_OCCUPANCY)
    for number, row in enumerate(posteriors):
        # Transitions are counted over a whole call, so only utterances of one weight can share it.
        if groups := [(np.flatnonzero(row == weight).tolist(), weight) for weight in np.unique(row[row > 0])]:
            accumulator.add(number, job.acoustics(job.hidden[number]), groups)
    return accumulator.result(log_likelihood, posteriors.argmax(axis=0))
