"""Which stored transforms a stage uses, and which session each utterance belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hkutools.errors import UsageError

# The commands make these settings while they check their usage, so the heavy modules come in late.
if TYPE_CHECKING:
    from hkutools.formats.config.reader import Config
    from hkutools.formats.lists.script import Source
    from hkutools.formats.transforms.macros import TransformMacros
    from hkutools.model.hmmset import HmmSet
    from hkutools.pipeline.inputs import Inputs
    from hkutools.training.adaptation.transforms import TransformFolders


@dataclass(frozen=True)
class Sessions:
    """-h or --sessions. With neither, a file's session is its extension, as in HTK."""

    mask: str | None = None
    table: str | None = None

    def __post_init__(self) -> None:
        if self.mask is not None and self.table is not None:
            raise UsageError("give either -h or --sessions")

    def of(self, sources: Sequence[Source]) -> list[str]:
        """Each source's session."""
        from hkutools.training.adaptation.sessions import session_names

        return session_names(sources, self.mask, self.table)


@dataclass(frozen=True)
class InputTransforms:
    """HERest's -J, -a and -E, with the sessions."""

    sessions: Sessions = Sessions()
    folders: Sequence[str] = ()  # of transforms, base classes and trees
    extension: str | None = None
    aligning: bool = False  # align each utterance with its session's transform
    parent_folder: str | None = None  # take the statistics through each session's transform in here
    parent_extension: str | None = None

    def input_folders(self, inputs: Inputs) -> TransformFolders:
        """The -J folders, with whatever -H has loaded."""
        from hkutools.training.adaptation.transforms import TransformFolders

        return TransformFolders(inputs.hmms, self.folders, self.extension, loaded_macros(inputs))

    def parent_folders(self, folders: TransformFolders) -> TransformFolders:
        """The -E folder, and then the others."""
        if self.parent_folder is None:
            return folders
        searched = [self.parent_folder, *folders.folders]
        return replace(folders, folders=searched, extension=self.parent_extension, option="-E")

    def guide_folders(self, inputs: Inputs, aligning: HmmSet) -> TransformFolders:
        """Where the transforms of a second, aligning set are."""
        from hkutools.training.adaptation.transforms import TransformFolders

        own = inputs.config.text("ALIGNXFORMDIR", None)
        extension = inputs.config.text("ALIGNXFORMEXT", self.extension)
        return TransformFolders(aligning, [own, *self.folders] if own else self.folders, extension)

    def used(
        self, config: Config, sources: Sequence[Source], folders: TransformFolders, parents: TransformFolders
    ) -> tuple[Sequence[str | None], Sequence[str | None]]:
        """The session of each source's input transform and of its parent, or None. All must be there."""
        if self.aligning and not (self.folders or folders.held.transforms):
            raise UsageError("-a needs -J DIR [EXT], the folder of the transforms")

        def checked(key: str, where: TransformFolders) -> list[str]:
            from hkutools.training.adaptation.sessions import session_names

            mask = config.text(key, None)
            names = self.sessions.of(sources) if mask is None else session_names(sources, mask, None, key)
            where.check(names)
            return names

        unused = [None] * len(sources)
        return (
            checked("INXFORMMASK", folders) if self.aligning else unused,
            unused if self.parent_folder is None else checked("PAXFORMMASK", parents),
        )


NO_TRANSFORMS = InputTransforms()


def loaded_macros(inputs: Inputs) -> TransformMacros:
    """The transforms, base classes and trees among the -H files."""
    from hkutools.formats.transforms.macros import holds_transforms, read_transform_macros

    return read_transform_macros(filter(holds_transforms, inputs.mmfs), inputs.hmms)
