"""VTS compensation of a model set for one noise and channel, which are estimated from all the utterances together."""

from collections.abc import Sequence

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import log
from hkutools.model.hmmset import HmmSet
from hkutools.search.beam import Beam
from hkutools.training.adaptation.vts.estimation import (
    AlignedFrames,
    edge_frames,
    initial_environment,
    reestimate_environment,
)
from hkutools.training.adaptation.vts.mismatch import Compensator, Mismatch, compensated_set
from hkutools.training.baum_welch.passes import collect


def _batch_edges(_: None, batch: Batch) -> Floats:
    return np.concatenate([edge_frames(frames) for frames in batch.utterances()])


def compensate_for_condition(
    hmms: HmmSet, mismatch: Mismatch, corpus: Corpus, chains: Sequence[Ints], iterations: int, beam: Beam
) -> HmmSet:
    """Take the noise from the utterances' ends, and then make `iterations` rounds of EM on `chains`."""
    compensator = Compensator.of(hmms, mismatch)
    environment = initial_environment(compensator, np.concatenate(list(corpus.map(_batch_edges, None, "noise"))))
    for _ in range(iterations):
        statistics = collect(compensated_set(hmms, mismatch, environment), corpus, chains, beam)
        statistics.fit.report_skipped()
        log.info("average log prob per frame = %e", statistics.fit.per_frame)
        evidence = AlignedFrames.of(compensator, np.arange(len(compensator.weights)), statistics.moments)
        environment = reestimate_environment(compensator, evidence, environment)[0]
    return compensated_set(hmms, mismatch, environment)
