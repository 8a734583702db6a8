"""The lattices of a corpus. They are made once and kept as files, so memory does not grow with the corpus."""

import hashlib
import os
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import report_skipped
from hkutools.errors import HkuError, log
from hkutools.formats.lists.script import Source
from hkutools.formats.native.state_lattice import StateLattice, read_state_lattice, state_lattice_bytes
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import write_bytes
from hkutools.search.acoustics import Acoustics
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.options import SearchOptions
from hkutools.search.topology import Topology, topology
from hkutools.training.adaptation.transforms import TransformFolders
from hkutools.training.discriminative.mmi.competitors import LatticeMaker
from hkutools.training.discriminative.mmi.reference import ReferenceAligner
from hkutools.training.discriminative.mmi.sessions import session_models

_LONGEST_STEM = 50  # how many characters of an utterance's name its lattice's name keeps


class Utterance(NamedTuple):
    """An utterance's transcript, its speaker or session, and the name of its lattice file."""

    words: Sequence[str]
    session: str | None  # the session whose CMLLR (fMLLR) transform is applied to the utterance
    lattice: str  # see `lattice_name`


def lattice_name(source: Source, words: Sequence[str], frames: int, shared: bool) -> str:
    """Name an utterance's lattice file. If `shared`, it is the same for copies that are in other folders."""
    stem = os.path.splitext(os.path.basename(source.name))[0]
    identity = ascii([stem if shared else (source.name, source.first), list(words), frames])
    return f"{stem[:_LONGEST_STEM]}.{hashlib.sha256(identity.encode()).hexdigest()[:12]}.slat"


def name_lattices(
    corpus: Corpus, transcripts: Sequence[Sequence[str]], sessions: Sequence[str | None], shared: bool
) -> list[Utterance]:
    """Name each utterance's lattice. This reads every file, so a bad one is found before the long search starts."""
    lengths = [length for batch in corpus.map(_lengths, None, "reading") for length in batch]
    return [
        Utterance(words, session, lattice_name(source, words, length, shared))
        for source, words, session, length in zip(corpus.sources, transcripts, sessions, lengths, strict=True)
    ]


def _lengths(_: None, batch: Batch) -> list[int]:
    return list(np.diff(batch.starts).tolist())


def _by_session(utterances: Sequence[Utterance], chosen: Sequence[int]) -> list[int]:
    """Sort indices of utterances by session, so that each transform is read once a pass."""
    return sorted(chosen, key=lambda u: utterances[u].session or "")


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

    def to_make(self, utterances: Sequence[Utterance]) -> tuple[list[int], list[int]]:
        """Return the indices of the utterances that need a lattice, and of those among them that have none yet.

        Of copies that share a lattice, only the first counts.
        """
        firsts: dict[str, int] = {}
        for u, utterance in enumerate(utterances):
            if utterance.words:
                firsts.setdefault(utterance.lattice, u)
        missing = _by_session(utterances, [u for u in firsts.values() if not self.has(utterances[u])])
        if len(missing) < len(firsts):
            log.info("%d of the %d lattices are in %s already", len(firsts) - len(missing), len(firsts), self.path)
        return list(firsts.values()), missing

    def usable(self, utterances: Sequence[Utterance], sources: Sequence[Source]) -> list[int]:
        """Return the indices of the utterances that have a lattice, by session, and report the others as skipped."""
        found = [self.has(utterance) for utterance in utterances]
        empty = sum(not utterance.words for utterance in utterances)
        skipped = [sources[u].path for u, utterance in enumerate(utterances) if utterance.words and not found[u]]
        remedy = "check that the transcripts fit the recordings, and that those begin and end with a pause"
        report_skipped(skipped, len(utterances), remedy, empty)
        return _by_session(utterances, [u for u in range(len(utterances)) if found[u]])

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
