"""The stage of hmm-project: learn an input transform, and carry the models into the space that it gives."""

from dataclasses import replace

import numpy as np

from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import model_sequences
from hkutools.errors import HkuError
from hkutools.model.hmmset import HmmSet
from hkutools.model.input_transform import InputTransform
from hkutools.pipeline.inputs import Inputs
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.training.baum_welch import hlda
from hkutools.training.baum_welch.flat_start import with_variance_floor
from hkutools.training.baum_welch.statistics import Moments, total
from hkutools.training.baum_welch.update import UpdateRules, updated


def project(
    inputs: Inputs, size: int | None, floor_scale: float, beam: Beam, allow_unseen: tuple[str, ...] = ()
) -> HmmSet:
    """Models of `size` values, by default as many as now, with a floor of `floor_scale` times the new variance."""
    hmms = inputs.hmms
    corpus = inputs.corpus(expected=None)
    size = size or hmms.size
    _check(hmms, corpus, size)
    assert corpus.expected is not None
    chains = model_sequences(corpus.sources, inputs.labels, hmms)
    job = hlda.Pass(Acoustics.of(hmms), beam)
    scatter = total(corpus.map_with(hlda.batch_scatter, job, "covariances", chains))
    scatter.fit.report_skipped()
    matrix = hlda.estimate(scatter, size)

    shared = (job, matrix, len(hmms.hmms))
    statistics = total(corpus.map_with(hlda.projected_statistics, shared, "projecting", chains))
    transform = InputTransform(corpus.expected.kind.minus("CK"), matrix)
    flat = _flat(replace(hmms, kind=transform.kind, input_transform=transform), statistics.moments, floor_scale)
    # The means move first, as a variance that Gaussians share is measured about their old means.
    moved = updated(flat, statistics, UpdateRules("m", min_examples=0, allow_unseen=allow_unseen))
    return updated(moved, statistics, UpdateRules("v", min_examples=0, allow_unseen=allow_unseen))


def _check(hmms: HmmSet, corpus: Corpus, size: int) -> None:
    found = corpus.expected
    assert found is not None
    if hmms.input_transform is not None:
        raise HkuError("the models have an input transform already; start from those that had none", hmms.source)
    fewer_derivatives = [found.kind.minus("CK" + "TAD"[:dropped]) for dropped in range(4)]
    if hmms.kind.minus("CK") not in fewer_derivatives or found.size < hmms.size:
        raise HkuError(
            f"the features are {found.kind} with {found.size} values, but {hmms.source} has {hmms.kind} with"
            f" {hmms.size}; set TARGETKIND to that kind, or to it with further derivatives",
            found.owner,
        )
    if size > found.size:
        raise HkuError(f"--size {size} is more than the features' {found.size} values; lower it", found.owner)


def _flat(hmms: HmmSet, moments: Moments, floor_scale: float) -> HmmSet:
    """The set with the mean and variance of all the data everywhere, for whatever has no data, and its floor."""
    mean, variance = Moments(*(sums.sum(axis=0, keepdims=True) for sums in moments)).gaussians()
    means, variances = np.repeat(mean, len(hmms.means), axis=0), np.repeat(variance, len(hmms.variances), axis=0)
    flat = replace(hmms, means=means, variances=variances)
    if flat.variance_floor is None:
        return with_variance_floor(flat, floor_scale * variance[0])
    flat.variance_floor[:] *= floor_scale
    return flat
