"""Master label files: their entries, and an index of the entries' patterns."""

import fnmatch
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hkutools.errors import HkuError, located, log
from hkutools.formats.labels.dialects import AS_WRITTEN, LabelReading
from hkutools.formats.labels.transcript import Names, Transcript
from hkutools.formats.text import unescape

HEADER = "#!MLF!#"
_END_OF_ENTRY = re.compile(r"\n[ \t]*\.[ \t]*(?=\n)")
_STRING = r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[^\s"]+)"""
_PATTERN_LINE = re.compile(rf"{_STRING}(?:[ \t]+([-=]>)[ \t]+{_STRING})?")
_USUAL_ENTRY = re.compile(r'\n"([^"\\\n]*)"(?:\n([^"]*))?')
_STRAY_PATTERN = re.compile(r'^[ \t]*"(?:\*/[^"\n]+|[^"\n]+\.(?:lab|rec))"[ \t]*$', re.MULTILINE)
# In a path, any other backslash is a Windows folder separator.
_PATH_ESCAPE = re.compile(r"""(?:\\(?:[23][0-7][0-7]|040|["' ]))+|(\\\\?)""")
_AMID_OTHER_TEXT = re.compile(r'[^"]*"([^"]*)"[^>]*')
_WILDCARD = re.compile(r"[*?]")


class Entry(NamedTuple):
    """An MLF entry: a pattern with the text of its labels or, if `arrow` is -> or =>, with a folder to search."""

    pattern: str
    arrow: str
    text: str
    path: str
    line: int
    is_quoted: bool = True  # HTK sees only the patterns that are in double quotes

    def parse(self, reading: LabelReading = AS_WRITTEN) -> Transcript:
        """The entry's transcript."""
        return reading.parse(self.text, self.path, self.line)

    def names(self, reading: LabelReading = AS_WRITTEN) -> Names:
        """The names in the entry's transcript."""
        return reading.parse_names(self.text, self.path, self.line)


def is_mlf(text: str) -> bool:
    """Whether the text starts as a master label file does."""
    return text.lstrip()[: len(HEADER)].upper() == HEADER


def label_file_entry(text: str, path: str) -> Entry:
    """The entry for a label file's text. An MLF would be misread as labels, so it is refused."""
    if is_mlf(text):
        raise HkuError("this is a master label file, not one utterance's labels; load it with -I", path)
    if _STRAY_PATTERN.search(text):
        raise HkuError(f"this looks like a master label file, but its first line is not {HEADER}", path, 1)
    if not text.strip():
        log.warning("%s is empty, and is read as a transcript with no labels", path)
    return Entry(path, "", text, path, 0)


def split_entries(text: str, path: str) -> list[Entry]:
    """Split an MLF into its entries, whose labels are parsed only on demand."""
    if not is_mlf(text):
        raise HkuError(f"not a master label file: its first line must be {HEADER}", path, 1)
    entries = []
    skipped: list[tuple[int, str]] = []
    line = 1
    *closed, rest = _END_OF_ENTRY.split(text + "\n")
    for chunk in closed:
        if usual := _USUAL_ENTRY.fullmatch(chunk):
            entries.append(Entry(usual[1], "", usual[2] or "", path, line + 1))
        else:
            entries += _entries_in(chunk, path, line, skipped)
        line += 1 + chunk.count("\n")
    for entry in _entries_in(rest, path, line, skipped):
        if not entry.arrow:
            problem = f'the entry "{entry.pattern}" has no closing "." line; is the file cut short?'
            if not text.endswith("\n"):
                raise HkuError(problem, path, entry.line)
            log.warning("%s", located(problem, path, entry.line))
        entries.append(entry)
    if skipped:
        line, row = skipped[0]
        problem = f'expected a pattern such as "*/name.lab" alone on its line, found {row}'
        if not entries:
            raise HkuError(problem, path, line)
        more = f", here and on {len(skipped) - 1} more lines" if skipped[1:] else ""
        log.warning("%s", located(f"{problem}; the other text is passed over{more}", path, line))
    return entries


def _entries_in(chunk: str, path: str, first_line: int, skipped: list[tuple[int, str]]) -> Iterator[Entry]:
    """The entries up to a "." line: any number that name folders, and then perhaps one with labels."""
    rows = chunk.split("\n")
    for index, row in enumerate(map(str.strip, rows)):
        line = first_line + index
        if not row or row.upper() == HEADER:  # files joined with cat repeat the header
            continue
        match = _PATTERN_LINE.fullmatch(row)
        if not match or not (row[0] in "\"'" or (row[0] != "#" and re.search(r"[*?./]", row))):
            # HTK looks only for a pair of double quotes, so comments may stand between the entries.
            skipped.append((line, row))
            if not (match := _AMID_OTHER_TEXT.fullmatch(row)):
                continue
        elif match[2]:
            yield Entry(_path_of(match[1]), match[2], _path_of(match[3]), path, line, '"' in row)
            continue
        pattern, body = _path_of(match[1]), "\n".join(rows[index + 1 :])
        if '"' in body and (stray := _STRAY_PATTERN.search(body)):
            line += 1 + body.count("\n", 0, stray.start())
            raise HkuError(f'the entry "{pattern}" has no end; put a line with only "." before this', path, line)
        yield Entry(pattern, "", body, path, line, '"' in row)
        return


def _path_of(field: str) -> str:
    if len(field) > 1 and field[0] in "\"'" and field[-1] == field[0]:
        field = field[1:-1]
    return _PATH_ESCAPE.sub(lambda m: "/" if m[1] else unescape(m[0]), field) if "\\" in field else field


class PatternIndex:
    """Finds the patterns that match a name without trying them all.

    A plain path, or `*/` and a plain path, is a dictionary key. Any other pattern is filed under
    one of its literal pieces, and is tried only on names that contain that piece.
    """

    def __init__(self, patterns: Iterable[str]) -> None:
        self._whole: dict[str, list[int]] = {}
        self._tails: dict[str, list[int]] = {}
        self._pieces: dict[str, list[tuple[int, str]]] = {}
        for number, pattern in enumerate(patterns):
            tail = pattern.removeprefix("*/")
            if "*" not in tail and "?" not in tail:
                (self._whole if tail == pattern else self._tails).setdefault(tail, []).append(number)
            else:
                piece = min(_WILDCARD.split(pattern), key=lambda p: (not p, len(self._pieces.get(p, ())), -len(p)))
                self._pieces.setdefault(piece, []).append((number, pattern.replace("[", "[[]")))
        self._lengths = {len(piece) for piece in self._pieces}

    def matches(self, name: str) -> list[int]:
        """The indices of the patterns that match a name, in the order of the file."""
        found = list(self._whole.get(name, ()))
        tail = name
        while tail:
            found += self._tails.get(tail, ())
            tail = tail.partition("/")[2]
        pieces = {name[at : at + size] for size in self._lengths for at in range(len(name) - size + 1)}
        for piece in pieces:
            found += [number for number, glob in self._pieces.get(piece, ()) if fnmatch.fnmatchcase(name, glob)]
        return sorted(found)
