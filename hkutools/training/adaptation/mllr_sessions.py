"""Adapt to each session in turn. A session is finished before the next starts, so their number costs no memory."""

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
from hkutools.training.adaptation.sessions import file_name, members
from hkutools.training.baum_welch.statistics import PassLikelihood, total

_CACHE_MEGABYTES = 64  # for one session's features between its passes


@dataclass(frozen=True)
class Adaptation:
    """How each session is adapted. Every pass after the first aligns with the last one's transform."""

    aligner: Aligner
    estimator: TransformEstimator
    passes: int = 1


class Outcome(NamedTuple):
    """One session's transform."""

    session: str
    transform: Transform
    forms: list[str]  # of its parts
    fit: PassLikelihood  # in the last pass, before its update
    parents: Cascade  # that it was estimated on top of


class _Session(NamedTuple):
    name: str
    sources: Sequence[Source]
    twins: Sequence[Source]
    utterances: Sequence[Utterance]


class _Pass(NamedTuple):
    aligner: Aligner
    estimator: TransformEstimator
    models: AdaptedModels | None  # from the pass before


class _Counted(NamedTuple):
    sums: TransformStatistics
    fit: PassLikelihood

    def add(self, other: _Counted) -> None:
        self.sums.add(other.sums)
        self.fit.add(other.fit)


def _count(job: _Pass, batch: Batch, utterances: Sequence[Utterance]) -> _Counted:
    return total(
        _Counted(job.estimator.sums(part.frames, part.found), PassLikelihood.of(part.batch, part.found.log_likelihood))
        for part in job.aligner.align(batch, utterances, job.models)
    )


def _adapt(job: Adaptation, corpus: Corpus, session: _Session) -> Outcome:
    cache = _CACHE_MEGABYTES if job.passes > 1 else 0
    corpus = replace(corpus, sources=session.sources, twins=session.twins, cache_megabytes=cache)
    aligner, estimator, parent = job.aligner, job.estimator, session.utterances[0].parent
    if parent is not None and (gaussians := aligner.parents.effect(parent).gaussians):
        estimator = estimator.on(*gaussians)
    earlier = [] if parent is None else aligner.parents.cascade(parent)
    models = None
    for left in reversed(range(job.passes)):
        counted = total(corpus.map_with(_count, _Pass(aligner, estimator, models), "", session.utterances))
        estimate = estimator.transform(counted.sums)
        if left:
            cascade = [*earlier, *((step, estimator.tree.classes) for step in estimate.transform.steps())]
            models = adapt_models(aligner.hmms, cascade, session.name, aligner.inputs.unadapted.mixtures)
    transform = estimate.transform
    if parent is not None:
        transform = transform.after(file_name(parent, aligner.parents.extension))
    return Outcome(session.name, transform, estimate.forms, counted.fit, earlier)


def _adapt_group(shared: tuple[Adaptation, Corpus], sessions: Sequence[_Session]) -> list[Outcome]:
    return [_adapt(*shared, session) for session in sessions]


def adapt_sessions(
    job: Adaptation, corpus: Corpus, names: Sequence[str], utterances: Sequence[Utterance], most: int | None = None
) -> Iterator[Outcome]:
    """Yield each session's transform, from its first `most` utterances. `names` holds the session of each utterance."""
    groups: list[list[_Session]] = []
    room = 0
    for name, everything in members(names).items():
        own = everything[:most]
        if len(parents := {utterances[u].parent for u in own}) > 1:
            shown = " and ".join(sorted(map(str, parents))[:2])
            raise HkuError(f"the session {name} has the parents {shown}; choose a PAXFORMMASK that gives it one")
        if room <= 0:
            groups.append([])
            room = -(-len(corpus) // len(corpus.plans))  # as many utterances as a batch has
        twins = [corpus.twins[u] for u in own] if corpus.twins else []
        groups[-1].append(_Session(name, [corpus.sources[u] for u in own], twins, [utterances[u] for u in own]))
        room -= len(own) + 4  # a transform costs as much as a few utterances
    if len(groups) == 1:
        yield from _adapt_group((job, corpus), groups[0])
        return
    alone = replace(corpus, sources=[], twins=[], workers=Workers(1))
    for outcomes in corpus.workers.map(_adapt_group, (job, alone), groups, "adapting"):
        yield from outcomes
