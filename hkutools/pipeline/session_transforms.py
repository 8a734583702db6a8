"""The stored speaker or session transforms that are applied while decoding."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.transforms import SpeakerMap, loaded_macros

# Commands import this module for their --help, so the modules that need numpy are imported late.
if TYPE_CHECKING:
    from hkutools.training.adaptation.transforms import SpeakerAdapter


class SessionTransforms(NamedTuple):
    """Where to find the stored MLLR or CMLLR transform of each utterance's session."""

    folders: Sequence[str]
    extension: str | None = None
    sessions: SpeakerMap = SpeakerMap()

    def adapter(self, inputs: Inputs) -> SpeakerAdapter:
        """The `Adapter` for the inputs' models and utterances. Every session must have a transform."""
        from hkutools.training.adaptation.transforms import SpeakerAdapter, TransformFolders

        sessions = self.sessions.of(inputs.sources)
        transforms = TransformFolders(inputs.hmms, self.folders, self.extension, loaded_macros(inputs))
        transforms.check(sessions)
        utterances = [source.name for source in inputs.sources]
        return SpeakerAdapter(transforms, dict(zip(utterances, sessions, strict=True)))
