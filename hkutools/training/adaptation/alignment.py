"""Share a batch's frames out among the Gaussians, through each utterance's transforms.

As in HERest, an *input* transform serves for aligning, and a *parent* transform for the statistics.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.topology import Topology, matrix_offsets, topology
from hkutools.search.trellis.forward_backward import Occupancies, forward_backward
from hkutools.training.adaptation.applying import AdaptedModels
from hkutools.training.adaptation.transforms import TransformFolders
from hkutools.training.baum_welch.statistics import Statistics, total
from hkutools.training.baum_welch.two_models import Pairing

if TYPE_CHECKING:
    from hkutools.search.graph.decoder import Decoder

_MOST_COPIES = 2**18  # of frames, held at once for the views of a transform with many classes


class Utterance(NamedTuple):
    """How one utterance is to be aligned."""

    transcript: Any  # a chain of models; or with a decoder, words, or None to recognise
    input: str | None = None  # the session whose transform it is aligned with
    parent: str | None = None  # the session whose transform its statistics go through


class Aligned(NamedTuple):
    """Some utterances of a batch. The entries of `found` are the trained set's components, and rows of `frames`."""

    batch: Batch
    chains: Sequence[Ints]
    found: Occupancies
    frames: Floats  # to take statistics from: the batch's or their twins, after the parent transform


class Guide(NamedTuple):
    """A second set, which aligns in place of the trained one."""

    inputs: TransformFolders  # the set, with its own transforms
    pairing: Pairing


@dataclass(frozen=True)
class Aligner:
    """Everything that a pass needs besides the speech."""

    inputs: TransformFolders  # the trained set, with its input transforms
    parents: TransformFolders
    topology: Topology  # of the set that aligns
    beam: Beam
    min_occupancy: float
    decoder: Decoder | None = None  # to recognise, or to align transcripts of words
    guide: Guide | None = None

    @property
    def hmms(self) -> HmmSet:
        """The trained set."""
        return self.inputs.hmms

    def with_models(self, hmms: HmmSet) -> Aligner:
        """The same for the set's next parameters."""
        return replace(
            self,
            inputs=replace(self.inputs, hmms=hmms),
            parents=replace(self.parents, hmms=hmms),
            topology=self.topology if self.guide else topology(hmms),
        )

    def align(
        self, batch: Batch, utterances: Sequence[Utterance], models: AdaptedModels | None = None
    ) -> Iterator[Aligned]:
        """Align the batch, a run of utterances at a time. `models` takes the place of their input transforms."""
        for (session, parent), run in groupby(range(len(batch)), lambda u: (utterances[u].input, utterances[u].parent)):
            trained = models or _models(self.inputs, session)
            aligning = _models(self.guide.inputs, session) if self.guide else trained
            views = max(len(trained.views), len(aligning.views))
            most_frames = _MOST_COPIES // views if views > 1 else len(batch.frames) + 1
            for rows in _stretches(batch, list(run), most_frames):
                transcripts = [one.transcript for one in utterances[rows]]
                aligned = self._aligned(_part(batch, rows), transcripts, aligning, trained)
                yield aligned if parent is None else self._through_parent(aligned, parent)

    def _aligned(
        self, batch: Batch, transcripts: Sequence[Any], aligning: AdaptedModels, trained: AdaptedModels
    ) -> Aligned:
        frames, chains = aligning.frames(batch.frames), transcripts
        if self.decoder:
            chains = _best_chains(self.decoder.with_mixtures(aligning.mixtures), frames, batch, transcripts)
        acoustics = Acoustics(self.topology, aligning.mixtures)
        found = forward_backward(acoustics, frames, batch.starts, chains, self.beam, min_occupancy=self.min_occupancy)
        counted = batch.frames if batch.twins is None else batch.twins
        if self.guide:
            pairing = self.guide.pairing
            found = pairing.shared_out(found, trained.mixtures, trained.frames(counted), self.min_occupancy)
            # The trained set's transitions took no part, so they get no counts and stay as they are.
            found = replace(found, transitions=np.zeros(matrix_offsets(self.hmms)[-1]))
            chains = [pairing.model[chain] for chain in chains]
        return Aligned(batch, chains, found, counted)

    def _through_parent(self, aligned: Aligned, parent: str) -> Aligned:
        found = aligned.found
        frames, frame = self.parents.effect(parent).seen(aligned.frames, found.frame, found.component)
        return aligned._replace(found=replace(found, frame=frame), frames=frames)


def _models(folders: TransformFolders, session: str | None) -> AdaptedModels:
    return folders.unadapted if session is None else folders.of_session(session)


def _stretches(batch: Batch, run: list[int], most_frames: int) -> Iterator[slice]:
    """Cut a run of utterances wherever `most_frames` have been reached."""
    first = run[0]
    for u in run:
        if u == run[-1] or batch.starts[u + 1] - batch.starts[first] >= most_frames:
            yield slice(first, u + 1)
            first = u + 1


def _part(batch: Batch, utterances: slice) -> Batch:
    starts = batch.starts[utterances.start : utterances.stop + 1]
    rows = slice(starts[0], starts[-1])
    return replace(
        batch,
        sources=batch.sources[utterances],
        frames=batch.frames[rows],
        starts=starts - starts[0],
        twins=None if batch.twins is None else batch.twins[rows],
        log_jacobians=None if batch.log_jacobians is None else batch.log_jacobians[utterances],
    )


def _best_chains(decoder: Decoder, frames: Floats, batch: Batch, transcripts: Sequence[Any]) -> list[Ints]:
    """The models on each utterance's best path."""
    if transcripts[0] is None:
        paths = decoder.recognise(frames, batch.starts)
    else:
        paths = [decoder.align(frames[batch.rows(u)], words) for u, words in enumerate(transcripts)]
    return [np.empty(0, np.int64) if path is None else path.chain for path in paths]


def _batch_statistics(aligner: Aligner, batch: Batch, utterances: Sequence[Utterance]) -> Statistics:
    components, models = len(aligner.hmms.component_weight), len(aligner.hmms.hmms)
    return total(
        Statistics.of(part.batch, part.chains, part.found, part.frames, components, models)
        for part in aligner.align(batch, utterances)
    )


def collect(aligner: Aligner, corpus: Corpus, utterances: Sequence[Utterance]) -> Statistics:
    """One Baum-Welch pass. Through CMLLR parents, this is speaker-adaptive training (Gales, 1998)."""
    return total(corpus.map_with(_batch_statistics, aligner, "Baum-Welch", utterances))
