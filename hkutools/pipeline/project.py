"""HLDA: learns an input transform, and retrains the models on the features that it gives."""

from hkutools.data.transcripts import model_sequences
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.search.beam import Beam
from hkutools.training.baum_welch.projection import check_projectable, project_models


def project(
    inputs: Inputs, size: int | None, floor_scale: float, beam: Beam, allow_unseen: tuple[str, ...] = ()
) -> HmmSet:
    """Retrain the models in `size` HLDA dimensions, by default as many as they have now.

    Variances are floored at `floor_scale` times the global variance.
    """
    hmms, corpus = inputs.hmms, inputs.corpus(expected=None)
    size = size or hmms.size
    check_projectable(hmms, corpus, size)
    chains = model_sequences(corpus.sources, inputs.labels, hmms)
    return project_models(hmms, corpus, chains, size, floor_scale, beam, allow_unseen)
