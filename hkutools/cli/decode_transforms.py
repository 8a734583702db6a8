"""decode's options for MLLR transforms."""

from typing import Any

import click

from hkutools.cli import speech, transform_options
from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.errors import log
from hkutools.pipeline.decode_adapters import SessionTransforms

_POSITIONALS = 2


def _is_mask(argument: str, left: int) -> bool:
    return "%" in argument and left > _POSITIONALS


def options(switch: str = "-k") -> speech.Function:
    """The options, of which `switch` turns the transforms on."""
    return speech.together(
        click.option(switch, "--use-transforms", is_flag=True, help="Adapt the models with each session's transform."),
        transform_options.folder_option(
            "-J",
            "--transform-dir",
            "transform_dirs",
            positionals=_POSITIONALS,
            multiple=True,
            help="Folder of transforms or base classes, and the transforms' extension; may be repeated.",
        ),
        transform_options.folder_option(
            "-E",
            "--parent-dir",
            positionals=_POSITIONALS,
            help="Folder of the transforms' parents, and their extension.",
        ),
        click.option(
            "-h",
            "--session-mask",
            cls=RunOption,
            extra=2,
            accepts=_is_mask,
            metavar="MASK",
            help="The % signs mark a session's name in each file's. As in HVite, a second mask takes its place.",
        ),
        click.option("--sessions", "session_table", metavar="FILE", help="Lines of an utterance and its session."),
    )


def settings(values: dict[str, Any], switch: str = "-k") -> SessionTransforms | None:
    """What the options ask for, if anything."""
    folders, parents, masks = values["transform_dirs"], values["parent_dir"], values["session_mask"]
    if not values["use_transforms"]:
        if values["session_table"]:
            raise click.UsageError(f"--sessions needs {switch}, which turns the transforms on")
        if folders or parents or masks:
            log.warning("-J, -E and -h have no effect without %s, which turns the transforms on", switch)
        return None
    pairs = [transform_options.folder_and_extension(value) for value in folders] or [(".", None)]
    extensions = [extension for _, extension in pairs if extension]
    if len(set(extensions)) > 1:
        log.warning("-J gives the extensions %s; the last is used", " and ".join(dict.fromkeys(extensions)))
    if parents:
        # A transform names its parent, so only the folder is needed.
        pairs.append(transform_options.folder_and_extension(parents))
    # HVite's masks are those of the output, input and parent transforms, and the first stands in for the others.
    mask = masks.split(SEPARATOR)[:2][-1] if masks else None
    return SessionTransforms(
        folders=[folder for folder, _ in pairs],
        extension=extensions[-1] if extensions else None,
        mask=mask,
        table=values["session_table"],
    )
