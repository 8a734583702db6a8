"""What a cascade of transforms does to a set's Gaussians, and to the frames that they score."""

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
# One way to see a frame: through these maps in turn.
View = Sequence[Linear]


def transformed(rows: Floats, parts: Sequence[Linear], part_of_row: Ints) -> Floats:
    """Each row through its own part; -1 is none."""
    moved = rows.copy()
    for index, part in enumerate(parts):
        chosen = part_of_row == index
        moved[chosen] = part(rows[chosen])
    return moved


def _seen(frames: Floats, view: View) -> Floats:
    for part in view:
        frames = part(frames)
    return frames


@dataclass(frozen=True)
class AdaptedModels:
    """Adapted Gaussians, and the frames that they score.

    Where classes transform the features in different ways, the results are laid side by side and
    each Gaussian looks at its own copy alone. So the search needs to know nothing of it.
    """

    mixtures: Mixtures
    views: Sequence[View] = ((),)

    def frames(self, frames: Floats) -> Floats:
        """(frames, views * size) what the search is to be given."""
        if len(self.views) == 1 and not self.views[0]:
            return frames
        copies = np.empty((len(frames), len(self.views), frames.shape[1]), np.float32)
        for index, view in enumerate(self.views):
            copies[:, index] = _seen(frames, view)
        return copies.reshape(len(frames), -1)


@dataclass(frozen=True)
class ResolvedCascade:
    """A cascade, worked out for each component."""

    gaussians: tuple[Floats, Floats] | None  # the means and variances, (components, size) each, if they change
    views: Sequence[View]
    view: Ints  # (components,) the one that each sees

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
        """Whether any component sees something other than the frames themselves."""
        return any(self.views)

    def seen(self, frames: Floats, frame: Ints, component: Ints) -> tuple[Floats, Ints]:
        """The frames as the components of some entries see them, and the row of each entry among those."""
        if len(self.views) == 1:
            return _seen(frames, self.views[0]).astype(np.float32, copy=False), frame
        cell = self.view[component] * len(frames) + frame
        wanted = np.zeros((len(self.views), len(frames)), bool)
        wanted.flat[cell] = True
        copies = [_seen(frames[own], view).astype(np.float32) for own, view in zip(wanted, self.views, strict=True)]
        return np.concatenate(copies), (np.cumsum(wanted, dtype=np.int32) - 1)[cell]

    def absorbed(self, hmms: HmmSet) -> HmmSet:
        """The set with the changed Gaussians as its own."""
        new = hmms.copy()
        if self.gaussians:
            new.means[hmms.component_mean], new.variances[hmms.component_variance] = self.gaussians
        return new


def adapt_models(
    hmms: HmmSet, cascade: Cascade, path: str | None = None, plain: Mixtures | None = None
) -> AdaptedModels:
    """The set under a cascade from the file `path`. Giving its unadapted table as `plain` saves making that again."""
    with np.errstate(all="ignore"):
        effect = ResolvedCascade.of(hmms, cascade)
        if effect.gaussians:
            table = mixtures(hmms.state_start, hmms.component_weight, *effect.gaussians)
            if not table.is_finite():
                raise HkuError("the transform takes the Gaussians out of range; estimate it again", path)
        else:
            table = plain or state_mixtures(hmms)
    if not effect.moves_features:
        return AdaptedModels(table)
    if len(effect.views) > MAX_VIEWS:
        problem = f"the features would be transformed in {len(effect.views)} ways, and the limit is {MAX_VIEWS}"
        raise HkuError(f"{problem}; use fewer classes", path)
    log_jacobians = [sum(np.linalg.slogdet(part.matrix)[1] for part in view) for view in effect.views]
    return AdaptedModels(table.in_views(effect.view, np.array(log_jacobians)), effect.views)
