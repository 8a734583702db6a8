"""Finding, reading and writing transcripts, in label files and master label files (MLFs)."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence

from hkutools.errors import HkuError, log
from hkutools.formats.files import PathLike, atomic_writer
from hkutools.formats.mlf import HEADER, Entry, PatternIndex, is_mlf, parse_label_file, split_entries
from hkutools.formats.text import encode_text, quote_name, read_text, write_text
from hkutools.formats.transcript import Label, Transcript, format_transcript

__all__ = ["Label", "LabelStore", "Transcript", "output_name", "read_mlf", "write_formatted", "write_transcripts"]


def output_name(data_file_name: str, directory: str | None, extension: str) -> str:
    """The label file's name: the extension is replaced, and so is the folder if `directory` is given."""
    folder, slash, base = data_file_name.rpartition("/")
    stem = base.rpartition(".")[0] if "." in base else base
    if directory is not None:
        folder, slash = directory.removesuffix("/"), "/" if directory else ""
    return f"{folder}{slash}{stem}.{extension}" if extension else f"{folder}{slash}{stem}"


class LabelStore:
    """The transcripts that -I, -L and -X lead to. The first matching pattern wins; then the disk is tried."""

    def __init__(self, mlfs: Sequence[PathLike], directory: str | None = None, extension: str = "lab") -> None:
        self.paths = [os.fspath(path) for path in mlfs]
        self.directory = directory
        self.extension = extension
        self._entries = [entry for path in self.paths for entry in split_entries(read_text(path), path)]
        self._index = PatternIndex(entry.pattern for entry in self._entries)
        self._by_stem: dict[str, Entry] = {}

    def find(self, data_file_name: PathLike) -> Transcript:
        """The transcript of a data file, such as `train/a.mfc`."""
        return self.load(output_name(os.fspath(data_file_name), self.directory, self.extension))

    def names(self, data_file_name: str) -> list[str]:
        """`find(data_file_name).names`, but quicker for the usual MLF."""
        numbers = self._index.matches(output_name(data_file_name, self.directory, self.extension))
        bare = self._entries[numbers[0]].bare_names() if numbers else None
        return self.find(data_file_name).names if bare is None else bare

    def load(self, name: str) -> Transcript:
        """The transcript whose label file is called exactly `name`."""
        files: list[str] = []
        for number in self._index.matches(name):
            entry = self._entries[number]
            if not entry.arrow:
                return entry.parse()
            for path in _redirected(name, entry):
                if os.path.isfile(path):
                    return parse_label_file(read_text(path), path)
                files.append(path)
        if os.path.isfile(name):
            return parse_label_file(read_text(name), name)
        raise HkuError(self._explain_missing(name, [*files, name]))

    def read(self, path: str) -> list[tuple[str, Transcript]]:
        """The named transcripts that a command's argument stands for: a whole MLF, or one label file."""
        if os.path.exists(path) or not self.paths:
            text = read_text(path)
            if is_mlf(text):
                # HTK opens an entry under its pattern less the leading */, and prints that name.
                return [(pattern.removeprefix("*/"), found) for pattern, found in _parse_all(text, path)]
            if not self._index.matches(path):
                return [(path, parse_label_file(text, path))]
        return [(path, self.load(path))]

    def _explain_missing(self, name: str, files: list[str]) -> str:
        message = f"no transcript for {name}: there is no file {' or '.join(files[-5:])}"
        if not self.paths:
            return f"{message}, and no MLF was given; use -I or -L"
        message += f", and no entry of {', '.join(self.paths)} matches that name"
        if not self._by_stem:
            self._by_stem = {_stem(entry.pattern): entry for entry in reversed(self._entries)}
        if near := self._by_stem.get(_stem(name)):
            wanted = "*/" + name.rpartition("/")[2]
            return f'{message}; the nearest is "{near.pattern}" on line {near.line}: write "{wanted}", or use -L or -X'
        if not self._entries:
            return f"{message}; it has no entries"
        return f'{message}; the patterns ({len(self._entries)}) look like "{self._entries[0].pattern}"'


def _stem(name: str) -> str:
    return output_name(name, "", "").lstrip("*").casefold()


def _redirected(name: str, entry: Entry) -> Iterator[str]:
    """-> looks for the base name in a folder; => goes on to ever longer tails of the path."""
    parts = name.split("/")
    for count in range(1, 2 if entry.arrow == "->" else len(parts) + 1):
        yield os.path.join(entry.text, *parts[-count:])


def read_mlf(path: PathLike) -> list[tuple[str, Transcript]]:
    """Every (pattern, transcript) of an MLF, in order."""
    return _parse_all(read_text(path), os.fspath(path))


def _parse_all(text: str, path: str) -> list[tuple[str, Transcript]]:
    entries = split_entries(text, path)
    for entry in entries:
        if entry.arrow:
            raise HkuError(f"{entry.arrow} names a folder to search, so load this MLF with -I", path, entry.line)
    return [(entry.pattern, entry.parse()) for entry in entries]


def write_transcripts(entries: Iterable[tuple[str, list[list[Label]]]], mlf: PathLike | None) -> None:
    """Stream (name, alternatives) to one MLF or, if `mlf` is None, each to the label file of its name."""
    write_formatted(((name, format_transcript(alternatives)) for name, alternatives in entries), mlf)


def write_formatted(entries: Iterable[tuple[str, str]], mlf: PathLike | None) -> None:
    """As `write_transcripts`, for alternatives that are text already."""
    if mlf is None:
        written = set()
        for name, text in entries:
            if name.startswith("*/"):
                raise HkuError("-l '*' makes patterns for an MLF; name the MLF with -i")
            if name in written:
                log.warning("%s is written twice, and the first is lost; write an MLF with -i", name)
            written.add(name)
            write_text(name, text)
        return
    with atomic_writer(mlf) as stream:
        stream.write(encode_text(HEADER + "\n"))
        for name, text in entries:
            stream.write(encode_text(f"{quote_name(name, always=True)}\n{text}.\n"))
