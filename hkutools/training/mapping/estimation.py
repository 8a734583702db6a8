"""Maximum-likelihood estimation of a mapping under fixed HMMs: the choice between its biases and its matrices."""

from collections.abc import Sequence
from typing import NamedTuple

from hkutools.arrays import Ints
from hkutools.data.corpus import Corpus
from hkutools.model.hmmset import HmmSet
from hkutools.search.beam import Beam
from hkutools.training.mapping import matrices, ml
from hkutools.training.mapping.model import Mapping

type MappingStatistics = ml.BiasStatistics | matrices.MatrixStatistics


class MappingEstimator(NamedTuple):
    """The settings of one EM iteration, with its two steps."""

    function: str  # "svm1", "svm2" or "exact" for the biases, or "affine" for the matrices
    beam: Beam  # the pruning beam of forward-backward
    min_frames: float = ml.MIN_FRAMES  # the occupancy that a bias, or each value in a matrix's row, needs
    form: str = "full"  # the richest of `matrices.FORMS` to try

    def accumulate(self, hmms: HmmSet, mapping: Mapping, corpus: Corpus, chains: Sequence[Ints]) -> MappingStatistics:
        """Run the E-step over a corpus of unmapped features."""
        if self.function == "affine":
            return matrices.collect(hmms, mapping, corpus, chains, self.beam)
        return ml.collect(hmms, mapping, corpus, chains, self.function, self.beam)

    def update(self, mapping: Mapping, statistics: MappingStatistics) -> Mapping:
        """Run the M-step, and return the new mapping."""
        if isinstance(statistics, matrices.MatrixStatistics):
            return matrices.updated(mapping, statistics, self.form, self.min_frames)
        return ml.updated(mapping, statistics, self.function, self.min_frames)
