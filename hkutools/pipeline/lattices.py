"""The stage of lattice-rescore: each utterance's lattice is read and rescored, in parallel."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from hkutools.errors import log
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import LabelStore, output_name
from hkutools.formats.slf.reader import read_lattice
from hkutools.language.ngram import NgramModel
from hkutools.language.vocabulary import some_words
from hkutools.runtime.parallel.workers import Workers, split
from hkutools.search.lattice.rescoring import Outputs, Rescored, Rescoring, lattice_of_transcript, rescore

_BATCH = 4  # lattices


class LatticeFiles(NamedTuple):
    """The folder and the extension of the input lattices."""

    directory: str | None = None
    extension: str = "lat"

    def path(self, name: str, config: Config) -> str:
        """Return the lattice file of an utterance, which may have .gz added to its name."""
        path = config.input_path("HNETFILTER", output_name(name, self.directory, self.extension))
        if os.path.exists(path):
            return path
        path_of_packed = output_name(name.removesuffix(".gz"), self.directory, self.extension) + ".gz"
        return path_of_packed if os.path.exists(path_of_packed) else path


class _RescoringJob(NamedTuple):
    source: LatticeFiles | LabelStore
    rescoring: Rescoring
    wanted: Outputs


def rescore_all(
    names: Sequence[str], source: LatticeFiles | LabelStore, rescoring: Rescoring, wanted: Outputs, workers: Workers
) -> Iterator[Rescored]:
    """Rescore each utterance's lattice or, if `source` holds transcripts, the lattice of its transcript."""
    unknown: dict[str, None] = {}
    for batch in workers.map(
        _rescore_batch, _RescoringJob(source, rescoring, wanted), split(names, _BATCH), "rescoring"
    ):
        for result in batch:
            log.debug("File: %s", result.name)
            unknown.update(dict.fromkeys(result.unknown_words))
            yield result
    if unknown:
        remedy = "for sentence marks, set STARTWORD, ENDWORD, STARTLMWORD and ENDLMWORD"
        log.warning("the language model lacks these words, so they are impossible: %s; %s", some_words(unknown), remedy)


def _rescore_batch(job: _RescoringJob, names: Sequence[str]) -> list[Rescored]:
    results = []
    for name in names:
        rescoring = job.rescoring
        if isinstance(job.source, LabelStore):
            lattice = lattice_of_transcript(name, job.source, rescoring)
            if not isinstance(rescoring.model, NgramModel):
                # Only an n-gram's scores are weighted, as in HLRescore.
                rescoring = replace(rescoring, lm_scale=1.0, penalty=0.0)
        else:
            lattice = read_lattice(job.source.path(name, rescoring.config))
        results.append(rescore(name, lattice, rescoring, job.wanted))
    return results
