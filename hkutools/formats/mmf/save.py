"""Write a model set back to the files that it came from."""

from __future__ import annotations

import os

from hkutools.errors import HkuError, log
from hkutools.formats.mmf.journal import write_together
from hkutools.formats.mmf.writer import Writer, all_macros
from hkutools.model.hmmset import HmmSet, Macro


def save_models(
    hmms: HmmSet,
    out_dir: str | None,
    binary: bool = False,
    extension: str | None = None,
    single_file: str | None = None,
) -> None:
    """Write each macro to its own file's name under `out_dir`, or with None over that file.

    `extension` replaces that of each name. With `single_file`, everything goes there instead.
    """
    write_together(format_files(hmms, out_dir, binary, extension, single_file))
    if hmms.unlisted:
        names = ", ".join(hmms.unlisted[:5]) + (f" and {len(hmms.unlisted) - 5} more" if hmms.unlisted[5:] else "")
        log.warning("left out of the new files, as they are not in the model list: %s", names)


def format_files(
    hmms: HmmSet, out_dir: str | None, binary: bool, extension: str | None = None, single_file: str | None = None
) -> dict[str, bytes]:
    """The path and contents of each file that `save_models` writes."""
    groups: dict[str, list[Macro]] = {} if single_file else {path: [] for path in hmms.files}
    for macro in all_macros(hmms):
        groups.setdefault(single_file or macro.file, []).append(macro)
    writer = Writer(hmms, binary)
    sources: dict[str, str] = {}
    files = {}
    for source, macros in groups.items():
        path = os.path.join(out_dir, os.path.basename(source)) if out_dir else source
        if not os.path.basename(path):
            raise HkuError("the models have no file name to be saved under", path or None)
        if extension:
            path = f"{os.path.splitext(path)[0]}.{extension}"
        if sources.setdefault(os.path.normpath(path), source) != source:
            other = sources[os.path.normpath(path)]
            raise HkuError(f"both {other} and {source} would be saved here; rename one of them", path)
        files[path] = writer.file(macros)
    return files
