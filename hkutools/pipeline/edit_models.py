"""The stage of hmm-edit: run a script of HHEd's commands on a model set."""

import os
from dataclasses import replace

from hkutools.errors import UsageError
from hkutools.formats.compression import gzipped
from hkutools.formats.config.reader import Config
from hkutools.formats.mmf import save_models, saving_settings
from hkutools.formats.model_edits.script import parse_edit_script
from hkutools.formats.text import read_text
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import PathLike
from hkutools.runtime.garbage_collection import many_objects
from hkutools.runtime.journal import write_together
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
        return run_script(hmms, edits, source, _settings(config or Config(), drop_aliases))


def _settings(config: Config, drop_aliases: bool) -> EditSettings:
    return EditSettings(
        drop_aliases=drop_aliases,
        merge_leaves=config.flag("TREEMERGE", True),
        pool_leaves=config.flag("USELEAFSTATS", True),
        trees_by_phone=config.flag("USEMODELNAME", True),
        apply_floor=config.flag("APPLYVFLOOR", True),
        id_mask=config.text("MMFIDMASK", "*"),
        config=config,
    )


def save(
    edited: Edited,
    folder: str | None,
    binary: bool = False,
    extension: str | None = None,
    single_file: str | None = None,
) -> None:
    """Write the models as -M, -B, -o and -w say, and in the same step the files that the script made.

    After RC, HHEd writes the classes in place of the models. We leave the models out only if that loses no edit.
    """
    files = dict(edited.files)
    for path, data in edited.class_files.items():
        placed = os.path.join(folder, os.path.basename(path)) if folder else path
        files[placed + edited.hmms.saving.suffix] = gzipped(data) if edited.hmms.saving.gzip else data
    if edited.class_files and not (edited.changed or single_file):
        write_together(files)
    else:
        save_models(edited.hmms, folder, binary, extension, single_file, along_with=files)
