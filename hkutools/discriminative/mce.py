"""MCE training of the biases and the HMMs in turn (Wu and Huo, 2006, section III-B). The mapping is optional."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.corpus.batch import Batch
from hkutools.corpus.stream import Corpus
from hkutools.corpus.transcripts import report_skipped
from hkutools.discriminative.competitors import Candidates, contests
from hkutools.discriminative.loss import Loss, gaussian_slopes, judge
from hkutools.errors import HkuError
from hkutools.mapping.model import Mapping
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import mixtures, state_mixtures
from hkutools.parallel.workers import split
from hkutools.search.acoustics import Acoustics
from hkutools.search.decoder import Alternatives, Decoder
from hkutools.training.frame_gradients import frame_gradients
from hkutools.training.statistics import total

BATCH_SHARD = 32  # utterances; batch mode shares work out in shards of this size


@dataclass(frozen=True)
class Schedule:
    """Each round finds fresh rivals, then runs `epochs` on each stage's parameters."""

    stages: tuple[tuple[str, ...], ...]  # of "biases", "means" and "variances"
    rates: dict[str, float]  # at the start of a stage
    epochs: int = 5
    rounds: int = 1
    competitors: int = 8
    ignored: tuple[str, ...] = ("sil", "sp")
    batch_shards: int = 0  # shards to an update; 0 updates after each utterance


class Epoch(NamedTuple):
    round: int
    parameters: tuple[str, ...]
    number: int
    loss: float  # the mean, each utterance being measured just before its own update
    errors: int
    utterances: int


class Step(NamedTuple):
    """The scaled downhill direction for some rows of one kind of parameter. Rows may repeat."""

    parameter: str
    rows: Ints
    direction: Floats


@dataclass
class Score:
    loss: float = 0.0
    errors: int = 0
    utterances: int = 0
    frames: int = 0
    sums: dict[str, Floats] = field(default_factory=dict)  # in batch mode, each parameter's summed steps

    def add(self, other: Score) -> None:
        self.loss += other.loss
        self.errors += other.errors
        self.utterances += other.utterances
        self.frames += other.frames
        for parameter, values in other.sums.items():
            self.sums[parameter] = self.sums.get(parameter, 0) + values


class System:
    """The parameters under training. They are copies, changed in place."""

    def __init__(self, hmms: HmmSet, mapping: Mapping | None, loss: Loss, beams: Sequence[float]) -> None:
        self.hmms = hmms.copy()
        self.mapping = None if mapping is None else replace(mapping, biases=mapping.biases.copy())
        self.acoustics = Acoustics.of(hmms)
        self.loss = loss
        self.beams = np.array(list(dict.fromkeys([*beams, np.inf])))
        self.rows = {"means": hmms.component_mean, "variances": hmms.component_variance}
        self.tied = any(np.bincount(rows).max() > 1 for rows in self.rows.values())
        floor = hmms.variance_floor
        self.floor = 0.01 * hmms.variances if floor is None else np.minimum(floor, hmms.variances)

    def values(self, parameter: str) -> Floats:
        if parameter == "biases" and self.mapping is not None:
            return self.mapping.biases
        return self.hmms.means if parameter == "means" else self.hmms.variances

    def steps(
        self, batch: Batch, u: int, candidates: Candidates | None, parameters: Sequence[str], score: Score
    ) -> list[Step]:
        """Judge utterance `u`, and add the result to `score`."""
        frames, mapping, steps = batch.frames[batch.rows(u)], self.mapping, []
        if candidates is None:
            return []
        if mapping is not None:
            environment = int(mapping.labels(batch)[u])
            weights = mapping.bias_weights(environment, frames)
            frames = frames + mapping.shift(environment, weights)
        outcome = judge(self.acoustics, frames, candidates, self.loss, self.beams)
        score.add(Score(outcome.loss, int(outcome.wrong), 1, len(frames)))
        if len(outcome.entries.frame) == 0:
            return []
        if "biases" in parameters and mapping is not None:
            # Eq. 21. Scaling the step by the variance of the bias's own component is ours.
            slopes, _ = frame_gradients(self.acoustics.mixtures, frames, *outcome.entries)
            rows = np.arange(*mapping.environments.start[environment : environment + 2])
            steps.append(Step("biases", rows, (weights.T @ slopes) * mapping.environments.variances[rows]))
        if "means" in parameters or "variances" in parameters:
            found = gaussian_slopes(self.hmms, frames, outcome.entries)
            for parameter, direction in (("means", found.means), ("variances", found.deviations)):
                if parameter in parameters:
                    steps.append(Step(parameter, self.rows[parameter][found.components], direction))
        return steps

    def take(self, step: Step, rate: float) -> None:
        values, rows, change = self.values(step.parameter), step.rows, rate * step.direction
        if self.tied and step.parameter != "biases":
            rows, place = np.unique(rows, return_inverse=True)
            change = np.zeros((len(rows), values.shape[1]))
            np.add.at(change, place, rate * step.direction)
        if step.parameter == "variances":
            values[rows] = np.maximum(values[rows] * np.exp(2 * np.clip(change, -0.1, 0.1)), self.floor[rows])
        else:
            values[rows] += change
        if not np.abs(values[rows]).max() < 1e18:
            raise HkuError(f"the {step.parameter} ran away, so nothing was written; lower their rate")
        if step.parameter != "biases":
            changed = np.zeros(len(values), bool)
            changed[rows] = True
            self._rescore(np.flatnonzero(changed[self.rows[step.parameter]]))

    def _rescore(self, components: Ints) -> None:
        hmms, table = self.hmms, self.acoustics.mixtures
        means, variances = (
            hmms.means[self.rows["means"][components]],
            hmms.variances[self.rows["variances"][components]],
        )
        _, table.terms[components], table.offset[components] = mixtures(
            table.start[:1], hmms.component_weight[components], means, variances
        )


