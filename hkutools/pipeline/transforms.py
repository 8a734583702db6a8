"""Says which stored adaptation transforms a stage uses, and which speaker each utterance belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

# The commands make these settings while they check their usage, so the heavy modules come in late.
if TYPE_CHECKING:
    from hkutools.formats.config.reader import Config
    from hkutools.formats.lists.script import Source
    from hkutools.formats.transforms.macros import TransformMacros
    from hkutools.model.hmmset import HmmSet
    from hkutools.pipeline.inputs import Inputs
    from hkutools.training.adaptation.transforms import TransformFolders


@dataclass(frozen=True)
class SpeakerMap:
    """Finds each utterance's speaker, by a mask or in a table. With neither it is the file's extension, as in HTK."""

    mask: str | None = None
    table: str | None = None

    def of(self, sources: Sequence[Source]) -> list[str]:
        """Each utterance's speaker."""
        from hkutools.training.adaptation.speakers import speaker_names

        return speaker_names(sources, self.mask, self.table)


@dataclass(frozen=True)
class InputTransforms:
    """Where the speakers' transforms are stored, and whether a pass aligns or accumulates through them."""

    speakers: SpeakerMap = SpeakerMap()
    folders: Sequence[str] = ()  # where transforms, base classes and regression trees are sought
    extension: str | None = None
    aligning: bool = False  # align each utterance with its speaker's transform
    parent_folder: str | None = None  # take the statistics through each speaker's transform in here
    parent_extension: str | None = None

    def input_folders(self, inputs: Inputs) -> TransformFolders:
        """The input transforms: those in the folders, and those loaded with the model files."""
        from hkutools.training.adaptation.transforms import TransformFolders

        return TransformFolders(inputs.hmms, self.folders, self.extension, loaded_macros(inputs))

    def parent_folders(self, folders: TransformFolders) -> TransformFolders:
        """The parent transforms, which are sought in their own folder before the others."""
        if self.parent_folder is None:
            return folders
        return folders.for_parents(self.parent_folder, self.parent_extension)

    def second_set_folders(self, inputs: Inputs, aligning: HmmSet) -> TransformFolders:
        """The transforms of the aligning set in two-model re-estimation."""
        from hkutools.training.adaptation.transforms import TransformFolders

        own = inputs.config.text("ALIGNXFORMDIR", None)
        extension = inputs.config.text("ALIGNXFORMEXT", self.extension)
        return TransformFolders(aligning, [own, *self.folders] if own else self.folders, extension)

    def used(
        self, config: Config, sources: Sequence[Source], folders: TransformFolders, parents: TransformFolders
    ) -> tuple[Sequence[str | None], Sequence[str | None]]:
        """Each utterance's speaker for its input transform and for its parent, or None. All must be there."""
        if self.aligning:
            folders.check_not_empty()

        def checked(key: str, where: TransformFolders) -> list[str]:
            from hkutools.training.adaptation.speakers import speaker_names

            mask = config.text(key, None)
            names = self.speakers.of(sources) if mask is None else speaker_names(sources, mask, None, key)
            where.check(names)
            return names

        unused = [None] * len(sources)
        return (
            checked("INXFORMMASK", folders) if self.aligning else unused,
            unused if self.parent_folder is None else checked("PAXFORMMASK", parents),
        )


NO_TRANSFORMS = InputTransforms()


def loaded_macros(inputs: Inputs) -> TransformMacros:
    """The transforms, base classes and regression trees among the model files."""
    from hkutools.formats.transforms.macros import holds_transforms, read_transform_macros

    return read_transform_macros(filter(holds_transforms, inputs.mmfs), inputs.hmms)
