"""decode's options for MLLR transforms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hkutools.cli import speech

if TYPE_CHECKING:
    from hkutools.search.recognition import Adapter

options = speech.together()


def adapter(inputs: speech.Inputs, values: dict[str, Any]) -> Adapter | None:
    return None
