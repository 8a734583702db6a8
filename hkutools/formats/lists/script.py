"""Script files (-S): lists of inputs, or of pairs of files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hkutools.errors import HkuError
from hkutools.formats.text import read_lines, write_text
from hkutools.runtime.files import PathLike
from hkutools.runtime.overwrite_guard import register_inputs

if TYPE_CHECKING:
    from hkutools.formats.audio.waveform import Audio
    from hkutools.formats.features import Features

_SEGMENT = re.compile(r"\[\s*(-?\d{1,18})(?:\.\d*)?\s*,\s*(-?\d{1,18})(?:\.\d*)?\s*\]$")  # HTK drops fractions
_FIELD = re.compile(r"""(["'])(.+?)\1(?=[ \t]|$)|([^ \t]+)""")
_EXTENSION = re.compile(r"\.\w{1,8}(\[\d+,-?\d+\])?$")
_MAX_WORDS = 32  # in one unquoted path


@dataclass(frozen=True)
class Source:
    """An input file, or a segment of one. Labels are looked up by `name`.

    `first` and `last` count frames or samples, inclusively, and a `last` of -1 stands for the end of the file.
    `held` takes the place of a file's contents (see features/memory.py), and `path` is then only for messages.
    """

    name: str
    path: str
    first: int | None = None
    last: int | None = None
    held: Audio | Features | None = field(default=None, compare=False, repr=False)

    def span(self, count: int) -> range:
        """The range that the segment covers in a file of `count` frames or samples."""
        if self.first is None or self.last is None:
            return range(count)
        if max(self.first, self.last) >= count:
            problem = f"the segment [{self.first},{self.last}] runs past its {count} frames or samples"
            raise HkuError(f"{problem}, which count from 0", self.path)
        return range(self.first, count if self.last < 0 else self.last + 1)

    @property
    def text(self) -> str:
        """The input as a script names it, which `parse_source` reads back."""
        name = "" if self.name == self.path else f"{self.name}="
        return name + self.path + ("" if self.first is None else f"[{self.first},{self.last}]")


Copy = tuple[tuple[Source, ...], Source]


def parse_source(text: str) -> Source:
    """Parse `file`, `name=file`, `file[first,last]` or `name=file[first,last]`."""
    if "\\" in text and not os.path.exists(text):
        text = re.sub(r"\\+", "/", text)
    if ("=" not in text and not text.endswith("]")) or os.path.exists(text):
        return Source(text, text)
    first = last = None
    rest = text
    if segment := _SEGMENT.search(text):
        first, last, rest = int(segment[1]), max(int(segment[2]), -1), text[: segment.start()]
        if first < 0 or 0 <= last < first:
            raise HkuError(f"{text}: a segment [first,last] needs 0 <= first <= last, or a last of -1")
    name, equals, path = rest.partition("=")
    # An output such as snr=10/a.fea is a plain path, though it does not exist yet.
    if not equals or os.path.exists(rest) or (first is None and not os.path.isfile(path)):
        name = path = rest
    if not name or not path:
        raise HkuError(f"{text}: expected name=file[first,last]")
    return Source(name, path, first, last)


def read_script(path: PathLike) -> list[Source]:
    """Read the inputs in a script. As in HTK, a line may hold several."""
    return [source for row in read_rows(path) for source in row]


def read_rows(path: PathLike) -> list[list[Source]]:
    """The files on each line of a script."""
    return [[_parse_at(name, path, number) for name in _file_names(line)] for number, line in read_lines(path)]


def read_pairs(path: PathLike) -> list[tuple[Source, Source]]:
    """Read the pairs of files in a script. The second of a pair may be an output, so it need not exist."""
    copies = read_copies(path)
    if any(len(sources) > 1 for sources, _ in copies):
        raise HkuError("only feat-extract can join files with +; give two file names a line", path)
    return [(sources[0], target) for sources, target in copies]


def read_copies(path: PathLike) -> list[Copy]:
    """Read a script with lines of `source [+ source ...] target`."""
    lines = [(number, _pair_names(line)) for number, line in read_lines(path)]
    # HTK takes no notice of line ends, so one name on each line also makes pairs. If the names are
    # all of one type, it is a plain list given by mistake, and every other file would be overwritten.
    single = all(len(names) == 1 for _, names in lines) and len(lines) % 2 == 0
    if not single or len({os.path.splitext(names[0])[1] for _, names in lines}) == 1:
        for number, names in lines:
            if len(names) % 2:
                problem = f"expected two file names, found {len(names)}; put quotes round a path with spaces"
                raise HkuError(problem, path, number)
    return group_copies([_parse_at(name, path, number) for number, names in lines for name in names], path)


def group_copies(files: Sequence[Source], path: PathLike | None = None) -> list[Copy]:
    """Group a flat list of names as `source [+ source ...] target`."""
    copies: list[Copy] = []
    sources: list[Source] = []
    for source, following in zip(files[::2], files[1::2], strict=False):
        sources.append(source)
        if following.path != "+":
            copies.append((tuple(sources), following))
            sources = []
    if sources or len(files) % 2:
        raise HkuError(f"no target follows {files[-1].path}; expected source [+ source ...] target", path)
    return copies


def gather(arguments: Sequence[str], script: str | None) -> list[Source]:
    """A command's inputs: the files on its command line, and then those in its script."""
    sources = [parse_source(argument) for argument in arguments] + (read_script(script) if script else [])
    if not sources:
        raise HkuError("the script lists no files" if script else "no input files; name some, or use -S", script)
    register_inputs(source.path for source in sources)
    return sources


def _parse_at(text: str, path: PathLike, line: int) -> Source:
    try:
        return parse_source(text)
    except HkuError as error:
        raise HkuError(str(error), path, line) from None


def _fields(line: str) -> list[str]:
    return [match[2] or match[3] for match in _FIELD.finditer(line)]


def _file_names(line: str) -> list[str]:
    if " " not in line and "\t" not in line and line[0] not in "\"'":
        return [line]
    fields = _fields(line)
    if line[0] in "\"'" or _exists(fields[0]):
        return fields
    # Unquoted, with spaces: one path if it exists, or if only its last word looks like a file.
    return [line] if _exists(line) or not any(map(_EXTENSION.search, fields[:-1])) else fields


def _pair_names(line: str) -> list[str]:
    fields = _fields(line)
    if len(fields) <= 2 or "+" in fields or any(match[1] for match in _FIELD.finditer(line)):
        return fields
    if len(fields) % 2 == 0 and all(map(_exists, fields[::2])):
        return fields
    # Unquoted, with spaces: the first path ends where it names a file.
    for gap in list(re.finditer(r"[ \t]+", line))[:_MAX_WORDS]:
        source, target = line[: gap.start()], line[gap.end() :]
        if _exists(source) and not any(map(_EXTENSION.search, target.split()[:-1])):
            return [source, target]
    return fields


def _exists(text: str) -> bool:
    try:
        return os.path.isfile(parse_source(text).path)
    except HkuError:
        return False


def write_script(path: PathLike, rows: Iterable[Sequence[str]]) -> None:
    """Write rows of file names. A script has quotes but, unlike other lists, no escapes."""
    write_text(path, format_script(rows))


def format_script(rows: Iterable[Sequence[str]]) -> str:
    """The text of a script with these rows of file names."""
    return "".join(" ".join(map(_quote_path, row)) + "\n" for row in rows)


def _quote_path(path: str) -> str:
    quote = "'" if '"' in path else '"'
    if quote in path or "\n" in path or "\r" in path:
        raise HkuError("a script cannot hold a path with a line break or both kinds of quote; rename it", path)
    return quote + path + quote if " " in path or "\t" in path else path
