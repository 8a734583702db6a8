"""The stage of hmm-edit: run a script of HHEd's commands on a model set."""

from __future__ import annotations

import os

from hkutools.editing.models.script import Edited, run_script
from hkutools.errors import UsageError
from hkutools.formats.config import Config, read_config
from hkutools.formats.edit_script import parse_edit_script
from hkutools.formats.files import PathLike
from hkutools.formats.mmf import save_models
from hkutools.formats.text import read_text
from hkutools.model.hmmset import HmmSet


def edit_models(
    hmms: HmmSet,
    script: PathLike | None = None,
    *,
    text: str | None = None,
    config: Config | None = None,
    drop_aliases: bool = False,
) -> Edited:
    """Run the commands in the file `script`, or those in `text`. `hmms` is left as it is, and nothing is written."""
    if (script is None) == (text is None):
        raise UsageError("give the edit script either as a file or as text")
    source = "the edit script" if script is None else os.fspath(script)
    edits = parse_edit_script(read_text(source) if text is None else text, source)
    keep_distinct = (config or read_config([])).flag("KEEPDISTINCT", False)
    return run_script(hmms, edits, source, drop_aliases, keep_distinct)


def save(
    edited: Edited,
    folder: str | None,
    binary: bool = False,
    extension: str | None = None,
    single_file: str | None = None,
) -> None:
    """Write the models as -M, -B, -o and -w say, and in the same step the files that the script made."""
    save_models(edited.hmms, folder, binary, extension, single_file, along_with=edited.files)
