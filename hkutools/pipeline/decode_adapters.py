"""The ways to adapt while decoding, as plain settings. Each builds its adapter, and says which features it wants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from hkutools.errors import UsageError
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.transforms import Sessions, loaded_macros

# The commands make these settings while they check their usage, so the heavy modules come in late.
if TYPE_CHECKING:
    from hkutools.training.adaptation.transforms import SessionAdapter
    from hkutools.training.adaptation.vts.decoding import VtsAdapter
    from hkutools.training.mapping.online import OnlineAdaptation


@dataclass(frozen=True)
class OnlineMapping:
    """Fit the mapping to each utterance, unsupervised, and decode again: decode's --adapt."""

    passes: int = 2
    prior: float = 20.0  # in frames
    offset: bool = False

    mapped: ClassVar[bool] = False  # it applies the mapping itself

    def adapter(self, inputs: Inputs) -> OnlineAdaptation:
        """The adapter, for the inputs' mapping."""
        from hkutools.training.mapping.online import OnlineAdaptation

        if inputs.mapping is None:
            raise UsageError("--adapt needs --mapping; env-cluster --classes 1 makes one that changes nothing")
        return OnlineAdaptation(inputs.mapping, self.passes, self.prior, self.offset)


@dataclass(frozen=True)
class Vts:
    """Compensate the models for each utterance's noise and channel: decode's --vts."""

    passes: int = 1
    exponent: float = 0.3

    mapped: ClassVar[bool] = False

    def adapter(self, inputs: Inputs) -> VtsAdapter:
        """The adapter, for the inputs' models and front-end."""
        from hkutools.training.adaptation.vts.decoding import VtsAdapter
        from hkutools.training.adaptation.vts.mismatch import Compensator, Mismatch

        if inputs.mapping is not None:
            raise UsageError("give either --vts or --mapping: VTS describes features that have not been mapped")
        mismatch = Mismatch.of(inputs.hmms, inputs.config, self.exponent)
        return VtsAdapter(Compensator.of(inputs.hmms, mismatch), self.passes)


@dataclass(frozen=True)
class SessionTransforms:
    """Adapt the models with each session's stored transform: decode's -k, -J, -E, -h and --sessions."""

    folders: Sequence[str]
    extension: str | None = None
    mask: str | None = None
    table: str | None = None

    mapped: ClassVar[bool] = True

    def adapter(self, inputs: Inputs) -> SessionAdapter:
        """The adapter, for the inputs' models and utterances. Every session must have a transform."""
        from hkutools.training.adaptation.transforms import SessionAdapter, TransformFolders

        sessions = Sessions(self.mask, self.table).of(inputs.sources)
        transforms = TransformFolders(inputs.hmms, self.folders, self.extension, loaded_macros(inputs))
        transforms.check(sessions)
        utterances = [source.name for source in inputs.sources]
        return SessionAdapter(transforms, dict(zip(utterances, sessions, strict=True)))


Adaptation = OnlineMapping | Vts | SessionTransforms
