"""A recogniser in a zip archive. Only the files that its manifest lists are unpacked, under the manifest's names."""

import os
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Mapping

from hkutools.errors import HkuError
from hkutools.formats.native import manifest as manifests
from hkutools.formats.native.manifest import Manifest, parse_manifest
from hkutools.runtime.files import atomic_writer

MAX_UNPACKED = 2**31  # bytes
MAX_RATIO = 100  # the limit on the unpacked size over the archive's; real recognisers reach about 5
_ALWAYS_ALLOWED = 2**24  # bytes
_LEADS_OUTSIDE = re.compile(r"^[/\\]|^[A-Za-z]:|(^|[/\\])\.\.([/\\]|$)")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, OverflowError)
_UNZIP = "if you trust it, unzip it and name the folder"


def unpack(path: str, folder: str) -> Manifest:
    """Put the recogniser's files into `folder`. One that the archive lacks is left for the caller to miss."""
    if not zipfile.is_zipfile(path):
        raise HkuError("this is no recogniser: expected a folder or a whole zip file, as hku pack makes", path)
    try:
        with zipfile.ZipFile(path) as archive:
            members = _members(archive, path)
            with archive.open(_readable(members[manifests.NAME], path)) as stream:
                manifest = parse_manifest(stream.read(manifests.MAX_BYTES + 1), os.path.join(path, manifests.NAME))
            wanted = {name: _readable(members[name], path) for name in manifest.files if name in members}
            _check_size(sum(member.file_size for member in wanted.values()), path)
            for name, member in wanted.items():
                _unpack_member(archive, member, os.path.join(folder, name))
    except _DAMAGE as error:
        raise HkuError(f"the archive is damaged ({error}); copy it again", path) from None
    return manifest


def _unpack_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, target: str) -> None:
    """Extract one member. zipfile stops at its stated size, so the limits hold even if that is false."""
    try:
        with archive.open(member) as packed, open(target, "wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
    except OSError as error:
        problem = f"cannot unpack {member.filename}: {error.strerror or error}; set TMPDIR to a folder with room"
        raise HkuError(problem, archive.filename) from None


def _members(archive: zipfile.ZipFile, path: str) -> dict[str, zipfile.ZipInfo]:
    """The members beside the manifest, by their names within its folder."""
    members = {}
    for member in archive.infolist():
        if _LEADS_OUTSIDE.search(member.filename):
            raise HkuError(f"the name of its member {member.filename!r:.120} leads outside it; do not use it", path)
        members[member.filename.replace("\\", "/")] = member
    found = [name for name in members if name.rpartition("/")[2] == manifests.NAME]
    if len(found) != 1:
        raise HkuError(f"it holds {len(found) or 'no'} {manifests.NAME}; zip one recogniser folder", path)
    prefix = found[0].removesuffix(manifests.NAME)
    return {name.removeprefix(prefix): member for name, member in members.items() if name.startswith(prefix)}


def _readable(member: zipfile.ZipInfo, path: str) -> zipfile.ZipInfo:
    place = os.path.join(path, member.filename)
    if stat.S_ISLNK(member.external_attr >> 16):
        raise HkuError("this is a link, which could lead outside the recogniser; zip the file itself", place)
    if member.flag_bits & 1:
        raise HkuError(f"it needs a password; {_UNZIP}", place)
    # zipfile expands the other methods without a limit.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise HkuError(f"it is packed by another method than deflate; {_UNZIP}", place)
    return member


def _check_size(size: int, path: str) -> None:
    limit = min(MAX_UNPACKED, max(_ALWAYS_ALLOWED, MAX_RATIO * os.path.getsize(path)))
    if size > limit:
        raise HkuError(f"it expands to {size:,} bytes, and the limit for its size is {limit:,}; {_UNZIP}", path)


def write_archive(path: str, files: Mapping[str, bytes]) -> None:
    """Write the files into a folder `recogniser` of a new archive. It has no dates, so it is the same each time."""
    with atomic_writer(path, durable=True) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, data in files.items():
            member = zipfile.ZipInfo(f"recogniser/{name}")
            member.external_attr = (stat.S_IFREG | 0o644) << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)
