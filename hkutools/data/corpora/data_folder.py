"""Write the DATA folder that every recipe takes, so that it is either whole or plainly unfinished."""

import contextlib
import json
import os
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hkutools.arrays import Ints
from hkutools.errors import HkuError
from hkutools.formats.audio.waveform import write_wav
from hkutools.formats.lists.script import read_script, write_script
from hkutools.formats.text import quote_name, read_text, write_rows, write_text
from hkutools.runtime.files import PathLike

STAMP = "corpus.json"
_VERSION = 1
_STAGE = ".building"
# train.scp comes last: recipes refuse a folder without it.
_FILES = (
    "README",
    "utt2spk",
    "dev.conditions",
    "dev.mlf",
    "dev.scp",
    "train.conditions",
    "train_clean.scp",
    "train.mlf",
    "train.scp",
)


@dataclass(frozen=True)
class Entry:
    """A line of a set. `audio` and `twin`, its clean version, are absolute paths."""

    audio: str
    words: Sequence[str]
    speaker: str | None = None
    condition: str | None = None
    twin: str | None = None

    @property
    def name(self) -> str:
        """The recording's base name, which its transcript goes by."""
        return os.path.splitext(os.path.basename(self.audio))[0]


class DataFolder:
    """A DATA folder that is built aside, in a hidden subfolder, and then moved into place.

    `settings` is whatever decides the contents, in types that JSON holds.
    """

    def __init__(self, path: PathLike, settings: Mapping[str, Any]) -> None:
        self.path = Path(os.path.abspath(path))
        self._stage = self.path / _STAGE
        # The scripts hold absolute paths, so a folder that has moved is out of date.
        self._identity = {"version": _VERSION, "path": str(self.path), "settings": json.loads(json.dumps(settings))}

    def is_whole(self) -> bool:
        """Whether a build with these settings finished here, and all its files are still there."""
        stamp = self._read_stamp()
        if not stamp.get("whole") or any(stamp.get(key) != value for key, value in self._identity.items()):
            return False
        lists = [self.path / name for name in stamp["lists"]]
        if not all(map(os.path.isfile, lists)):
            return False
        return all(os.path.isfile(audio.path) for path in lists if path.suffix == ".scp" for audio in read_script(path))

    @contextlib.contextmanager
    def building(self) -> Iterator[None]:
        """Enclose the calls that add to the folder. An earlier build stays until this one has succeeded."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not self._read_stamp():
                taken = [name for name in (STAMP, "audio", "test", *_FILES) if os.path.lexists(self.path / name)]
                if taken:
                    raise HkuError(f"it holds {taken[-1]}, which hkutools did not write; name a new folder", self.path)
            shutil.rmtree(self._stage, ignore_errors=True)
            self._stage.mkdir()
            yield
            self._move_into_place()
        except OSError as error:
            raise HkuError(f"cannot build the corpus: {error.strerror or error}", error.filename or self.path) from None
        finally:
            shutil.rmtree(self._stage, ignore_errors=True)

    def add_audio(self, folder: str, name: str, samples: Ints, rate: int) -> str:
        """Write audio/FOLDER/NAME.wav, and return the path that it will have in the end."""
        relative = os.path.join("audio", folder, f"{name}.wav")
        write_wav(os.path.join(self._stage, relative), samples, rate)
        return os.path.join(self.path, relative)

    def add_lists(
        self, train: Sequence[Entry], dev: Sequence[Entry], tests: Mapping[str, Sequence[Entry]], readme: str
    ) -> None:
        """Write every list. An optional one is written if each of its entries has the value."""
        sets = {"train": train, "dev": dev} | {f"test/{name}": entries for name, entries in tests.items()}
        for name, entries in sets.items():
            if entries:
                self._add_set(name, entries)
        if all(entry.twin for entry in train):
            write_script(self._stage / "train_clean.scp", [[str(entry.twin)] for entry in train])
        everything = [entry for entries in sets.values() for entry in entries]
        if all(entry.speaker for entry in everything):
            write_rows(self._stage / "utt2spk", list(dict.fromkeys((e.name, str(e.speaker)) for e in everything)))
        write_text(self._stage / "README", readme)

    def _add_set(self, name: str, entries: Sequence[Entry]) -> None:
        base, count = Counter(entry.name for entry in entries).most_common(1)[0]
        if count > 1:
            raise HkuError(f"{count} utterances of {name} have the base name {base}; rename them", self.path)
        write_script(self._stage / f"{name}.scp", [[entry.audio] for entry in entries])
        lines = ["#!MLF!#"]
        for entry in entries:
            # Unquoted, a word such as 7 or . would be read as a time or as the end.
            words = (quote_name(word, always=word[0] in "0123456789+-./#") for word in entry.words)
            lines += [quote_name(f"*/{entry.name}.lab", always=True), *words, "."]
        write_text(self._stage / f"{name}.mlf", "\n".join(lines) + "\n")
        if name in ("train", "dev") and all(entry.condition for entry in entries):
            write_rows(self._stage / f"{name}.conditions", [[entry.name, str(entry.condition)] for entry in entries])

    def _move_into_place(self) -> None:
        old, new = self._read_stamp().get("lists", []), _lists_in(self._stage)
        self._write_stamp(sorted({*old, *new}), whole=False)
        # Test sets that the user added are kept.
        for name in reversed(_lists_in(self.path)):
            if name in old:
                (self.path / name).unlink()
        if os.path.lexists(self.path / "audio"):
            os.replace(self.path / "audio", self._stage / "old-audio")
        if (self._stage / "audio").exists():
            os.replace(self._stage / "audio", self.path / "audio")
        (self.path / "test").mkdir(exist_ok=True)
        for name in new:
            os.replace(self._stage / name, self.path / name)
        self._write_stamp(new, whole=True)

    def _write_stamp(self, lists: list[str], whole: bool) -> None:
        write_text(self.path / STAMP, json.dumps(self._identity | {"whole": whole, "lists": lists}, indent=1) + "\n")

    def _read_stamp(self) -> dict[str, Any]:
        try:
            stamp = json.loads(read_text(self.path / STAMP))
        except HkuError, ValueError, RecursionError:
            return {}
        lists = stamp.get("lists") if isinstance(stamp, dict) else None
        return stamp if isinstance(lists, list) and all(isinstance(name, str) for name in lists) else {}


def _lists_in(folder: Path) -> list[str]:
    tests = sorted(f"test/{path.name}" for path in (folder / "test").glob("*"))
    return tests + [name for name in _FILES if (folder / name).exists()]
