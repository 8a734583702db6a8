"""Edits a model set with a script of HHEd's commands."""

import os
from dataclasses import replace

from hkutools.errors import UsageError
from hkutools.formats.config.reader import Config
from hkutools.formats.mmf import saving_settings
from hkutools.formats.model_edits.script import parse_edit_script
from hkutools.formats.text import read_text
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import PathLike
from hkutools.runtime.garbage_collection import many_objects
from hkutools.runtime.outputs import check_output_file
from hkutools.training.editing.models.script import Edited, EditSettings, run_script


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
    for edit in edits:
        if edit.command in ("CO", "ST"):
            check_output_file(edit.file)
    if config is not None:
        hmms = replace(hmms, saving=saving_settings(config))
    with many_objects():
        return run_script(hmms, edits, source, EditSettings.configured(config or Config(), drop_aliases))
