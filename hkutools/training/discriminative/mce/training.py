"""The rounds and epochs of MCE training (Wu and Huo, 2006, section III-B). The mapping is optional."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.data.batch import Batch
from hkutools.data.corpus import BatchPlan, Corpus
from hkutools.data.transcripts import report_skipped
from hkutools.model.scorer import state_mixtures
from hkutools.runtime.parallel.workers import split
from hkutools.search.graph.decoder import GraphDecoder, NBestSearch
from hkutools.training.baum_welch.statistics import total
from hkutools.training.discriminative.mce.competitors import Candidates, find_candidates
from hkutools.training.discriminative.mce.parameters import Accumulator, BiasWeights, Step, System
from hkutools.training.discriminative.mce.settings import Schedule
from hkutools.training.mapping.model import Mapping

BATCH_UTTERANCES = 32  # small, so that one update's utterances can be shared among several workers

# A parameter's learning rate, once so many frames of the epoch have been seen.
_Rate = Callable[[str, int], float]


class Epoch(NamedTuple):
    """The loss and the string errors of one epoch of MCE training."""

    round: int
    parameters: tuple[str, ...]
    number: int
    loss: float  # the mean loss, with each utterance measured just before its own update
    errors: int
    utterances: int

    def __str__(self) -> str:
        return (
            f"round {self.round} {'+'.join(self.parameters)} epoch {self.number}:"
            f" loss {self.loss:.5f}, string errors {self.errors} of {self.utterances}"
        )


def train(
    system: System, decoder: GraphDecoder, corpus: Corpus, transcripts: Sequence[Sequence[str]], schedule: Schedule
) -> Iterator[Epoch]:
    """Train `system` in place, in the order of the corpus, which the caller has shuffled."""
    for round_number in range(1, schedule.rounds + 1):
        job = (decoder.with_mixtures(state_mixtures(system.hmms)), system.mapping, schedule)
        parts = corpus.map_with(_batch_candidates, job, "competitors", transcripts)
        candidates = [one for part in parts for one in part]
        skipped = (source.path for source, one in zip(corpus.sources, candidates, strict=True) if one is None)
        report_skipped(skipped, len(corpus), "check that the network accepts the transcripts and that they fit")
        frames = sum(one.frames for one in candidates if one is not None)
        for parameters in schedule.stages:
            for done in range(schedule.epochs):
                rate = _falling_rate(schedule, frames, done)
                if schedule.utterances_per_update:
                    batches = math.ceil(schedule.utterances_per_update / BATCH_UTTERANCES)
                    sums = _batched_epoch(system, corpus, candidates, parameters, rate, batches)
                else:
                    sums = _sequential_epoch(system, corpus, candidates, parameters, rate)
                loss = sums.loss / sums.utterances
                yield Epoch(round_number, parameters, done + 1, loss, sums.errors, sums.utterances)


def _batch_candidates(
    job: tuple[GraphDecoder, Mapping | None, Schedule], batch: Batch, transcripts: Sequence[Sequence[str]]
) -> list[Candidates | None]:
    decoder, mapping, schedule = job
    alternatives = NBestSearch(decoder, schedule.ignored)
    mapped = mapping.apply(batch) if mapping else batch
    return [
        find_candidates(alternatives, frames, words, schedule.competitors, schedule.ignored)
        for frames, words in zip(mapped.utterances(), transcripts, strict=True)
    ]


def _falling_rate(schedule: Schedule, epoch_frames: int, epochs_done: int) -> _Rate:
    """Make the learning-rate schedule, which decays linearly with the frames seen, to zero as the stage ends."""
    first = schedule.rates._asdict()

    def rate(parameter: str, frames: int) -> float:
        seen = epochs_done * epoch_frames + frames
        return float(first[parameter] * (1 - seen / (schedule.epochs * epoch_frames)))

    return rate


def _sequential_epoch(
    system: System, corpus: Corpus, candidates: Sequence[Candidates | None], parameters: Sequence[str], rate: _Rate
) -> Accumulator:
    sums = Accumulator()
    for plan, batch in zip(corpus.plans, corpus.batches("MCE"), strict=True):
        weights = _cached_bias_weights(system, plan, batch)
        for frames, biases, strings in zip(batch.utterances(), weights, candidates[plan.rows], strict=True):
            if strings is None:
                continue
            frames_before = sums.frames
            for step in system.steps(frames, biases, strings, parameters, sums):
                system.take(step, rate(step.parameter, frames_before))
    return sums


def _cached_bias_weights(system: System, plan: BatchPlan, batch: Batch) -> Sequence[BiasWeights | None]:
    """Return a batch's bias weights. They never change, so they are kept if the feature cache has room left."""
    key = plan.key + b"bias weights"
    found: Sequence[BiasWeights | None] | None = plan.cache.get(key)
    if found is None:
        found = system.bias_weights(batch)
        plan.cache.offer(key, found, sum(one.weights.nbytes for one in found if one))
    return found


def _batched_epoch(
    system: System,
    corpus: Corpus,
    candidates: Sequence[Candidates | None],
    parameters: Sequence[str],
    rate: _Rate,
    batches_per_update: int,
) -> Accumulator:
    sums = Accumulator()
    for plans in split(corpus.plans, batches_per_update):
        part = total(corpus.map_with(_summed_steps, (system, parameters), "", candidates, plans))
        for parameter, direction in part.sums.items():
            system.take(Step(parameter, np.arange(len(direction)), direction), rate(parameter, sums.frames))
        sums.add(replace(part, sums={}))
    return sums


def _summed_steps(
    job: tuple[System, Sequence[str]], batch: Batch, candidates: Sequence[Candidates | None]
) -> Accumulator:
    system, parameters = job
    accumulator = Accumulator()
    sums = {parameter: np.zeros_like(system.values(parameter)) for parameter in parameters}
    for frames, biases, strings in zip(batch.utterances(), system.bias_weights(batch), candidates, strict=True):
        if strings is None:
            continue
        for step in system.steps(frames, biases, strings, parameters, accumulator):
            if system.tied:
                np.add.at(sums[step.parameter], step.rows, step.direction)
            else:
                sums[step.parameter][step.rows] += step.direction
    return replace(accumulator, sums=sums)
