"""Find transforms in their folders, and apply them to a model set."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hkutools.adaptation.sessions import file_name
from hkutools.arrays import Floats, Ints
from hkutools.corpus.batch import Batch
from hkutools.errors import HkuError
from hkutools.formats.base_classes import read_base_classes
from hkutools.formats.transforms import MAX_PARENTS, Linear, Transform, read_transform
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import Mixtures, mixtures
from hkutools.search.decoder import Decoder

_CACHE_BYTES = 64 * 2**20
MAX_STACKED = 2**26  # Gaussians times the values of all the copies of a frame


def transformed(rows: Floats, parts: Sequence[Linear], part_of_row: Ints) -> Floats:
    """Each row through its own part; -1 is none."""
    moved = rows.copy()
    for index, part in enumerate(parts):
        chosen = part_of_row == index
        moved[chosen] = part(rows[chosen])
    return moved


@dataclass(frozen=True)
class Adapted:
    """Adapted Gaussians, and the frames that they score.

    Where classes transform the features in different ways, the results are laid side by side and
    each Gaussian looks at its own copy alone. So the search needs to know nothing of it.
    """

    mixtures: Mixtures
    views: Sequence[Sequence[Linear]] = ((),)

    def frames(self, frames: Floats) -> Floats:
        if len(self.views) == 1 and not self.views[0]:
            return frames
        copies = [functools.reduce(lambda rows, part: part(rows), view, frames) for view in self.views]
        return np.hstack(copies).astype(np.float32)


def adapted(hmms: HmmSet, cascade: Iterable[tuple[Transform, Ints]], path: str | None = None) -> Adapted:
    """Apply transforms in turn. Each comes with the base class of every component."""
    means, variances = hmms.means[hmms.component_mean], hmms.variances[hmms.component_variance]
    views: list[tuple[Linear, ...]] = [()]
    view = np.zeros(len(means), np.int64)
    with np.errstate(all="ignore"):
        for transform, classes in cascade:
            parts, part = transform.parts, np.array(transform.of_class)[classes]
            if transform.kind in ("MLLRMEAN", "MLLRCOV"):
                means = transformed(means, parts, part)
            if transform.kind == "MLLRVAR":
                variances = transformed(variances, [replace(one, offset=None) for one in parts], part)
            if transform.kind in ("CMLLR", "MLLRCOV"):
                pairs, view = np.unique(view * (len(parts) + 1) + part + 1, return_inverse=True)
                steps = (divmod(pair, len(parts) + 1) for pair in pairs)
                views = [(*views[old], parts[new - 1]) if new else views[old] for old, new in steps]
        table = mixtures(hmms.state_start, hmms.component_weight, means, variances)
    if not (np.isfinite(table.terms).all() and np.isfinite(table.offset).all()):
        raise HkuError("the transform takes the Gaussians out of range; estimate it again", path)
    if views == [()]:
        return Adapted(table)
    if means.size * len(views) > MAX_STACKED:
        raise HkuError(f"{len(views)} feature transforms are too many for a set of this size; use fewer classes", path)
    terms = np.zeros((len(means), len(views), table.terms.shape[1]), np.float32)
    terms[np.arange(len(means)), view] = table.terms
    jacobians = np.array([sum(np.linalg.slogdet(one.matrix)[1] for one in steps) for steps in views], np.float32)
    return Adapted(Mixtures(table.start, terms.reshape(len(means), -1), table.offset + jacobians[view]), views)


@dataclass
class TransformFolders:
    """HTK's -J: the folders that hold transforms, their parents and their base classes."""

    hmms: HmmSet
    folders: Sequence[str]
    extension: str | None = None
    _classes: dict[str, tuple[Ints, int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        each = 8 * self.hmms.size * len(self.hmms.component_weight)
        self.of_session = functools.lru_cache(max(1, _CACHE_BYTES // each))(self._load)
        self._parent = functools.lru_cache(4)(read_transform)

    def __reduce__(self) -> tuple[Any, ...]:
        return TransformFolders, (self.hmms, self.folders, self.extension, self._classes)

    def _path(self, name: str) -> str | None:
        paths = (os.path.join(folder, os.path.basename(name)) for folder in self.folders)
        return next(filter(os.path.isfile, paths), None)

    def find(self, name: str, wanted_by: str | None = None) -> str:
        if path := self._path(name):
            return path
        raise HkuError(f"{name} is in no -J folder ({', '.join(self.folders)}); add its folder with -J", wanted_by)

    def check(self, sessions: Iterable[str]) -> None:
        """Stop unless every session has a file."""
        names = (file_name(session, self.extension) for session in dict.fromkeys(sessions))
        if missing := [name for name in names if not self._path(name)]:
            more = f" and {len(missing) - 5} more" if missing[5:] else ""
            raise HkuError(
                f"found no transform {', '.join(missing[:5])}{more} in {', '.join(self.folders)};"
                " check the extension (-J DIR EXT) and the sessions' names (-h or --sessions)"
            )

    def classes(self, name: str, wanted_by: str | None = None) -> tuple[Ints, int]:
        """Each component's base class, and the number of classes."""
        if name not in self._classes:
            self._classes[name] = read_base_classes(self.find(name, wanted_by), self.hmms)
        return self._classes[name]

    def cascade(self, path: str) -> list[tuple[Transform, Ints]]:
        """A file's transform after its parents, each with its classes."""
        cascade: list[tuple[Transform, Ints]] = []
        step: Transform | str | None = read_transform(path, self.hmms.size)
        while step is not None:
            if len(cascade) > MAX_PARENTS:
                raise HkuError(f"has more than {MAX_PARENTS} parents; is a transform its own parent?", path)
            if isinstance(step, str):
                step = self._parent(self.find(step, path), self.hmms.size)
            classes, count = self.classes(step.base, path)
            if count != len(step.of_class):
                raise HkuError(f"has {len(step.of_class)} classes, but its base classes {step.base} are {count}", path)
            cascade.append((step, classes))
            step = step.parent
        return cascade[::-1]

    def _load(self, session: str) -> Adapted:
        path = self.find(file_name(session, self.extension))
        return adapted(self.hmms, self.cascade(path), path)


@dataclass(frozen=True)
class SessionAdapter:
    """Has each utterance decoded with its session's transform."""

    folders: TransformFolders
    sessions: Mapping[str, str]  # by the utterance's name

    def __call__(
        self, decoder: Decoder, batch: Batch, transcripts: Sequence[Sequence[str]]
    ) -> Iterator[tuple[Decoder, Floats]]:
        for source, frames in zip(batch.sources, batch.utterances(), strict=True):
            models = self.folders.of_session(self.sessions[source.name])
            yield decoder.with_mixtures(models.mixtures), models.frames(frames)
