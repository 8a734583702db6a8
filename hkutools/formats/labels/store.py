"""Finding, reading and writing transcripts, in label files and master label files (MLFs)."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence

from hkutools.errors import HkuError, UsageError, did_you_mean, located, log
from hkutools.formats.labels.dialects import AS_WRITTEN, READABLE_BY_HTK, LabelReading, LabelWriting
from hkutools.formats.labels.mlf import HEADER, Entry, PatternIndex, is_mlf, label_file_entry, split_entries
from hkutools.formats.labels.transcript import Label, Names, Transcript
from hkutools.formats.lists.mask import masked
from hkutools.formats.text import encode_text, quote_name, read_text, unicode_forms, write_text
from hkutools.runtime.files import PathLike, atomic_writer

__all__ = ["Label", "LabelStore", "Transcript", "output_name", "read_mlf", "write_formatted", "write_transcripts"]


def output_name(data_file_name: str, directory: str | None, extension: str) -> str:
    """The label file's name: the extension is replaced, and so is the folder if `directory` is given."""
    folder, slash, base = data_file_name.rpartition("/")
    stem = base.rpartition(".")[0] if "." in base else base
    if directory is not None:
        folder, slash = directory.removesuffix("/"), "/" if directory else ""
    return f"{folder}{slash}{stem}.{extension}" if extension else f"{folder}{slash}{stem}"


class LabelStore:
    """Looks up transcripts in MLFs and label files, as HTK does with -I, -L and -X.

    The first matching pattern wins, and then the label file. A pattern without double quotes, which HTK would not see,
    comes last. With `mask`, which is LABFILEMASK, the letters under its % signs stand for a data file's name.
    """

    def __init__(
        self,
        mlfs: Sequence[PathLike],
        directory: str | None = None,
        extension: str = "lab",
        reading: LabelReading = AS_WRITTEN,
        mask: str | None = None,
    ) -> None:
        self.paths = [os.fspath(path) for path in mlfs]
        self.directory = directory
        self.extension = extension
        self.reading = reading
        self.mask = mask
        self._entries = [entry for path in self.paths for entry in split_entries(read_text(path), path)]
        self._index = PatternIndex(entry.pattern for entry in self._entries)
        self._by_stem: dict[str, Entry] = {}
        self._warned_of_quotes = False

    @staticmethod
    def of(transcripts: Mapping[str, Iterable[str | Label]]) -> LabelStore:
        """A store of transcripts in memory, each under the exact name of its utterance. It reads no file."""
        return _InMemoryLabels(transcripts)

    def label_name(self, data_file_name: PathLike) -> str:
        """The name under which a data file's transcript is looked for."""
        name = os.fspath(data_file_name)
        if self.mask is not None:
            if not (letters := masked(self.mask, name)):
                raise HkuError(f"LABFILEMASK = {self.mask} does not match; mark the labels' name in it with %", name)
            name = letters
        return output_name(name, self.directory, self.extension)

    def find(self, data_file_name: PathLike) -> Transcript:
        """The transcript of a data file, such as `train/a.mfc`."""
        return self.load(self.label_name(data_file_name))

    def names(self, data_file_name: str) -> list[str]:
        """The label names in a data file's transcript. This is quicker than `find`."""
        return self.load_names(self.label_name(data_file_name)).alternatives[0]

    def load(self, name: str) -> Transcript:
        """The transcript whose label file is called exactly `name`."""
        return self._locate(name).parse(self.reading)

    def load_names(self, name: str) -> Names:
        """The label names in the transcript whose label file is called exactly `name`."""
        return self._locate(name).names(self.reading)

    def read(self, path: str) -> list[tuple[str, Transcript]]:
        """The named transcripts in a whole MLF, or in one label file."""
        return [(name, entry.parse(self.reading)) for name, entry in self.entries(path)]

    def entries(self, path: str) -> list[tuple[str, Entry]]:
        """The named entries that a command's argument stands for: a whole MLF, or one label file."""
        file = self._filtered(path)
        if os.path.exists(file) or not self.paths:
            text = read_text(file)
            if is_mlf(text):
                # HTK opens an entry under its pattern less the leading */, and prints that name.
                return [(entry.pattern.removeprefix("*/"), entry) for entry in _with_labels(text, file)]
            if not self._index.matches(path):
                return [(path, label_file_entry(text, file))]
        return [(path, self._locate(path))]

    def _locate(self, name: str) -> Entry:
        """The entry of an MLF, or the label file, for the label file name `name`."""
        tried: list[str] = []
        for spelling in unicode_forms(name):
            matching = [self._entries[number] for number in self._index.matches(spelling)]
            found = self._first_of([entry for entry in matching if entry.is_quoted], spelling, tried)
            found = found or self._label_file(spelling)
            unquoted = [entry for entry in matching if not entry.is_quoted]
            if found and unquoted and not self._warned_of_quotes:
                self._warned_of_quotes = True
                problem = f"this pattern lacks its double quotes so, as in HTK, {name} is read from {found.path}"
                log.warning("%s", located(f"{problem}; add them to use this entry", unquoted[0].path, unquoted[0].line))
            if found := found or self._first_of(unquoted, spelling, tried):
                return found
        raise HkuError(self._explain_missing(name, [*tried, name]))

    def _first_of(self, entries: list[Entry], name: str, tried: list[str]) -> Entry | None:
        """The first entry that holds labels or leads to a label file. Files that are missing are added to `tried`."""
        for entry in entries:
            if not entry.arrow:
                return entry
            for path in _redirected(name, entry):
                if found := self._label_file(path):
                    return found
                tried.append(path)
        return None

    def _label_file(self, path: str) -> Entry | None:
        path = self._filtered(path)
        return label_file_entry(read_text(path), path) if os.path.isfile(path) else None

    def _filtered(self, path: str) -> str:
        return self.reading.file_filter.input_path(path) if self.reading.file_filter else path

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


