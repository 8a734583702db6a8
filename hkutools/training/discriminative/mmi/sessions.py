"""Speaker-adaptive MMI training: the CMLLR (fMLLR) transforms through which each session is scored."""

import os
from collections.abc import Sequence

from hkutools.errors import HkuError, UsageError
from hkutools.training.adaptation.applying import AdaptedModels
from hkutools.training.adaptation.transforms import TransformFolders


def session_models(models: TransformFolders, session: str | None) -> AdaptedModels:
    """Return the models with a session's transform, or unadapted if there is no session."""
    return models.unadapted if session is None else models.of_speaker(session)


def check_transforms(
    models: TransformFolders,
    sessions: Sequence[str | None],
    parents: TransformFolders,
    parent_sessions: Sequence[str | None],
) -> None:
    """Raise an error unless each session has one CMLLR transform, for both its scores and its statistics."""
    for session, parent in dict.fromkeys(zip(sessions, parent_sessions, strict=True)):
        if session is None:
            continue
        place = models.place(session)
        if parent is not None and os.path.realpath(parents.place(parent)) != os.path.realpath(place):
            raise UsageError(f"-J leads to {place} and -E to {parents.place(parent)}; MMI needs one, so leave out -E")
        if others := {transform.kind for transform, _ in models.cascade(session)} - {"CMLLR"}:
            problem = f"models can be trained through CMLLR transforms alone, and this has {min(others)}"
            raise HkuError(f"{problem}; estimate it with TRANSKIND = CMLLR", place)
