"""Writes an edited model set, with the lists, trees and regression classes that its script made."""

import os

from hkutools.formats.compression import gzipped
from hkutools.formats.mmf import save_models
from hkutools.runtime.journal import write_together
from hkutools.training.editing.models.script import Edited


def save_edited(
    edited: Edited,
    folder: str | None,
    binary: bool = False,
    extension: str | None = None,
    single_file: str | None = None,
) -> None:
    """Write the models as `save_models` does, and in the same step the files that the script made.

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
