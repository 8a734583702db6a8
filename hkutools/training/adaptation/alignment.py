"""Aligns a batch by forward-backward, through each utterance's speaker transforms.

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
from hkutools.training.baum_welch.two_models import Pairing

if TYPE_CHECKING:
    from hkutools.search.graph.decoder import GraphDecoder

_MAX_COPIES = 2**18  # the most transformed frames held at once, as each class of a transform needs its own copy


class Utterance(NamedTuple):
    """One utterance's transcript, and the speakers whose transforms apply to it."""

    transcript: Any  # a sequence of model indices; or with a decoder, words, or None to recognise
    input: str | None = None  # the speaker whose transform it is aligned with
    parent: str | None = None  # the speaker whose transform its statistics go through


class AlignedUtterances(NamedTuple):
    """Some utterances of a batch. `occupancies` indexes the trained set's components and the rows of `frames`."""

    batch: Batch
    chains: Sequence[Ints]
    occupancies: Occupancies
    frames: Floats  # the frames for the statistics: the batch's or their stereo twins, after the parent transform


class SecondSet(NamedTuple):
    """The aligning set of two-model re-estimation, which aligns in place of the trained one."""

    inputs: TransformFolders  # the set, with its own transforms
    pairing: Pairing


@dataclass(frozen=True)
class Aligner:
    """The models, transforms and beams with which a pass aligns the speech."""

    inputs: TransformFolders  # the trained set, with its input transforms
    parents: TransformFolders
    topology: Topology  # the transitions of the HMM set that aligns
    beam: Beam
    min_occupancy: float
    decoder: GraphDecoder | None = None  # a decoder is needed to recognise, or to align transcripts of words
    second_set: SecondSet | None = None

    @property
    def hmms(self) -> HmmSet:
        """The model set that is being trained or adapted."""
        return self.inputs.hmms

    def with_models(self, hmms: HmmSet) -> Aligner:
        """The same aligner with updated models, for the next pass."""
        return replace(
            self,
            inputs=replace(self.inputs, hmms=hmms),
            parents=replace(self.parents, hmms=hmms),
            topology=self.topology if self.second_set else topology(hmms),
        )

    def align(
        self, batch: Batch, utterances: Sequence[Utterance], models: AdaptedModels | None = None
    ) -> Iterator[AlignedUtterances]:
        """Align the batch, a run of utterances at a time. `models` takes the place of their input transforms."""
        for (speaker, parent), run in groupby(range(len(batch)), lambda u: (utterances[u].input, utterances[u].parent)):
            trained = models or _models(self.inputs, speaker)
            aligning = _models(self.second_set.inputs, speaker) if self.second_set else trained
            views = max(len(trained.views), len(aligning.views))
            max_frames = _MAX_COPIES // views if views > 1 else len(batch.frames) + 1
            for rows in _bounded_runs(batch, list(run), max_frames):
                transcripts = [one.transcript for one in utterances[rows]]
                aligned = self._aligned(_sub_batch(batch, rows), transcripts, aligning, trained)
                yield aligned if parent is None else self._through_parent(aligned, parent)

    def _aligned(
        self, batch: Batch, transcripts: Sequence[Any], aligning: AdaptedModels, trained: AdaptedModels
    ) -> AlignedUtterances:
        frames, chains = aligning.frames(batch.frames), transcripts
        if self.decoder:
            chains = _best_chains(self.decoder.with_mixtures(aligning.mixtures), frames, batch, transcripts)
        acoustics = Acoustics(self.topology, aligning.mixtures)
        occupancies = forward_backward(
            acoustics, frames, batch.starts, chains, self.beam, min_occupancy=self.min_occupancy
        )
        trained_frames = batch.frames if batch.twins is None else batch.twins
        if self.second_set:
            pairing = self.second_set.pairing
            occupancies = pairing.shared_out(
                occupancies, trained.mixtures, trained.frames(trained_frames), self.min_occupancy
            )
            # The trained set's transitions took no part, so they get no counts and stay as they are.
            occupancies = replace(occupancies, transitions=np.zeros(matrix_offsets(self.hmms)[-1]))
            chains = [pairing.model[chain] for chain in chains]
        return AlignedUtterances(batch, chains, occupancies, trained_frames)

    def _through_parent(self, aligned: AlignedUtterances, parent: str) -> AlignedUtterances:
        occupancies = aligned.occupancies
        frames, frame = self.parents.resolved(parent).seen(aligned.frames, occupancies.frame, occupancies.component)
        return aligned._replace(occupancies=replace(occupancies, frame=frame), frames=frames)


class TrainingPass(NamedTuple):
    """A corpus that is ready to be aligned. `utterances` goes with its sources."""

    corpus: Corpus
    aligner: Aligner
    utterances: list[Utterance]


def _models(folders: TransformFolders, speaker: str | None) -> AdaptedModels:
    return folders.unadapted if speaker is None else folders.of_speaker(speaker)


def _bounded_runs(batch: Batch, run: list[int], max_frames: int) -> Iterator[slice]:
    """Cut a run of utterances wherever `max_frames` have been reached."""
    first = run[0]
    for u in run:
        if u == run[-1] or batch.starts[u + 1] - batch.starts[first] >= max_frames:
            yield slice(first, u + 1)
            first = u + 1


def _sub_batch(batch: Batch, utterances: slice) -> Batch:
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


def _best_chains(decoder: GraphDecoder, frames: Floats, batch: Batch, transcripts: Sequence[Any]) -> list[Ints]:
    """The models on each utterance's best path."""
    if transcripts[0] is None:
        paths = decoder.recognise(frames, batch.starts)
    else:
        paths = [decoder.align(frames[batch.rows(u)], words) for u, words in enumerate(transcripts)]
    return [np.empty(0, np.int64) if path is None else path.chain for path in paths]
