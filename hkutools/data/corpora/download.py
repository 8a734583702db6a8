"""Fetch a corpus's archive, and unpack the files that are wanted."""

import http.client
import re
import shutil
import tarfile
import tempfile
import urllib.request
import zlib
from pathlib import Path

from hkutools.errors import HkuError, log

MAX_UNPACKED_BYTES = 2**30


def fetch_archive(url: str, wanted: str, target: Path, remedy: str) -> None:
    """Unpack a .tar.gz into the new folder `target`, which appears only once it is complete.

    `wanted` is a regular expression for the files' paths below the archive's top folder. None of its matches may
    lead out of the folder. `remedy` tells the user what to do if the download fails.
    """
    log.info("downloading %s", url)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as scratch:
            with urllib.request.urlopen(url, timeout=60) as reply, open(Path(scratch, "archive"), "wb") as archive:
                shutil.copyfileobj(reply, archive)
            _unpack(Path(scratch, "archive"), wanted, Path(scratch, "unpacked"))
            Path(scratch, "unpacked").rename(target)
    except (OSError, EOFError, ValueError, tarfile.TarError, zlib.error, http.client.HTTPException) as error:
        raise HkuError(f"cannot fetch it ({error}); try again, or {remedy}", url) from None


def _unpack(archive: Path, wanted: str, target: Path) -> None:
    size = 0
    with tarfile.open(archive, "r:gz") as tar:
        for member in tar:
            inner = member.name.partition("/")[2]
            if member.isfile() and re.fullmatch(wanted, inner) and (stream := tar.extractfile(member)):
                size += member.size
                if size > MAX_UNPACKED_BYTES:
                    raise ValueError("the archive unpacks to more than 1 GiB")
                (target / inner).parent.mkdir(parents=True, exist_ok=True)
                (target / inner).write_bytes(stream.read())
    if not size:
        raise ValueError("the archive holds none of the expected files")
