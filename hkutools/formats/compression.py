"""Gzip compression. A gzipped file is recognised by its first bytes, and not by its name."""

import io
import re
import zlib

from hkutools.errors import HkuError
from hkutools.runtime.files import PathLike, read_bytes

MAX_EXPANDED = 2**30  # bytes
_GZIP = b"\x1f\x8b"
_CHUNK = 2**24
_OTHER_ARCHIVES = re.compile(
    rb"(?P<bzip2>BZh[1-9]1AY&SY)|(?P<xz>\xfd7zXZ\0)|(?P<zstd>\x28\xb5\x2f\xfd)|(?P<zip>PK\x03\x04)|(?P<compress>\x1f\x9d)"
)


def expanded(data: bytes, path: PathLike, limit: int = MAX_EXPANDED) -> bytes:
    """Decompress `data` if it is gzipped, to at most `limit` bytes. Other data is returned as it is."""
    if not data.startswith(_GZIP):
        if other := _OTHER_ARCHIVES.match(data):
            raise HkuError(f"this is packed with {other.lastgroup}; unpack it, or pack it with gzip", path)
        return data

    import gzip

    contents = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(_CHUNK):
                if contents.tell() + len(chunk) > limit:
                    raise HkuError(f"it expands to more than {limit:,} bytes; gunzip it first", path)
                contents.write(chunk)
    except EOFError:
        raise HkuError("the gzipped data is cut short; copy the file again", path) from None
    except (OSError, zlib.error) as error:
        raise HkuError(f"the gzipped data is damaged ({error}); copy the file again", path) from None
    return contents.getvalue()


def read_expanded(path: PathLike) -> bytes:
    """The bytes of a file, plain or gzipped."""
    return expanded(read_bytes(path), path)


def gzipped(data: bytes) -> bytes:
    """Compress `data` with gzip. No date is stored, so the same input gives the same bytes."""
    import gzip

    return gzip.compress(data, compresslevel=6, mtime=0)
