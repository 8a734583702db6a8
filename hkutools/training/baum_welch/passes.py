"""Accumulates Baum-Welch statistics over a corpus, with no adaptation transforms."""

from collections.abc import Sequence
from dataclasses import dataclass

from hkutools.arrays import Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import MIN_OCCUPANCY, forward_backward
from hkutools.training.baum_welch.statistics import Statistics, total


@dataclass(frozen=True)
class _BaumWelchPass:
    acoustics: Acoustics
    beam: Beam
    min_occupancy: float


def _batch_statistics(job: _BaumWelchPass, batch: Batch, chains: Sequence[Ints]) -> Statistics:
    occupancies = forward_backward(
        job.acoustics, batch.frames, batch.starts, chains, job.beam, min_occupancy=job.min_occupancy
    )
    # Single-pass retraining (Gales, 1995): align one channel, and collect from its twin.
    frames = batch.frames if batch.twins is None else batch.twins
    components, models = job.acoustics.mixtures.n_components, len(job.acoustics.topology.tee)
    return Statistics.of(batch, chains, occupancies, frames, components, models)


def collect(
    hmms: HmmSet, corpus: Corpus, chains: Sequence[Ints], beam: Beam, min_occupancy: float = MIN_OCCUPANCY
) -> Statistics:
    """Accumulate the statistics of one pass over the corpus, in which `chains[u]` lists the models of utterance u."""
    return total(
        corpus.map_with(
            _batch_statistics, _BaumWelchPass(Acoustics.of(hmms), beam, min_occupancy), "Baum-Welch", chains
        )
    )