class _InMemoryLabels(LabelStore):
    """A store of transcripts that were given in memory, not in files."""

    def __init__(self, transcripts: Mapping[str, Iterable[str | Label]]) -> None:
        super().__init__([])
        self._transcripts = {
            name: Transcript.of(labels, f"the transcript of {name}") for name, labels in transcripts.items()
        }

    def label_name(self, data_file_name: PathLike) -> str:
        return os.fspath(data_file_name)

    def load_names(self, name: str) -> Names:
        return Names.of(self.load(name))

    def load(self, name: str) -> Transcript:
        if name not in self._transcripts:
            raise HkuError(f"no transcript was given for {name}{did_you_mean(name, self._transcripts)}")
        return self._transcripts[name]


def _stem(name: str) -> str:
    return output_name(name, "", "").lstrip("*").casefold()


def _redirected(name: str, entry: Entry) -> Iterator[str]:
    """The paths to try for a redirection: -> has the base name in a folder, and => ever longer tails of the path."""
    parts = name.split("/")
    for count in range(1, 2 if entry.arrow == "->" else len(parts) + 1):
        yield os.path.join(entry.text, *parts[-count:])


def read_mlf(path: PathLike) -> list[tuple[str, Transcript]]:
    """Every (pattern, transcript) of an MLF, in order."""
    return [(entry.pattern, entry.parse()) for entry in _with_labels(read_text(path), os.fspath(path))]


def _with_labels(text: str, path: str) -> list[Entry]:
    """The entries of an MLF that hold labels themselves."""
    entries = split_entries(text, path)
    held = [entry for entry in entries if not entry.arrow]
    if redirection := next((entry for entry in entries if entry.arrow), None):
        problem = f"{redirection.arrow} names a folder to search, so load this MLF with -I"
        if not held:
            raise HkuError(problem, path, redirection.line)
        log.warning("%s", located(f"{problem}; here such lines are passed over", path, redirection.line))
    return held


def write_transcripts(
    entries: Iterable[tuple[str, list[list[Label]]]], mlf: PathLike | None, writing: LabelWriting = READABLE_BY_HTK
) -> None:
    """Stream (name, alternatives) to one MLF or, if `mlf` is None, each to the label file of its name."""
    if mlf is not None and writing.format != "HTK":
        raise UsageError(f"an MLF cannot hold {writing.format} labels; leave out -i to write a file for each")
    write_formatted(((name, writing.text(alternatives, name)) for name, alternatives in entries), mlf)


def write_formatted(entries: Iterable[tuple[str, str]], mlf: PathLike | None) -> None:
    """Stream (name, formatted labels) to one MLF or, if `mlf` is None, each to the label file of its name."""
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
