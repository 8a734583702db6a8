"""HTK's file filters, such as HNETFILTER = 'gunzip -c $.gz', in which `$` stands for a file's name.

HTK runs a filter as a shell command. We never do: a filter that only runs gzip is recognised, and done in process.
"""

import os
import re
from typing import NamedTuple

from hkutools.runtime.files import PathLike

_FILE = r"""(?P<quote>["']?)\$(?P<suffix>(\.\w+)*)(?P=quote)"""
_UNPACKERS = r"g?zcat|gunzip|gzip(?=.* (-[cfq]*d|--decompress))"
_GUNZIP = re.compile(rf"(\S*/)?({_UNPACKERS})( +(-[cdfq]+|--stdout|--decompress))* *<? *{_FILE}")
_GZIP = re.compile(rf"(\S*/)?gzip( +(-[cfnq1-9]+|--stdout|--best|--fast))* *> *{_FILE}")


class GzipFilter(NamedTuple):
    """A filter that only gzips or gunzips. `suffix` is what it adds to each file's name, and may be ""."""

    suffix: str

    @staticmethod
    def parse(command: str, is_output: bool) -> GzipFilter | None:
        """The filter that a command amounts to, or None if the command does anything else."""
        match = (_GZIP if is_output else _GUNZIP).fullmatch(command.strip())
        return GzipFilter(match["suffix"]) if match else None

    def input_path(self, path: PathLike) -> str:
        """The file to read for `path`. Like gunzip, this tries a further .gz; the plain file is the last resort."""
        filtered = os.fspath(path) + self.suffix
        return next(filter(os.path.exists, (filtered, f"{filtered}.gz", os.fspath(path))), filtered)
