"""decode's options for MLLR transforms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hkutools.cli import speech, transform_options

if TYPE_CHECKING:
    from hkutools.search.recognition import Adapter

options = speech.together(
    click.option("-k", "--use-transforms", is_flag=True, help="Adapt the models with each session's transform."),
    transform_options.folder_option(
        "-J", "--transform-dir", "transform_dirs", positionals=2, multiple=True,
        help="Folder of transforms or base classes, and the transforms' extension; may be repeated.",
    ),
    transform_options.sessions,
)  # fmt: skip


def adapter(inputs: speech.Inputs, values: dict[str, Any]) -> Adapter | None:
    folders, mask, table = values["transform_dirs"], values["session_mask"], values["session_table"]
    if not values["use_transforms"]:
        if folders or mask or table:
            raise click.UsageError("-J, -h and --sessions need -k, which turns the transforms on")
        return None
    if not folders:
        raise click.UsageError("-k needs -J DIR [EXT], the folder of the transforms")

    from hkutools.adaptation.transforms import SessionAdapter

    names = transform_options.session_names(inputs, mask, table)
    transforms = transform_options.input_folders(inputs, folders)
    transforms.check(names)
    return SessionAdapter(transforms, {source.name: name for source, name in zip(inputs.sources, names, strict=True)})
