"""Download a corpus's archive, verify it, and unpack the files that are wanted."""

import gzip
import hashlib
import http.client
import re
import shutil
import tarfile
import tempfile
import urllib.request
import zlib
from pathlib import Path, PurePosixPath

from hkutools.errors import HkuError, log

MAX_UNPACKED_BYTES = 2**30
_BLOCK_BYTES = 2**20


def fetch_archive(
    url: str, wanted: str, target: Path, remedy: str, *, md5: str | None = None, from_mirror: bool = False
) -> None:
    """Download a .tar.gz, and unpack it into the new folder `target`, which appears only once it is complete.

    `wanted` is a regular expression for the files' paths below the archive's top folder. `remedy` tells the user what
    to do if the download fails. The archive must pass gzip's own checksum, and have the publisher's `md5` if that is
    given. One `from_mirror` may have been packed again, so another MD5 then only brings a warning.
    """
    log.info("downloading %s", url)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as scratch:
            archive, unpacked = Path(scratch, "archive"), Path(scratch, "unpacked")
            with urllib.request.urlopen(url, timeout=60) as reply, open(archive, "wb") as stream:
                shutil.copyfileobj(reply, stream)
            mismatch = md5 and _md5_mismatch(archive, md5)
            if mismatch and not from_mirror:
                raise ValueError(mismatch)
            _unpack(archive, wanted, unpacked)
            unpacked.rename(target)
    except (gzip.BadGzipFile, EOFError, tarfile.TarError, zlib.error) as error:
        raise HkuError(f"cannot fetch it (the archive is damaged: {error}); try again, or {remedy}", url) from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise HkuError(f"cannot fetch it ({error}); try again, or {remedy}", url) from None
    if mismatch:
        log.warning("%s: %s, so results may differ from published ones", url, mismatch)


def _md5_mismatch(archive: Path, published: str) -> str | None:
    with open(archive, "rb") as stream:
        found = hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    return None if found == published.lower() else f"its MD5 is {found}, but the published archive's is {published}"


def _unpack(archive: Path, wanted: str, target: Path) -> None:
    size = 0
    with gzip.open(archive) as expanded, tarfile.open(fileobj=expanded, mode="r:") as tar:
        for member in tar:
            inner = member.name.partition("/")[2]
            if member.isfile() and re.fullmatch(wanted, inner) and (stream := tar.extractfile(member)):
                if inner.startswith("/") or ".." in PurePosixPath(inner).parts:
                    raise ValueError(f"the archive's {member.name} lies outside its folder")
                size += member.size
                if size > MAX_UNPACKED_BYTES:
                    raise ValueError("the archive unpacks to more than 1 GiB")
                (target / inner).parent.mkdir(parents=True, exist_ok=True)
                (target / inner).write_bytes(stream.read())
        # tarfile stops at the last member, and gzip compares its checksum only at the end of the stream.
        while expanded.read(_BLOCK_BYTES):
            pass
    if not size:
        raise ValueError("the archive holds none of the expected files")
