"""A recogniser's files on disk, as a folder or a zip archive: checked on the way in, and written in one step."""

import contextlib
import hashlib
import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hkutools.errors import HkuError, located, log
from hkutools.formats.native import manifest as manifests
from hkutools.formats.native.manifest import Checksum, Manifest, format_manifest, parse_manifest
from hkutools.runtime.files import PathLike
from hkutools.runtime.journal import PREVIOUS, write_together
from hkutools.runtime.overwrite_guard import check_not_input, register_inputs

if TYPE_CHECKING:
    from hkutools.runtime.temporary import TemporaryFolder

_REMEDY = "copy the recogniser again, or make it anew with hku pack"


@dataclass(frozen=True)
class BundleFiles:
    """A recogniser's files on disk, with their manifest. Those in a temporary folder last as long as this object."""

    manifest: Manifest
    folder: str
    temporary: TemporaryFolder | None = None

    def path(self, name: str) -> str:
        """The path of a file that the manifest names."""
        return _current(self.folder, name)


def _current(folder: str, name: str) -> str:
    """The path of a file, or of its previous version if the last writer was interrupted. See runtime/journal.py."""
    previous = os.path.join(folder, PREVIOUS, name)
    return previous if os.path.isfile(previous) else os.path.join(folder, name)


def read_stored(path: PathLike, private_copy: bool = False) -> BundleFiles:
    """Check a folder, or unpack and check an archive. The error names every file that is missing or has changed.

    With `private_copy`, a folder is copied too, so that nothing which happens to it later has any effect.
    """
    path = os.fspath(path)
    if os.path.basename(path) == manifests.NAME and os.path.isfile(path):
        path = os.path.dirname(path) or "."
    try:
        stored = _from_archive(path) if os.path.isfile(path) else _from_folder(path)
        if private_copy and stored.temporary is None:
            stored = _copied(stored)
        faults = {name: _fault(stored.path(name), wanted) for name, wanted in stored.manifest.files.items()}
    except OSError as error:
        raise HkuError(f"cannot read it: {error.strerror or error}", error.filename or path) from None
    if problems := [f"{os.path.join(path, name)}: {fault}; {_REMEDY}" for name, fault in faults.items() if fault]:
        raise HkuError("\n".join(problems))
    register_inputs([path, *map(stored.path, [manifests.NAME, *stored.manifest.files])])
    return stored


def _from_archive(path: str) -> BundleFiles:
    # Late, as zipfile is slow to import.
    from hkutools.recogniser.bundle.archive import unpack
    from hkutools.runtime.temporary import temporary_folder

    unpacked = temporary_folder("recogniser")
    try:
        return BundleFiles(unpack(path, unpacked.name), unpacked.name, unpacked)
    except BaseException:
        unpacked.cleanup()
        raise


def _copied(stored: BundleFiles) -> BundleFiles:
    """Copy a folder's files to a temporary one. If they cannot be copied, they are used where they are."""
    from hkutools.runtime.temporary import temporary_folder

    sizes = {name: checksum.bytes for name, checksum in stored.manifest.files.items()}
    if not all(os.path.isfile(path := stored.path(name)) and os.path.getsize(path) == sizes[name] for name in sizes):
        return stored  # the caller refuses it
    try:
        copy = temporary_folder("recogniser")
        for name in sizes:
            shutil.copyfile(stored.path(name), os.path.join(copy.name, name))
    except OSError as error:
        problem = f"cannot copy it to TMPDIR ({error.strerror or error}), so leave it in place while it is in use"
        log.warning("%s", located(problem, stored.folder))
        return replace(stored, folder=os.path.abspath(stored.folder))
    return BundleFiles(stored.manifest, copy.name, copy)


def _from_folder(folder: str) -> BundleFiles:
    if not os.path.isdir(folder):
        raise HkuError("no such folder or zip file; a recipe leaves WORK/recogniser, and hku pack makes one", folder)
    path = _current(folder, manifests.NAME)
    if not os.path.isfile(path):
        inner = os.path.join(folder, "recogniser")
        remedy = f"did you mean {inner}?" if os.path.isdir(inner) else "make one with hku pack"
        raise HkuError(f"no such file, so {folder} is no recogniser; {remedy}", path)
    _check_confined(folder, os.path.realpath(folder))
    if not os.path.getsize(path):
        raise HkuError(f"its {manifests.NAME} is empty, as if writing it did not finish; {_REMEDY}", folder)
    with open(path, "rb") as stream:
        return BundleFiles(parse_manifest(stream.read(manifests.MAX_BYTES + 1), path), folder)


def _check_confined(folder: str, root: str) -> None:
    """Refuse links that lead outside the folder. A model file may name a neighbour, so unlisted entries count too."""
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_symlink() and os.path.dirname(os.path.realpath(entry.path)) != root:
                problem = "this link leads outside the recogniser; put the file itself there, as cp -RL does"
                raise HkuError(problem, entry.path)
            if entry.name == PREVIOUS:
                if entry.is_symlink() or os.path.realpath(folder) != root:
                    raise HkuError(
                        "no command of ours leaves this here, and it could lead anywhere; remove it", entry.path
                    )
                _check_confined(entry.path, root)


def _fault(path: str, wanted: Checksum) -> str | None:
    if not os.path.isfile(path):
        return "it is not an ordinary file" if os.path.lexists(path) else "it is missing"
    if (size := os.path.getsize(path)) != wanted.bytes:
        return f"it has changed: it has {size:,} bytes, and {manifests.NAME} says {wanted.bytes:,}"
    with open(path, "rb") as stream:
        digest = hashlib.file_digest(stream, "sha256")
    if digest.hexdigest() != wanted.sha256:
        return f"it has changed: its checksum is not the one in {manifests.NAME}"
    return None


def write_stored(path: PathLike, manifest: Manifest, contents: Mapping[str, bytes]) -> None:
    """Write the files with their checksums, as an archive if `path` ends in .zip. An earlier recogniser is replaced."""
    path = os.fspath(path)
    checksums = {name: Checksum(len(data), hashlib.sha256(data).hexdigest()) for name, data in contents.items()}
    files = {manifests.NAME: format_manifest(replace(manifest, files=checksums)), **contents}
    if path.lower().endswith(".zip"):
        from hkutools.recogniser.bundle.archive import write_archive

        write_archive(path, files)
        return
    _check_nothing_lost(path, files)
    outdated = _earlier_names(path) - files.keys()
    for name in outdated:
        check_not_input(os.path.join(path, name))
    write_together({}, {path: files.items()})
    for name in outdated:
        with contextlib.suppress(OSError):
            os.unlink(os.path.join(path, name))


def _check_nothing_lost(folder: str, names: Iterable[str]) -> None:
    if os.path.isfile(folder):
        raise HkuError("this is a file; name a folder, or an archive that ends in .zip", folder)
    if os.path.isfile(_current(folder, manifests.NAME)):
        return
    for name in names:
        if os.path.lexists(os.path.join(folder, name)):
            raise HkuError(f"it is no recogniser, and its file {name} would be lost; name a new folder", folder)


def _earlier_names(folder: str) -> set[str]:
    try:
        return set(_from_folder(folder).manifest.files)
    except HkuError, OSError:
        return set()
