"""decode's options for MLLR transforms."""

from __future__ import annotations

from typing import Any

import click

from hkutools.cli import speech, transform_options
from hkutools.pipeline.decode_adapters import SessionTransforms

options = speech.together(
    click.option("-k", "--use-transforms", is_flag=True, help="Adapt the models with each session's transform."),
    transform_options.folder_option(
        "-J",
        "--transform-dir",
        "transform_dirs",
        positionals=2,
        multiple=True,
        help="Folder of transforms or base classes, and the transforms' extension; may be repeated.",
    ),
    transform_options.sessions,
)


def settings(values: dict[str, Any]) -> SessionTransforms | None:
    """What the options ask for, if anything."""
    folders, mask, table = values["transform_dirs"], values["session_mask"], values["session_table"]
    if not values["use_transforms"]:
        if folders or mask or table:
            raise click.UsageError("-J, -h and --sessions need -k, which turns the transforms on")
        return None
    if not folders:
        raise click.UsageError("-k needs -J DIR [EXT], the folder of the transforms")
    pairs = [transform_options.folder_and_extension(value) for value in folders]
    extensions = sorted({extension for _, extension in pairs if extension})
    if len(extensions) > 1:
        raise click.UsageError(f"-J gives the extensions {' and '.join(extensions)}; give one")
    return SessionTransforms([folder for folder, _ in pairs], extensions[0] if extensions else None, mask, table)
