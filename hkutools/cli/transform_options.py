"""The options that the commands with transforms share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import speech
from hkutools.cli.base import SEPARATOR, RunOption

if TYPE_CHECKING:
    from hkutools.adaptation.transforms import TransformFolders

FORMS = ("full", "block", "diagonal", "bias")

sessions = speech.together(
    click.option("-h", "--session-mask", metavar="MASK", help="The % signs mark a session's name in each file's."),
    click.option("--sessions", "session_table", metavar="FILE", help="Lines of an utterance and its session."),
)


def folder_option(*names: str, positionals: int, **settings: Any) -> speech.Function:
    """An option that takes DIR [EXT]. As in HTK, the last `positionals` arguments are never an extension."""

    def is_extension(argument: str, left: int) -> bool:
        return left > positionals and not argument.startswith("-")

    return click.option(*names, cls=RunOption, extra=1, accepts=is_extension, metavar="DIR [EXT]", **settings)


def folder_and_extension(value: str) -> tuple[str, str | None]:
    folder, _, extension = value.partition(SEPARATOR)
    if "/" in extension or "\\" in extension:
        raise click.UsageError(
            f"{extension} was taken as the extension of the files in {folder}; put an option between"
        )
    return folder, extension or None


def input_folders(inputs: speech.Inputs, values: Sequence[str]) -> TransformFolders:
    from hkutools.adaptation.transforms import TransformFolders

    pairs = [folder_and_extension(value) for value in values]
    extensions = {extension for _, extension in pairs if extension}
    if len(extensions) > 1:
        raise click.UsageError(f"-J gives the extensions {' and '.join(sorted(extensions))}; give one")
    return TransformFolders(inputs.hmms, [folder for folder, _ in pairs], next(iter(extensions), None))


def session_names(inputs: speech.Inputs, mask: str | None, table: str | None) -> list[str]:
    from hkutools.adaptation.sessions import session_names

    if mask is not None and table is not None:
        raise click.UsageError("give either -h or --sessions")
    return session_names(inputs.sources, mask, table)
