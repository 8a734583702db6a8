"""Estimates the speakers' transforms one after another, so that memory does not grow with their number."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError
from hkutools.formats.lists.script import Source
from hkutools.formats.transforms.xform import Transform
from hkutools.runtime.parallel.workers import Workers
from hkutools.training.adaptation.alignment import Aligner, Utterance
from hkutools.training.adaptation.applying import AdaptedModels, Cascade, adapt_models
from hkutools.training.adaptation.estimator import TransformEstimator, TransformStatistics
from hkutools.training.adaptation.speakers import transform_name, utterances_by_speaker
from hkutools.training.baum_welch.statistics import PassLikelihood, total

_CACHE_MEGABYTES = 64  # the memory that keeps one speaker's features between passes


@dataclass(frozen=True)
class AdaptationPlan:
    """How each speaker is adapted. Every pass after the first aligns with the previous pass's transform."""

    aligner: Aligner
    estimator: TransformEstimator
    passes: int = 1


class SpeakerTransform(NamedTuple):
    """One speaker's transform."""

    name: str
    transform: Transform
    forms: list[str]  # the matrix structure of each of its parts
    likelihood: PassLikelihood  # the likelihood in the last pass, before its update
    parents: Cascade  # the transforms that it was estimated on top of


class _Speaker(NamedTuple):
    name: str
    sources: Sequence[Source]
    twins: Sequence[Source]
    utterances: Sequence[Utterance]


class _AdaptationPass(NamedTuple):
    aligner: Aligner
    estimator: TransformEstimator
    models: AdaptedModels | None  # the models as the previous pass adapted them


class _Accumulated(NamedTuple):
    sums: TransformStatistics
    fit: PassLikelihood

    def add(self, other: _Accumulated) -> None:
        self.sums.add(other.sums)
        self.fit.add(other.fit)


def _accumulate(job: _AdaptationPass, batch: Batch, utterances: Sequence[Utterance]) -> _Accumulated:
    return total(
        _Accumulated(
            job.estimator.sums(part.frames, part.occupancies),
            PassLikelihood.of(part.batch, part.occupancies.log_likelihood),
        )
        for part in job.aligner.align(batch, utterances, job.models)
    )


def _adapt(job: AdaptationPlan, corpus: Corpus, speaker: _Speaker) -> SpeakerTransform:
    cache = _CACHE_MEGABYTES if job.passes > 1 else 0
    corpus = replace(corpus, sources=speaker.sources, twins=speaker.twins, cache_megabytes=cache)
    aligner, estimator, parent = job.aligner, job.estimator, speaker.utterances[0].parent
    if parent is not None and (gaussians := aligner.parents.resolved(parent).gaussians):
        estimator = estimator.on(*gaussians)
    parent_cascade = [] if parent is None else aligner.parents.cascade(parent)
    models = None
    for left in reversed(range(job.passes)):
        accumulated = total(
            corpus.map_with(_accumulate, _AdaptationPass(aligner, estimator, models), "", speaker.utterances)
        )
        estimate = estimator.transform(accumulated.sums)
        if left:
            cascade = [*parent_cascade, *((step, estimator.tree.classes) for step in estimate.transform.steps())]
            models = adapt_models(aligner.hmms, cascade, speaker.name, aligner.inputs.unadapted.mixtures)
    transform = estimate.transform
    if parent is not None:
        transform = transform.after(transform_name(parent, aligner.parents.extension))
    return SpeakerTransform(speaker.name, transform, estimate.forms, accumulated.fit, parent_cascade)


def _adapt_group(shared: tuple[AdaptationPlan, Corpus], speakers: Sequence[_Speaker]) -> list[SpeakerTransform]:
    return [_adapt(*shared, speaker) for speaker in speakers]


def adapt_speakers(
    job: AdaptationPlan,
    corpus: Corpus,
    names: Sequence[str],
    utterances: Sequence[Utterance],
    max_utterances: int | None = None,
) -> Iterator[SpeakerTransform]:
    """Yield each speaker's transform, from at most `max_utterances`. `names` holds each utterance's speaker."""
    groups: list[list[_Speaker]] = []
    room = 0
    for name, everything in utterances_by_speaker(names).items():
        own = everything[:max_utterances]
        if len(parents := {utterances[u].parent for u in own}) > 1:
            shown = " and ".join(sorted(map(str, parents))[:2])
            raise HkuError(f"the speaker {name} has the parents {shown}; choose a PAXFORMMASK that gives it one")
        if room <= 0:
            groups.append([])
            room = -(-len(corpus) // len(corpus.plans))  # as many utterances as a batch has
        twins = [corpus.twins[u] for u in own] if corpus.twins else []
        groups[-1].append(_Speaker(name, [corpus.sources[u] for u in own], twins, [utterances[u] for u in own]))
        room -= len(own) + 4  # a transform costs as much as a few utterances
    if len(groups) == 1:
        yield from _adapt_group((job, corpus), groups[0])
        return
    alone = replace(corpus, sources=[], twins=[], workers=Workers(1))
    for transforms in corpus.workers.map(_adapt_group, (job, alone), groups, "adapting"):
        yield from transforms
