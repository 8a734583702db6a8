"""The options that the commands with transforms share."""

from collections.abc import Sequence
from functools import wraps
from typing import Any

import click

from hkutools.cli import speech
from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.pipeline.transforms import InputTransforms, Sessions

FORMS = ("full", "block", "diagonal", "bias")

sessions = speech.together(
    click.option("-h", "--session-mask", metavar="MASK", help="The % signs mark a session's name in each file's."),
    click.option("--sessions", "session_table", metavar="FILE", help="Lines of an utterance and its session."),
)
most_utterances = click.option(
    "-l",
    "--max-utterances",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Adapt on each session's first N utterances alone.",
)


def folder_option(*names: str, positionals: int, **settings: Any) -> speech.Function:
    """An option that takes DIR [EXT]. As in HTK, the last `positionals` arguments are never an extension."""

    def is_extension(argument: str, left: int) -> bool:
        return left > positionals and not argument.startswith("-")

    return click.option(*names, cls=RunOption, extra=1, accepts=is_extension, metavar="DIR [EXT]", **settings)


def folder_and_extension(value: str) -> tuple[str, str | None]:
    """The two parts of a `folder_option`."""
    folder, _, extension = value.partition(SEPARATOR)
    if "/" in extension or "\\" in extension:
        raise click.UsageError(
            f"{extension} was taken as the extension of the files in {folder}; put an option between"
        )
    return folder, extension or None


def folders_and_extension(values: Sequence[str]) -> tuple[list[str], str | None]:
    """The folders of a repeated -J, and the one extension among them."""
    pairs = [folder_and_extension(value) for value in values]
    extensions = sorted({extension for _, extension in pairs if extension})
    if len(extensions) > 1:
        raise click.UsageError(f"-J gives the extensions {' and '.join(extensions)}; give one")
    return [folder for folder, _ in pairs], extensions[0] if extensions else None


def with_transforms(function: speech.Function) -> speech.Function:
    """Add -h, --sessions, -a, -J and -E, and hand them to `function` as `transforms`."""

    @sessions
    @click.option("-a", "--use-transforms", is_flag=True, help="Align with each session's transform, from -J.")
    @folder_option(
        "-J",
        "--transform-dir",
        "transform_dirs",
        positionals=1,
        multiple=True,
        help="Folder of base classes, trees or transforms, and the transforms' extension; may be repeated.",
    )
    @folder_option(
        "-E",
        "--parent-dir",
        positionals=1,
        help="Take the statistics through each session's transform in this folder.",
    )
    @wraps(function)
    def collect(**values: Any) -> Any:
        named = Sessions(values.pop("session_mask"), values.pop("session_table"))
        folders, extension = folders_and_extension(values.pop("transform_dirs"))
        parent = values.pop("parent_dir")
        parent_folder, parent_extension = folder_and_extension(parent) if parent else (None, None)
        aligning = values.pop("use_transforms")
        return function(
            transforms=InputTransforms(named, folders, extension, aligning, parent_folder, parent_extension), **values
        )

    return collect
