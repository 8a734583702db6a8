"""HTK's CMVN files: a speaker's mean and variance (<CEPSNORM>), and the variance to scale to (<VARSCALE>)."""

import os
import re
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.text import read_lines
from hkutools.model.kind import Kind
from hkutools.runtime.files import PathLike

_TOKEN = re.compile(r"<[^<>]*>|[^\s<]+|<")
_LARGEST = 1e30


class CmvnStatistics(NamedTuple):
    """One speaker's CMVN statistics. Any part but the parameter kind may be missing."""

    kind: Kind
    frames: int | None = None
    mean: Floats | None = None
    variance: Floats | None = None


def speaker_file(folder: str, subfolder: str | None, speaker: str) -> str:
    """Where a speaker's file is. As in HTK only the last part of each name counts, so none leads out of `folder`."""
    parts = [os.path.basename(name) for name in (subfolder, speaker) if name is not None]
    if any(part in ("", ".", "..") for part in parts):
        raise HkuError(f"the masks give {'/'.join(parts)!r}, which cannot name a speaker's file; move the % signs")
    return os.path.join(folder, *parts)


def format_cmvn(statistics: CmvnStatistics) -> str:
    """Format a speaker's statistics as HCompV -c does."""
    lines = [f"<CEPSNORM> <{statistics.kind}>"]
    if statistics.frames is not None:
        lines.append(f"<NFRAMES> {statistics.frames}")
    for keyword, values in (("MEAN", statistics.mean), ("VARIANCE", statistics.variance)):
        if values is not None:
            lines += [f"<{keyword}> {len(values)}", "".join(f" {value:e}" for value in values.tolist())]
    return "\n".join(lines) + "\n"


def read_cmvn(path: PathLike) -> CmvnStatistics:
    """Read the parameter kind, mean and variance in a speaker's file."""
    tokens = _Tokens(path, "<CEPSNORM>")
    line, text = tokens.at(1, "the parameter kind")
    try:
        kind = Kind.parse(text.strip("<>"))
    except HkuError as error:
        raise HkuError(str(error), path, line) from None
    return CmvnStatistics(kind.minus("CK"), None, tokens.vector("<MEAN>"), tokens.vector("<VARIANCE>"))


def read_variance_scale(path: PathLike) -> Floats:
    """Read the target variance from the file that VARSCALEFN names."""
    values = _Tokens(path, "<VARSCALE>").vector("<VARSCALE>")
    assert values is not None
    if values.min() < 0:
        raise HkuError(f"value {values.argmin() + 1} is negative, and a variance was expected", path)
    return values


class _Tokens:
    """The words of a file that must start with the keyword `first`, each with its line."""

    def __init__(self, path: PathLike, first: str) -> None:
        self.path = path
        lines = [(number, line) for number, line in read_lines(path) if not line.startswith("#")]
        self.tokens = [(number, text.upper()) for number, line in lines for text in _TOKEN.findall(line)]
        line, text = self.at(0, first)
        if text != first:
            raise HkuError(f"expected {first}, found {text[:40]!r}; is this the right file?", path, line)

    def at(self, index: int, wanted: str) -> tuple[int, str]:
        if index >= len(self.tokens):
            raise HkuError(f"the file ends where {wanted} was expected; make it again", self.path)
        return self.tokens[index]

    def vector(self, keyword: str) -> Floats | None:
        """The size and values after a keyword, if the file has it."""
        index = next((i for i, (_, text) in enumerate(self.tokens) if text == keyword), None)
        if index is None:
            return None
        line, size = self.at(index + 1, f"the size of {keyword}")
        if not re.fullmatch(r"[1-9][0-9]{0,5}", size):
            raise HkuError(f"expected the size of {keyword}, found {size[:40]!r}", self.path, line)
        return np.array([self._number(index + 2 + n, f"value {n + 1} of {keyword}") for n in range(int(size))])

    def _number(self, index: int, wanted: str) -> float:
        line, text = self.at(index, wanted)
        try:
            if abs(value := float(text)) <= _LARGEST:
                return value
        except ValueError:
            pass
        raise HkuError(f"expected a finite number as {wanted}, found {text[:40]!r}", self.path, line)
