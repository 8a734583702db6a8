"""Write a model set back to the files that it came from."""

import os
from collections.abc import Mapping

from hkutools.errors import HkuError, log
from hkutools.formats.compression import gzipped
from hkutools.formats.config.reader import Config
from hkutools.formats.mmf.writer import Writer, all_macros
from hkutools.model.hmmset import HmmSet, Macro, Saving
from hkutools.runtime.journal import Contents, write_together
from hkutools.runtime.overwrite_guard import allow_update


def saving_settings(config: Config) -> Saving:
    """What a configuration says about writing models."""
    return Saving(
        binary=config.flag("SAVEBINARY", False),
        byte_order=config.write_order,
        keep_distinct=config.flag("KEEPDISTINCT", False),
        new_file=config.text("ORPHANMACFILE", Saving.new_file),
        global_options=config.flag("SAVEGLOBOPTS", True),
        input_transform=config.flag("SAVEINPUTXFORM", True),
        gzip=config.gzips("HMMDEFOFILTER"),
        suffix=config.output_path("HMMDEFOFILTER", ""),
    )


def save_models(
    hmms: HmmSet,
    out_dir: str | None,
    binary: bool = False,
    extension: str | None = None,
    single_file: str | None = None,
    along_with: Mapping[str, bytes] | None = None,
    streamed: Mapping[str, Contents] | None = None,
) -> None:
    """Write each macro to its own file's name under `out_dir`, or with None over that file.

    A model that had a file of its own is saved under its name, plus `extension`, in `out_dir` or the
    current folder. With `single_file`, everything goes there instead. `along_with` holds the paths and
    contents of other files, to be written in the same step, and `streamed` likewise by folder.
    """
    files = _format_files(hmms, out_dir, binary or hmms.saving.binary, extension, single_file)
    for path in files:
        allow_update(path, "models")
    taken = {os.path.abspath(path) for path in files} if along_with else set()
    for path, data in (along_with or {}).items():
        if os.path.abspath(path) in taken:
            raise HkuError("both the models and another output would be saved here; rename one of them", path)
        files[path] = data
    write_together(files, streamed)
    if hmms.unlisted:
        names = ", ".join(hmms.unlisted[:5]) + (f" and {len(hmms.unlisted) - 5} more" if hmms.unlisted[5:] else "")
        log.warning("left out of the new files, as they are not in the model list: %s", names)


def _format_files(
    hmms: HmmSet, out_dir: str | None, binary: bool, extension: str | None, single_file: str | None
) -> dict[str, bytes]:
    """The path and contents of each file that `save_models` writes."""
    groups: dict[str, list[Macro]] = {path: [] for path in ([single_file] if single_file else hmms.files)}
    for macro in all_macros(hmms):
        groups.setdefault(single_file or macro.file, []).append(macro)
    writer = Writer(hmms, binary)
    sources: dict[str, str] = {}
    files = {}
    own_files = set() if single_file else set(hmms.single_files)
    for source, macros in groups.items():
        path = source
        if source in own_files:
            name = next((macro.name for macro in macros if macro.type == "h"), source)
            path = os.path.basename(name) + (f".{extension}" if extension else "")
        if os.path.basename(path) in ("", ".", "..") or "\0" in path:
            raise HkuError(f"models cannot be saved under the name {path!r}")
        if out_dir:
            path = os.path.join(out_dir, os.path.basename(path))
        if sources.setdefault(os.path.normpath(path), source) != source:
            other = sources[os.path.normpath(path)]
            raise HkuError(f"both {other} and {source} would be saved here; rename one of them", path)
        data = writer.model_file(macros) if source in own_files else writer.macro_file(macros)
        files[path + hmms.saving.suffix] = gzipped(data) if hmms.saving.gzip else data
    return files
