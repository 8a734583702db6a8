"""Write the DATA folder that every recipe takes, so that it is either complete or marked as unfinished."""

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

MANIFEST = "corpus.json"
_VERSION = 1
_STAGING = ".building"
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
    """One utterance of a set. `audio` and `twin`, the same speech without noise, are absolute paths."""

    audio: str
    words: Sequence[str]
    speaker: str | None = None
    condition: str | None = None
    twin: str | None = None

    @property
    def name(self) -> str:
        """The recording's base name, which identifies the utterance in transcripts and tables."""
        return os.path.splitext(os.path.basename(self.audio))[0]


class DataFolder:
    """A DATA folder that is built aside, in a hidden subfolder, and then moved into place.

    `settings` holds whatever decides the contents, in JSON's types. A folder built with other settings is out of date.
    """

    def __init__(self, path: PathLike, settings: Mapping[str, Any]) -> None:
        self.path = Path(os.path.abspath(path))
        self._staging = self.path / _STAGING
        # The scripts hold absolute paths, so a folder that has moved is out of date.
        self._identity = {"version": _VERSION, "path": str(self.path), "settings": json.loads(json.dumps(settings))}

    def is_whole(self) -> bool:
        """Whether a build with these settings finished here, and all its files are still there."""
        manifest = self._read_manifest()
        if not manifest.get("whole") or any(manifest.get(key) != value for key, value in self._identity.items()):
            return False
        lists = [self.path / name for name in manifest["lists"]]
        if not all(map(os.path.isfile, lists)):
            return False
        return all(os.path.isfile(audio.path) for path in lists if path.suffix == ".scp" for audio in read_script(path))

    @contextlib.contextmanager
    def building(self) -> Iterator[None]:
        """A context for the calls of `add_audio` and `add_lists`. An earlier build stays until this one succeeds."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not self._read_manifest():
                taken = [name for name in (MANIFEST, "audio", "test", *_FILES) if os.path.lexists(self.path / name)]
                if taken:
                    raise HkuError(f"it holds {taken[-1]}, which hkutools did not write; name a new folder", self.path)
            shutil.rmtree(self._staging, ignore_errors=True)
            self._staging.mkdir()
            yield
            self._move_into_place()
        except OSError as error:
            raise HkuError(f"cannot build the corpus: {error.strerror or error}", error.filename or self.path) from None
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)

    def add_audio(self, folder: str, name: str, samples: Ints, rate: int) -> str:
        """Write audio/FOLDER/NAME.wav, and return the path that it will have in the end."""
        relative = os.path.join("audio", folder, f"{name}.wav")
        write_wav(os.path.join(self._staging, relative), samples, rate)
        return os.path.join(self.path, relative)

    def add_lists(
        self, train: Sequence[Entry], dev: Sequence[Entry], tests: Mapping[str, Sequence[Entry]], readme: str
    ) -> None:
        """Write the scripts, transcripts and README, and each optional table for which every entry has a value."""
        sets = {"train": train, "dev": dev} | {f"test/{name}": entries for name, entries in tests.items()}
        for name, entries in sets.items():
            if entries:
                self._add_set(name, entries)
        if all(entry.twin for entry in train):
            write_script(self._staging / "train_clean.scp", [[str(entry.twin)] for entry in train])
        everything = [entry for entries in sets.values() for entry in entries]
        if all(entry.speaker for entry in everything):
            write_rows(self._staging / "utt2spk", list(dict.fromkeys((e.name, str(e.speaker)) for e in everything)))
        write_text(self._staging / "README", readme)

    def _add_set(self, name: str, entries: Sequence[Entry]) -> None:
        base, count = Counter(entry.name for entry in entries).most_common(1)[0]
        if count > 1:
            raise HkuError(f"{count} utterances of {name} have the base name {base}; rename them", self.path)
        write_script(self._staging / f"{name}.scp", [[entry.audio] for entry in entries])
        lines = ["#!MLF!#"]
        for entry in entries:
            # Unquoted, a word such as 7 or . would be read as a time or as the end.
            words = (quote_name(word, always=word[0] in "0123456789+-./#") for word in entry.words)
            lines += [quote_name(f"*/{entry.name}.lab", always=True), *words, "."]
        write_text(self._staging / f"{name}.mlf", "\n".join(lines) + "\n")
        if name in ("train", "dev") and all(entry.condition for entry in entries):
            write_rows(self._staging / f"{name}.conditions", [[entry.name, str(entry.condition)] for entry in entries])

    def _move_into_place(self) -> None:
        old, new = self._read_manifest().get("lists", []), _lists_in(self._staging)
        self._write_manifest(sorted({*old, *new}), whole=False)
        # Test sets that the user added are kept.
        for name in reversed(_lists_in(self.path)):
            if name in old:
                (self.path / name).unlink()
        if os.path.lexists(self.path / "audio"):
            os.replace(self.path / "audio", self._staging / "old-audio")
        if (self._staging / "audio").exists():
            os.replace(self._staging / "audio", self.path / "audio")
        (self.path / "test").mkdir(exist_ok=True)
        for name in new:
            os.replace(self._staging / name, self.path / name)
        self._write_manifest(new, whole=True)

    def _write_manifest(self, lists: list[str], whole: bool) -> None:
        write_text(self.path / MANIFEST, json.dumps(self._identity | {"whole": whole, "lists": lists}, indent=1) + "\n")

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(read_text(self.path / MANIFEST))
        except HkuError, ValueError, RecursionError:
            return {}
        lists = manifest.get("lists") if isinstance(manifest, dict) else None
        return manifest if isinstance(lists, list) and all(isinstance(name, str) for name in lists) else {}


def _lists_in(folder: Path) -> list[str]:
    tests = sorted(f"test/{path.name}" for path in (folder / "test").glob("*"))
    return tests + [name for name in _FILES if (folder / name).exists()]
