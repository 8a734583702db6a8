"""Finds and loads each speaker's transform, with its parents and its base classes."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, UsageError
from hkutools.formats.transforms.base_classes import BaseClasses, Node, read_base_classes, read_tree
from hkutools.formats.transforms.macros import TransformMacros
from hkutools.formats.transforms.xform import MAX_PARENTS, Transform, read_transform
from hkutools.model.hmmset import HmmSet
from hkutools.model.scorer import state_mixtures
from hkutools.training.adaptation.applying import AdaptedModels, Cascade, ResolvedCascade, adapt_models
from hkutools.training.adaptation.speakers import transform_name

if TYPE_CHECKING:
    from hkutools.data.batch import Batch
    from hkutools.search.decoder import Decoder

_CACHE_BYTES = 64 * 2**20


@dataclass
class TransformFolders:
    """HTK's -J: the folders that hold transforms, their parents and their base classes.

    `held` has those that were loaded with -H, or made in memory. Base classes join them as they are read.
    """

    hmms: HmmSet
    folders: Sequence[str]
    extension: str | None = None
    held: TransformMacros = field(default_factory=TransformMacros)
    option: str = "-J"  # the flag that names the first folder, for messages

    def __post_init__(self) -> None:
        kept = max(1, _CACHE_BYTES // (8 * self.hmms.size * len(self.hmms.component_weight)))
        self.of_speaker = functools.lru_cache(kept)(self._adapted)
        self.resolved = functools.lru_cache(max(1, kept // 2))(self._resolved)
        self._parent = functools.lru_cache(4)(read_transform)

    def __reduce__(self) -> tuple[Any, ...]:
        return TransformFolders, (self.hmms, self.folders, self.extension, self.held, self.option)

    @functools.cached_property
    def unadapted(self) -> AdaptedModels:
        """The speaker-independent models, ready for scoring."""
        return AdaptedModels(state_mixtures(self.hmms))

    def path(self, name: str) -> str | None:
        """The path of the file with this name in the first folder that has one, or None."""
        paths = (os.path.join(folder, os.path.basename(name)) for folder in self.folders)
        return next(filter(os.path.isfile, paths), None)

    def find(self, name: str, wanted_by: str | None = None) -> str:
        """The path of the file with this name. If it is missing, the error is placed in the file `wanted_by`."""
        if path := self.path(name):
            return path
        raise HkuError(f"{name} is in no -J folder ({', '.join(self.folders)}); add its folder with -J", wanted_by)

    def for_parents(self, folder: str, extension: str | None) -> TransformFolders:
        """These folders with that of the parent transforms in front."""
        return replace(self, folders=[folder, *self.folders], extension=extension, option="-E")

    def check_not_empty(self) -> None:
        """Stop unless there is somewhere to find input transforms."""
        if not (self.folders or self.held.transforms):
            raise UsageError("-a needs -J DIR [EXT], the folder of the transforms")

    def check(self, speakers: Iterable[str]) -> None:
        """Stop unless every one of these speakers has a transform."""
        names = (transform_name(speaker, self.extension) for speaker in dict.fromkeys(speakers))
        if missing := [name for name in names if name not in self.held.transforms and not self.path(name)]:
            more = f" and {len(missing) - 5} more" if missing[5:] else ""
            raise HkuError(
                f"found no transform {', '.join(missing[:5])}{more} in {', '.join(self.folders) or 'the -H files'};"
                f" check the extension ({self.option} DIR EXT) and the speakers' names (-h or --sessions)"
            )

    def classes(self, name: str, wanted_by: str | None = None) -> BaseClasses:
        """The base classes of this name."""
        if name not in self.held.classes:
            self.held.classes[name] = read_base_classes(self.find(name, wanted_by), self.hmms)
        return self.held.classes[name]

    def tree(self, name: str) -> tuple[str, list[Node]]:
        """The name of a regression tree's base classes, and its nodes."""
        return self.held.trees.get(name) or read_tree(self.find(name))

    def cascade(self, speaker: str) -> Cascade:
        """A speaker's transform and its parents, in the order in which they apply."""
        name = transform_name(speaker, self.extension)
        step: Transform | str | None = self.held.transforms.get(name) or read_transform(self.find(name), self.hmms.size)
        path = self.place(speaker)
        cascade: list[tuple[Transform, Ints]] = []
        while step is not None:
            if len(cascade) > MAX_PARENTS:
                raise HkuError(f"has more than {MAX_PARENTS} parents; is a transform its own parent?", path)
            if isinstance(step, str):
                step = self.held.transforms.get(step) or self._parent(self.find(step, path), self.hmms.size)
            classes, count = self.classes(step.base, path)
            if count != len(step.of_class):
                raise HkuError(f"has {len(step.of_class)} classes, but its base classes {step.base} are {count}", path)
            cascade.append((step, classes))
            step = step.parent
        return cascade[::-1]

    def place(self, speaker: str) -> str:
        """What to call a speaker's transform in a message."""
        name = transform_name(speaker, self.extension)
        return name if name in self.held.transforms else self.find(name)

    def _adapted(self, speaker: str) -> AdaptedModels:
        return adapt_models(self.hmms, self.cascade(speaker), self.place(speaker), self.unadapted.mixtures)

    def _resolved(self, speaker: str) -> ResolvedCascade:
        return ResolvedCascade.of(self.hmms, self.cascade(speaker))


@dataclass(frozen=True)
class SpeakerAdapter:
    """Has each utterance decoded with its speaker's transform."""

    folders: TransformFolders
    sessions: Mapping[str, str]  # each utterance's session, keyed by the utterance's name

    def __call__[D: Decoder](self, decoder: D, batch: Batch) -> Iterator[tuple[D, Floats]]:
        for source, frames in zip(batch.sources, batch.utterances(), strict=True):
            models = self.folders.of_speaker(self.sessions[source.name])
            yield decoder.with_mixtures(models.mixtures), models.frames(frames)
