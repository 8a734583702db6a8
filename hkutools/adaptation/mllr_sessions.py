"""Adapt to each session in turn. A session is finished before the next starts, so their number costs no memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hkutools.adaptation.mllr import Regression
from hkutools.adaptation.sessions import file_name, members
from hkutools.adaptation.transforms import Adapted, TransformFolders, adapted
from hkutools.corpus.batch import Batch
from hkutools.corpus.stream import BATCH_UTTERANCES, Corpus
from hkutools.formats.script import Source
from hkutools.formats.transforms import format_transform
from hkutools.model.hmmset import HmmSet
from hkutools.parallel.workers import Workers
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.decoder import Decoder
from hkutools.search.forward_backward import forward_backward
from hkutools.training.statistics import Fit, Statistics, total

_CACHE_MEGABYTES = 32  # for one session's features between its passes


@dataclass(frozen=True)
class Adaptation:
    hmms: HmmSet
    acoustics: Acoustics
    regression: Regression
    beam: Beam
    decoder: Decoder | None = None  # to recognise, or to align transcripts of words
    passes: int = 1
    variances: bool = False
    start: TransformFolders | None = None  # the transforms for the first pass
    extension: str | None = None


class Session(NamedTuple):
    name: str
    sources: Sequence[Source]
    transcripts: Sequence[Any]  # chains of models, or with a decoder strings of words; none to recognise


class Outcome(NamedTuple):
    name: str  # of the transform's file
    data: bytes
    forms: list[str]  # of its transforms
    fit: Fit  # in the last pass


def _batch_statistics(shared: tuple[Adaptation, Adapted], batch: Batch, transcripts: Sequence[Any]) -> Statistics:
    job, models = shared
    frames, chains = models.frames(batch.frames), transcripts
    if job.decoder:
        decoder = job.decoder.with_mixtures(models.mixtures)
        if transcripts:
            paths = [decoder.align(frames[batch.rows(u)], words) for u, words in enumerate(transcripts)]
        else:
            paths = decoder.recognise(frames, batch.starts)
        chains = [np.empty(0, np.int64) if path is None else path.chain for path in paths]
    acoustics = Acoustics(job.acoustics.topology, models.mixtures)
    found = forward_backward(acoustics, frames, batch.starts, chains, job.beam)
    return Statistics.of(batch, chains, found, batch.frames, len(models.mixtures.offset), len(job.hmms.hmms))


def _adapt(job: Adaptation, corpus: Corpus, session: Session) -> Outcome:
    corpus = replace(corpus, sources=session.sources, cache_megabytes=_CACHE_MEGABYTES * (job.passes > 1))
    models = job.start.of_session(session.name) if job.start else Adapted(job.acoustics.mixtures)
    name, regression = file_name(session.name, job.extension), job.regression
    for left in reversed(range(job.passes)):
        statistics = total(corpus.map_with(_batch_statistics, (job, models), "", session.transcripts))
        moments = statistics.moments
        rows = np.flatnonzero(moments.occupancy)
        estimate = regression.estimate(rows, moments.occupancy[rows], moments.first[rows])
        cascade = [estimate.transform, *([regression.variance_transform(moments, estimate)] if job.variances else [])]
        if left:
            models = adapted(job.hmms, [(step, regression.tree.classes) for step in cascade], name)
    return Outcome(name, format_transform(name, cascade[-1]), estimate.forms, statistics.fit)


def _adapt_group(shared: tuple[Adaptation, Corpus], sessions: Sequence[Session]) -> list[Outcome]:
    return [_adapt(*shared, session) for session in sessions]


def adapt_sessions(
    job: Adaptation, corpus: Corpus, names: Sequence[str], transcripts: Sequence[Any] = ()
) -> Iterator[Outcome]:
    """Yield each session's transform; `names` holds the session of each of the corpus's utterances."""
    groups: list[list[Session]] = []
    room = 0
    for name, own in members(names).items():
        if room <= 0:
            groups.append([])
            room = BATCH_UTTERANCES
        groups[-1].append(Session(name, [corpus.sources[u] for u in own], [transcripts[u] for u in own if transcripts]))
        room -= len(own) + 4  # a transform costs as much as a few utterances
    if len(groups) == 1:
        yield from _adapt_group((job, corpus), groups[0])
        return
    alone = replace(corpus, sources=[], workers=Workers(1))
    for outcomes in corpus.workers.map(_adapt_group, (job, alone), groups, "adapting"):
        yield from outcomes
