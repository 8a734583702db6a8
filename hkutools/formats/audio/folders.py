"""Finding the recordings in a folder tree."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

from hkutools.errors import HkuError, located, log

# The file names that are taken for recordings in a folder. The content still decides how each one is read.
_COMMON_AUDIO = ".wav .flac .mp3 .ogg .opus .aif .aiff .au .caf .w64 .sph .nist .raw"
_OTHER_AUDIO = ".m4a .m4b .aac .wma .amr .awb .mp2 .ac3 .mka .weba .oga .spx .wv .ape .tta .dss .aifc .rf64 .wv1 .shn"
_VIDEO = ".mp4 .m4v .mov .webm .mkv .3gp .3gpp .3g2 .avi .wmv .asf .flv .ogv .mpg .mpeg .ts .mts .m2ts"
_PREFERENCE = {name: rank for rank, names in enumerate((_COMMON_AUDIO, _OTHER_AUDIO, _VIDEO)) for name in names.split()}
RECORDING_EXTENSIONS = tuple(_PREFERENCE)
MAX_LINKED_VISITS = 100  # to one folder; links that branch at every level would otherwise multiply without end


def find_recordings(folder: str) -> dict[str, list[str]]:
    """Map each recording's name, as in `files_by_name`, to its files. A folder with no recording is an error.

    A video or an M4A file is left out if a WAV file or the like has its name, since that was usually made from it.
    """

    def preference(path: str) -> int:
        return _PREFERENCE[os.path.splitext(path)[1].lower()]

    found = files_by_name(folder, _PREFERENCE)
    if not found:
        raise HkuError(f"it holds no recordings; their names must end in {', '.join(_PREFERENCE)}", folder)
    return {
        name: [path for path in paths if preference(path) == min(map(preference, paths))]
        for name, paths in found.items()
    }


def with_folders_expanded(paths: Iterable[str]) -> Iterator[str]:
    """Yield each path, or if it is a folder's, those of the recordings in it and below it."""
    for path in paths:
        if os.path.isdir(path):
            yield from chain.from_iterable(find_recordings(path).values())
        else:
            yield path


def files_by_name(folder: str, extensions: Collection[str]) -> dict[str, list[str]]:
    """Group the files that have these lower-case extensions by their path within `folder`, less the extension."""
    found = defaultdict(list)
    for path in walk_files(folder):
        name, extension = os.path.splitext(os.path.relpath(path, folder))
        if extension.lower() in extensions:
            found[name].append(path)
    return dict(found)


def walk_files(folder: str) -> Iterator[str]:
    """Yield the path of every file in a folder and below it, in sorted order, leaving out hidden ones.

    Symbolic links to folders are followed. A link that leads back to a folder above it is skipped with a warning.
    """

    def unreadable(error: OSError) -> None:
        raise HkuError(f"cannot read it: {error.strerror}", error.filename)

    above = {folder: [os.path.realpath(folder)]}  # for each folder to come, the real paths that lead to it
    visits: dict[str, int] = {}
    for parent, children, files in os.walk(folder, onerror=unreadable, followlinks=True):
        route, kept = above.pop(parent), []
        for name in sorted(name for name in children if not name.startswith(".")):
            path = os.path.join(parent, name)
            real = os.path.realpath(path)
            if any(os.path.commonpath([real, own]) == real for own in route):
                log.warning("%s", located("this link leads back to a folder that holds it, so it is skipped", path))
                continue
            visits[real] = visits.get(real, 0) + 1
            if visits[real] > MAX_LINKED_VISITS:
                raise HkuError(f"links lead to it in more than {MAX_LINKED_VISITS} ways; remove some", real)
            above[path] = [*route, real]
            kept.append(name)
        children[:] = kept
        for path in (os.path.join(parent, name) for name in sorted(files) if not name.startswith(".")):
            if os.path.exists(path):
                yield path
            else:
                log.warning("%s", located("this link leads nowhere, so it is skipped", path))