def _batch_contests(
    job: tuple[Decoder, Mapping | None, Schedule], batch: Batch, transcripts: Sequence[Sequence[str]]
) -> list[Candidates | None]:
    decoder, mapping, schedule = job
    alternatives = Alternatives(decoder, schedule.ignored)
    return contests(
        alternatives, mapping.apply(batch) if mapping else batch, transcripts, schedule.competitors, schedule.ignored
    )


def _summed_steps(job: tuple[System, Sequence[str]], batch: Batch, found: Sequence[Candidates | None]) -> Score:
    system, parameters = job
    score, sums = Score(), {parameter: np.zeros_like(system.values(parameter)) for parameter in parameters}
    for u in range(len(batch)):
        for step in system.steps(batch, u, found[u], parameters, score):
            if system.tied:
                np.add.at(sums[step.parameter], step.rows, step.direction)
            else:
                sums[step.parameter][step.rows] += step.direction
    return replace(score, sums=sums)


def _epoch(
    system: System,
    corpus: Corpus,
    found: Sequence[Candidates | None],
    parameters: Sequence[str],
    schedule: Schedule,
    done: int,
) -> Score:
    frames, score = sum(contest.frames for contest in found if contest is not None), Score()

    def rate(parameter: str) -> float:
        return schedule.rates[parameter] * (1 - (done * frames + score.frames) / (schedule.epochs * frames))

    if schedule.batch_shards:
        for shards in split(corpus.plans, schedule.batch_shards):
            part = total(corpus.map_with(_summed_steps, (system, parameters), "", found, shards))
            for parameter, direction in part.sums.items():
                system.take(Step(parameter, np.arange(len(direction)), direction), rate(parameter))
            score.add(replace(part, sums={}))
    else:
        for plan, batch in zip(corpus.plans, corpus.batches("MCE"), strict=True):
            for u in range(len(batch)):
                rates = {parameter: rate(parameter) for parameter in parameters}
                for step in system.steps(batch, u, found[plan.first + u], parameters, score):
                    system.take(step, rates[step.parameter])
    return score


def train(
    system: System, decoder: Decoder, corpus: Corpus, transcripts: Sequence[Sequence[str]], schedule: Schedule
) -> Iterator[Epoch]:
    """Train `system` in place, in the order of the corpus, which the caller has shuffled."""
    for round_number in range(1, schedule.rounds + 1):
        job = (decoder.with_mixtures(state_mixtures(system.hmms)), system.mapping, schedule)
        found = [
            contest for part in corpus.map_with(_batch_contests, job, "competitors", transcripts) for contest in part
        ]
        skipped = (source.path for source, contest in zip(corpus.sources, found, strict=True) if contest is None)
        report_skipped(skipped, len(corpus), "check that the network accepts the transcripts and that they fit")
        for parameters in schedule.stages:
            for done in range(schedule.epochs):
                score = _epoch(system, corpus, found, parameters, schedule, done)
                yield Epoch(
                    round_number, parameters, done + 1, score.loss / score.utterances, score.errors, score.utterances
                )
