"""Isolated-unit training: fits one model to its own examples, by Viterbi training or Baum-Welch, until it converges."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.data.batch import Batch
from hkutools.data.transcripts import report_skipped
from hkutools.errors import HkuError, log
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.model.scorer import Mixtures, score_frames, state_mixtures
from hkutools.runtime.parallel.workers import Workers
from hkutools.search.acoustics import Acoustics
from hkutools.search.trellis.forward_backward import Occupancies, forward_backward
from hkutools.training.baum_welch.examples import Examples
from hkutools.training.baum_welch.statistics import Statistics, total
from hkutools.training.baum_welch.update import UpdateRules, updated

_MIN_OCCUPANCY = math.exp(-15)  # the least that forward-backward resolves


@dataclass(frozen=True)
class Schedule:
    """Stop after `iterations`, or once the mean log likelihood of an example changes by less than `epsilon`."""

    iterations: int = 20
    epsilon: float = 1e-4


class Progress(NamedTuple):
    """The result of one pass over the examples."""

    iteration: int  # the first iteration is 1
    log_likelihood: float  # the mean over the examples that had a path
    examples: int
    change: float | None  # since the pass before
    converged: bool


class _IsolatedPass(NamedTuple):
    hmms: HmmSet
    acoustics: Acoustics
    unweighted: Mixtures | None  # for Viterbi training: the states with equal weights


@dataclass(frozen=True)
class IsolatedTrainer:
    """Trains the one model of a set, and hands each pass's progress to `report`."""

    examples: Examples
    rules: UpdateRules
    schedule: Schedule
    workers: Workers
    report: Callable[[Progress], None]

    def viterbi(self, hmms: HmmSet) -> HmmSet:
        """Segmental k-means (Juang and Rabiner, 1990): each frame goes wholly to one Gaussian of one state."""
        progress = None
        with _each_warning_once():
            for _ in range(self.schedule.iterations):
                unweighted = state_mixtures(replace(hmms, component_weight=np.ones_like(hmms.component_weight)))
                statistics, progress = self._pass(_IsolatedPass(hmms, Acoustics.of(hmms), unweighted), progress)
                if progress.converged:
                    break
                hmms = updated(hmms, statistics, self.rules)
        return hmms

    def baum_welch(self, hmms: HmmSet, defunct_variance: float = 0.0) -> HmmSet:
        """Baum-Welch training. A Gaussian with a variance below `defunct_variance` is dropped."""
        progress = None
        with _each_warning_once():
            for _ in range(self.schedule.iterations):
                statistics, progress = self._pass(_IsolatedPass(hmms, Acoustics.of(hmms), None), progress)
                hmms = updated(hmms, statistics, self.rules)
                if "v" in self.rules.flags:
                    hmms = _without_narrow_gaussians(hmms, defunct_variance)
                if progress.converged:
                    break
        return hmms

    def _pass(self, job: _IsolatedPass, before: Progress | None) -> tuple[Statistics, Progress]:
        statistics = total(self.workers.map(_batch_statistics, job, self.examples.batches, ""))
        fit = statistics.fit
        report_skipped(fit.skipped, fit.utterances, "check that the examples are not too short for the model")
        used = fit.utterances - len(fit.skipped)
        mean = fit.log_likelihood / used
        if before is None:
            progress = Progress(1, mean, used, change=None, converged=False)
        else:
            change = mean - before.log_likelihood
            progress = Progress(before.iteration + 1, mean, used, change, abs(change) < self.schedule.epsilon)
        self.report(progress)
        return statistics, progress


def _batch_statistics(job: _IsolatedPass, batch: Batch) -> Statistics:
    chains = [np.zeros(1, np.int64)] * len(batch)
    best_path = job.unweighted is not None
    occupancies = forward_backward(
        job.acoustics, batch.frames, batch.starts, chains, best_path=best_path, min_occupancy=_MIN_OCCUPANCY
    )
    if job.unweighted is not None:
        frame, component = _best_components(job.hmms, job.unweighted, batch, occupancies)
        occupancies = replace(occupancies, frame=frame, component=component, weight=np.ones(len(frame), np.float32))
    return Statistics.of(batch, chains, occupancies, batch.frames, len(job.hmms.component_weight), models=1)


def _best_components(hmms: HmmSet, unweighted: Mixtures, batch: Batch, path: Occupancies) -> tuple[Ints, Ints]:
    """The aligned frames, and the likeliest Gaussian of each one's state. As in HInit, weights are ignored."""
    state_of = np.full(len(batch.frames), -1)
    state_of[path.frame] = hmms.component_state[path.component]
    component = hmms.state_start[state_of]
    for state in np.flatnonzero(np.diff(hmms.state_start) > 1).tolist():
        rows = np.flatnonzero(state_of == state)
        component[rows] += score_frames(unweighted, state, batch.frames[rows])[1].argmax(axis=1)
    aligned = np.flatnonzero(state_of >= 0)
    return aligned.astype(np.int32), component[aligned].astype(np.int32)


def _without_narrow_gaussians(hmms: HmmSet, least: float) -> HmmSet:
    narrow = (hmms.variances[hmms.component_variance] < least).any(axis=1) & (hmms.component_weight > MIN_WEIGHT)
    if not narrow.any():
        return hmms
    weights = np.where(narrow, 0, hmms.component_weight)
    remaining = np.bincount(hmms.component_state, weights)
    if not remaining.all():
        raise HkuError(f"every Gaussian of a state has a variance below VDEFUNCT = {least:g}; lower it, or raise -v")
    log.warning("%d Gaussians with a variance below VDEFUNCT get a weight of 0", narrow.sum())
    return replace(hmms, component_weight=weights / remaining[hmms.component_state])


@contextlib.contextmanager
def _each_warning_once() -> Iterator[None]:
    """Suppress repeated warnings, as every pass would otherwise repeat those of the first."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in seen
        seen.add(record.getMessage())
        return new

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
