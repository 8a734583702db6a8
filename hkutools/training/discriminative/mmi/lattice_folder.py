"""The lattices of a corpus. They are made once and kept as files, so memory does not grow with the corpus."""

import hashlib
import os
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError
from hkutools.formats.lists.script import Source
from hkutools.formats.native.state_lattice import StateLattice, read_state_lattice, state_lattice_bytes
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import write_bytes
from hkutools.search.acoustics import Acoustics
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.options import SearchOptions
from hkutools.search.topology import Topology, topology
from hkutools.training.adaptation.applying import AdaptedModels
from hkutools.training.adaptation.transforms import TransformFolders
from hkutools.training.discriminative.mmi.competitors import LatticeMaker
from hkutools.training.discriminative.mmi.reference import ReferenceAligner

_LONGEST_STEM = 50  # characters of an utterance's name that its lattice's name keeps


class Utterance(NamedTuple):
    """An utterance's transcript, its speaker or session, and the name of its lattice file."""

    words: Sequence[str]
    session: str | None  # whose CMLLR (fMLLR) transform is applied to it
    lattice: str  # see `lattice_name`


def lattice_name(source: Source, words: Sequence[str], frames: int, shared: bool) -> str:
    """Name an utterance's lattice file. If `shared`, it is the same for copies that are in other folders."""
    stem = os.path.splitext(os.path.basename(source.name))[0]
    identity = ascii([stem if shared else (source.name, source.first), list(words), frames])
    return f"{stem[:_LONGEST_STEM]}.{hashlib.sha256(identity.encode()).hexdigest()[:12]}.slat"


def session_models(models: TransformFolders, session: str | None) -> AdaptedModels:
    """Return the models with a session's transform, or unadapted if there is no session."""
    return models.unadapted if session is None else models.of_session(session)


class LatticeFolder(NamedTuple):
    """A folder of lattices for one way of tying states. The Gaussians are free to change."""

    path: str
    tying: int  # a checksum of each model's states
    n_states: int

    @classmethod
    def of(cls, path: str, hmms: HmmSet) -> LatticeFolder:
        """Describe the folder `path`, with the checksum of these models' state tying."""
        states = np.array([state for hmm in hmms.hmms for state in (*hmm.states, -1)], "<i4")
        return cls(path, zlib.crc32(states.tobytes()), hmms.n_states)

    def file(self, utterance: Utterance) -> str:
        """Return the path of the utterance's lattice."""
        return os.path.join(self.path, utterance.lattice)

    def has(self, utterance: Utterance) -> bool:
        """Whether the utterance's lattice has been made."""
        return os.path.isfile(self.file(utterance))

    def read(self, utterance: Utterance, frames: int) -> StateLattice:
        """Read an utterance's lattice, and check it against the state tying and the number of `frames`."""
        path = self.file(utterance)
        lattice, tying = read_state_lattice(path)
        if tying != self.tying or lattice.state.max() >= self.n_states:
            raise HkuError("the lattice was made for models with other states; give --lattices a new folder", path)
        if lattice.n_frames != frames:
            problem = f"the lattice has {lattice.n_frames} frames, but its utterance has {frames}"
            raise HkuError(f"{problem}; delete it, and mmi-train will make it again", path)
        return lattice


class _LatticeGeneration(NamedTuple):
    ngram_graph: NgramGraph
    aligner: ReferenceAligner
    pruning: SearchOptions
    models: TransformFolders
    topology: Topology
    tying: int


def make_lattices(
    folder: LatticeFolder,
    ngram_graph: NgramGraph,
    pruning: SearchOptions,
    models: TransformFolders,
    corpus: Corpus,
    utterances: Sequence[Utterance],
) -> None:
    """Search the corpus, and write a lattice for each utterance whose transcript fits it."""
    job = _LatticeGeneration(
        ngram_graph, ReferenceAligner(ngram_graph, models.hmms), pruning, models, topology(models.hmms), folder.tying
    )
    batches = corpus.map_with(_batch_lattices, job, "lattices", utterances)
    files: Iterator[bytes | None] = (data for batch in batches for data in batch)
    for utterance, data in zip(utterances, files, strict=True):
        if data is not None:
            write_bytes(folder.file(utterance), data)


def _batch_lattices(job: _LatticeGeneration, batch: Batch, utterances: Sequence[Utterance]) -> list[bytes | None]:
    maker = LatticeMaker(job.ngram_graph, job.aligner, job.pruning)
    files = []
    for source, utterance, frames in zip(batch.sources, utterances, batch.utterances(), strict=True):
        models = session_models(job.models, utterance.session)
        try:
            lattice = maker.lattice(Acoustics(job.topology, models.mixtures), models.frames(frames), utterance.words)
        except HkuError as error:
            raise HkuError(str(error), source.path) from None
        files.append(None if lattice is None else state_lattice_bytes(lattice, job.tying))
    return files
