"""Applies a cascade of adaptation transforms to a set's Gaussians (MLLR) and to the features (CMLLR)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.transforms.xform import Linear, Transform
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures, mixtures, state_mixtures

MAX_VIEWS = 1024

# Transforms in the order in which they apply, each with the base class of every component.
Cascade = Sequence[tuple[Transform, Ints]]
# The feature transforms of one group of Gaussians, in the order in which they apply.
View = Sequence[Linear]


def transformed(rows: Floats, parts: Sequence[Linear], part_of_row: Ints) -> Floats:
    """Apply to each row the transform in `parts` that `part_of_row` chooses; -1 leaves the row as it is."""
    moved = rows.copy()
    for index, part in enumerate(parts):
        chosen = part_of_row == index
        moved[chosen] = part(rows[chosen])
    return moved


def _transformed_frames(frames: Floats, view: View) -> Floats:
    for part in view:
        frames = part(frames)
    return frames


@dataclass(frozen=True)
class AdaptedModels:
    """A speaker's adapted Gaussians, and the feature transforms that go with them.

    Where regression classes transform the features differently, the results are concatenated, and each Gaussian scores
    its own copy, or *view*, alone. So the search needs to know nothing of adaptation.
    """

    mixtures: Mixtures
    views: Sequence[View] = ((),)

    def frames(self, frames: Floats) -> Floats:
        """The transformed features for the search, of shape (frames, views * size)."""
        if len(self.views) == 1 and not self.views[0]:
            return frames
        copies = np.empty((len(frames), len(self.views), frames.shape[1]), np.float32)
        for index, view in enumerate(self.views):
            copies[:, index] = _transformed_frames(frames, view)
        return copies.reshape(len(frames), -1)


@dataclass(frozen=True)
class ResolvedCascade:
    """A cascade of transforms, resolved into each component's adapted Gaussian and feature transform."""

    gaussians: tuple[Floats, Floats] | None  # the means and variances, (components, size) each, if they change
    views: Sequence[View]
    view: Ints  # (components,) each one's index in `views`

    @classmethod
    def of(cls, hmms: HmmSet, cascade: Iterable[tuple[Transform, Ints]]) -> ResolvedCascade:
        """Apply the transforms in turn."""
        gaussians = None
        views: list[View] = [()]
        view = np.zeros(len(hmms.component_weight), np.int64)
        for transform, classes in cascade:
            parts, part = transform.parts, np.array(transform.of_class)[classes]
            if transform.kind != "CMLLR":
                means, variances = gaussians or (
                    hmms.means[hmms.component_mean],
                    hmms.variances[hmms.component_variance],
                )
                if transform.kind == "MLLRVAR":
                    gaussians = means, transformed(variances, [replace(one, offset=None) for one in parts], part)
                else:
                    gaussians = transformed(means, parts, part), variances
            if transform.kind in ("CMLLR", "MLLRCOV"):
                pairs, view = np.unique(view * (len(parts) + 1) + part + 1, return_inverse=True)
                steps = (divmod(pair, len(parts) + 1) for pair in pairs)
                views = [(*views[old], parts[new - 1]) if new else views[old] for old, new in steps]
        return cls(gaussians, views, view)

    @property
    def moves_features(self) -> bool:
        """Whether any component scores transformed features."""
        return any(self.views)

    def seen(self, frames: Floats, frame: Ints, component: Ints) -> tuple[Floats, Ints]:
        """Transform each frame for the components that occupy it. Returns the new frames, and each entry's row."""
        if len(self.views) == 1:
            return _transformed_frames(frames, self.views[0]).astype(np.float32, copy=False), frame
        cell = self.view[component] * len(frames) + frame
        wanted = np.zeros((len(self.views), len(frames)), bool)
        wanted.flat[cell] = True
        copies = [
            _transformed_frames(frames[own], view).astype(np.float32)
            for own, view in zip(wanted, self.views, strict=True)
        ]
        return np.concatenate(copies), (np.cumsum(wanted, dtype=np.int32) - 1)[cell]

    def absorbed(self, hmms: HmmSet) -> HmmSet:
        """Return a copy of the set with the adapted means and variances in place of its own."""
        new = hmms.copy()
        if self.gaussians:
            new.means[hmms.component_mean], new.variances[hmms.component_variance] = self.gaussians
        return new


def adapt_models(
    hmms: HmmSet, cascade: Cascade, path: str | None = None, unadapted: Mixtures | None = None
) -> AdaptedModels:
    """Adapt the set by a cascade from the file `path`. Passing its `unadapted` Gaussians saves remaking them."""
    with np.errstate(all="ignore"):
        effect = ResolvedCascade.of(hmms, cascade)
        if effect.gaussians:
            table = mixtures(hmms.state_start, hmms.component_weight, *effect.gaussians)
            if not table.is_finite():
                raise HkuError("the transform takes the Gaussians out of range; estimate it again", path)
        else:
            table = unadapted or state_mixtures(hmms)
    if not effect.moves_features:
        return AdaptedModels(table)
    if len(effect.views) > MAX_VIEWS:
        problem = f"the features would be transformed in {len(effect.views)} ways, and the limit is {MAX_VIEWS}"
        raise HkuError(f"{problem}; use fewer classes", path)
    log_jacobians = [sum(np.linalg.slogdet(part.matrix)[1] for part in view) for view in effect.views]
    return AdaptedModels(table.in_views(effect.view, np.array(log_jacobians)), effect.views)
