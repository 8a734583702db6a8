"""The stage of projection-train: an LDA projection of an encoder's frames, and initial HMMs for the result."""

from typing import NamedTuple

import numpy as np

from hkutools.data.transcripts import model_sequences
from hkutools.errors import HkuError
from hkutools.features.front_ends.encoder import EncoderFrontEnd
from hkutools.features.reader import FeatureReader
from hkutools.formats.mmf import save_models
from hkutools.formats.native.projection import format_projection
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.model.projection import Projection
from hkutools.pipeline.inputs import Inputs
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.training.baum_welch.statistics import total
from hkutools.training.tandem import lda
from hkutools.training.tandem.initial_models import single_gaussian_models

_USUAL_SIZE = 40
# These keys describe the features that the models align, and must not reach the encoder.
_CMVN_KEYS = ("CMEANDIR", "CMEANMASK", "VARSCALEFN", "VARSCALEDIR")
_ALIGNMENT_KEYS = ("TARGETRATE", "FRONTEND", "BOTTLENECK", "APPENDKIND", "PROJECTION", "MATTRANFN", *_CMVN_KEYS)


class TrainedProjection(NamedTuple):
    """An LDA projection, and single-Gaussian HMMs for its features."""

    projection: Projection
    hmms: HmmSet


def train_projection(
    inputs: Inputs, encoder_file: str, size: int | None, remove_mean: bool, beam: Beam
) -> TrainedProjection:
    """Align the first input of each pair, and learn the projection of the encoder's frames of the second."""
    aligned, encoded = inputs.pairs()
    reader = FeatureReader(inputs.config.without(*_ALIGNMENT_KEYS).updated(TARGETKIND="USER", ENCODER=encoder_file))
    encoder, hmms = reader.front_end, inputs.hmms
    assert isinstance(encoder, EncoderFrontEnd)
    most = min(encoder.dimension, hmms.n_states - 1)
    size = size or max(1, min(_USUAL_SIZE, most))
    if size > most:
        limits = f"{encoder.dimension} values a frame, and {hmms.source} has {hmms.n_states} states"
        raise HkuError(f"it gives {limits}, so LDA can keep {most} values, not {size}; ask for fewer", encoder_file)
    corpus, period = inputs.corpus(aligned), inputs.reader.read(aligned[0]).period
    items = list(zip(model_sequences(aligned, inputs.labels, hmms), encoded, strict=True))
    shared = lda.LdaPass(Acoustics.of(hmms), beam, reader, encoder.info, encoder.dimension, period, remove_mean)
    statistics = total(corpus.map_with(lda.batch_statistics, shared, "covariances", items))
    statistics.likelihood.report_skipped()
    weights, biases, means = lda.estimate(statistics, size)
    projection = Projection(weights.astype(np.float32), biases.astype(np.float32), period, encoder.info.source)
    kind = Kind.parse("USER_Z" if remove_mean else "USER")
    return TrainedProjection(projection, single_gaussian_models(hmms, kind, means, np.ones_like(means)))


def save(inputs: Inputs, trained: TrainedProjection, projection_file: str, folder: str, binary: bool) -> None:
    """Write the projection and its models. Both are replaced, or neither."""
    beside = {projection_file: format_projection(trained.projection)}
    save_models(trained.hmms, folder, inputs.binary(binary), along_with=beside)
