"""The options with which decode and lm-decode apply each session's MLLR or CMLLR transform."""

from collections.abc import Sequence
from functools import partial

import click

from hkutools.cli import speech, transform_options
from hkutools.cli.base import SEPARATOR, RunOption
from hkutools.cli.option_groups import option_group
from hkutools.errors import log
from hkutools.pipeline.session_transforms import SessionTransforms
from hkutools.pipeline.transforms import SpeakerMap

_POSITIONALS = 2


def _is_mask(argument: str, left: int) -> bool:
    return "%" in argument and left > _POSITIONALS


def options(switch: str = "-k") -> speech.Function:
    """The options, of which `switch` turns the others on. The command gets `transforms: SessionTransforms | None`."""
    return option_group(
        "transforms",
        partial(_settings, switch),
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


def _settings(
    switch: str,
    use_transforms: bool,
    transform_dirs: Sequence[str],
    parent_dir: str | None,
    session_mask: str | None,
    session_table: str | None,
) -> SessionTransforms | None:
    if not use_transforms:
        if session_table:
            raise click.UsageError(f"--sessions needs {switch}, which turns the transforms on")
        if transform_dirs or parent_dir or session_mask:
            log.warning("-J, -E and -h have no effect without %s, which turns the transforms on", switch)
        return None
    pairs = [transform_options.folder_and_extension(value) for value in transform_dirs] or [(".", None)]
    extensions = [extension for _, extension in pairs if extension]
    if len(set(extensions)) > 1:
        log.warning("-J gives the extensions %s; the last is used", " and ".join(dict.fromkeys(extensions)))
    if parent_dir:
        # A transform names its parent, so only the folder is needed.
        pairs.append(transform_options.folder_and_extension(parent_dir))
    # HVite's masks are those of the output, input and parent transforms, and the first stands in for the others.
    mask = session_mask.split(SEPARATOR)[:2][-1] if session_mask else None
    return SessionTransforms(
        folders=[folder for folder, _ in pairs],
        extension=extensions[-1] if extensions else None,
        sessions=SpeakerMap(mask, session_table),
    )
