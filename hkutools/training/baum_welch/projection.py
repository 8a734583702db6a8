"""Moves a model set into the feature space of an HLDA transform, by single-pass retraining."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkutools.arrays import Ints
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError
from hkutools.model.hmmset import HmmSet
from hkutools.model.input_transform import InputTransform
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.training.baum_welch import hlda
from hkutools.training.baum_welch.flat_start import with_variance_floor
from hkutools.training.baum_welch.statistics import Moments, total
from hkutools.training.baum_welch.update import UpdateRules, updated


def check_projectable(hmms: HmmSet, corpus: Corpus, size: int) -> None:
    """Stop unless the corpus has the models' features, perhaps with further derivatives, and at least `size` values."""
    features = corpus.expected
    assert features is not None
    if hmms.input_transform is not None:
        raise HkuError("the models have an input transform already; start from those that had none", hmms.source)
    fewer_derivatives = [features.kind.minus("CK" + "TAD"[:dropped]) for dropped in range(4)]
    if hmms.kind.minus("CK") not in fewer_derivatives or features.size < hmms.size:
        raise HkuError(
            f"the features are {features.kind} with {features.size} values, but {hmms.source} has {hmms.kind} with"
            f" {hmms.size}; set TARGETKIND to that kind, or to it with further derivatives",
            features.owner,
        )
    if size > features.size:
        raise HkuError(f"--size {size} is more than the features' {features.size} values; lower it", features.owner)


def project_models(
    hmms: HmmSet,
    corpus: Corpus,
    chains: Sequence[Ints],
    size: int,
    floor_scale: float,
    beam: Beam,
    allow_unseen: tuple[str, ...] = (),
) -> HmmSet:
    """Estimate an HLDA transform to `size` dimensions in one pass, and every Gaussian in that space in a second."""
    assert corpus.expected is not None
    aligner = hlda.HldaAligner(Acoustics.of(hmms), beam)
    scatter = total(corpus.map_with(hlda.batch_scatter, aligner, "covariances", chains))
    scatter.fit.report_skipped()
    matrix = hlda.estimate(scatter, size)

    shared = (aligner, matrix, len(hmms.hmms))
    statistics = total(corpus.map_with(hlda.projected_statistics, shared, "projecting", chains))
    transform = InputTransform(corpus.expected.kind.minus("CK"), matrix)
    flat = _flat(replace(hmms, kind=transform.kind, input_transform=transform), statistics.moments, floor_scale)
    # The means move first, as a variance that Gaussians share is measured about their old means.
    moved = updated(flat, statistics, UpdateRules("m", min_examples=0, allow_unseen=allow_unseen))
    return updated(moved, statistics, UpdateRules("v", min_examples=0, allow_unseen=allow_unseen))


def _flat(hmms: HmmSet, moments: Moments, floor_scale: float) -> HmmSet:
    """A flat start in the new space, which Gaussians with no data keep, and a floor scaled to the global variance."""
    mean, variance = Moments(*(sums.sum(axis=0, keepdims=True) for sums in moments)).gaussians()
    means, variances = np.repeat(mean, len(hmms.means), axis=0), np.repeat(variance, len(hmms.variances), axis=0)
    flat = replace(hmms, means=means, variances=variances)
    if flat.variance_floor is None:
        return with_variance_floor(flat, floor_scale * variance[0])
    flat.variance_floor[:] *= floor_scale
    return flat
