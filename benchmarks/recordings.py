"""The recordings that listening.py measures on, and the calls that its parts share. All files go under out/."""

import fnmatch
import functools
import itertools
import json
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import soundfile
from timing import Cost, run

from hkutools.data.corpora.data_sets import Utterance, read_sets
from hkutools.errors import HkuError
from hkutools.formats.audio.waveform import read_audio, write_audio


class Recording(NamedTuple):
    """A WAV file, with its text in a .txt file beside it."""

    path: Path
    words: list[str]
    seconds: float


@dataclass
class Setup:
    """A recogniser, and the DATA folder to try it on. Recordings are copied when they are first needed."""

    recogniser: Path
    data: Path
    tests: Sequence[str]  # patterns of the test sets that the long recording is joined from
    minutes: float  # its length

    @functools.cached_property
    def sets(self) -> dict[str, list[Utterance]]:
        return read_sets(self.data, self.data)

    @functools.cached_property
    def dev(self) -> list[Recording]:
        return copied(self.sets["dev"], "dev")

    @functools.cached_property
    def parts(self) -> list[Recording]:
        """The chosen test sets' utterances in turn, and then again, until they are long enough."""
        names = [name for pattern in self.tests for name in fnmatch.filter(self.sets, f"test/{pattern}")]
        if not names:
            raise HkuError(f"no test set matches {' or '.join(self.tests)}; change --test", self.data / "test")
        utterances = itertools.cycle([one for name in names for one in self.sets[name]])
        return copied(utterances, "parts", 60 * self.minutes)

    @functools.cached_property
    def whole(self) -> Recording:
        """The `parts`, end to end."""
        path = Path("out/whole.wav")
        with soundfile.SoundFile(path, "w", soundfile.info(self.parts[0].path).samplerate, 1, "PCM_16") as joined:
            for part in self.parts:
                joined.write(soundfile.read(part.path, dtype="int16")[0])
        words = [word for part in self.parts for word in part.words]
        return _with_text(path, words, sum(part.seconds for part in self.parts))

    def call(self, command: str, *arguments: str | Path) -> Cost:
        """Run `hku COMMAND` with the recogniser, for JSON."""
        return run(shlex.join(["hku", command, "--format", "json", str(self.recogniser), *map(str, arguments)]))


def copied(utterances: Iterable[Utterance], folder: str, enough: float = float("inf")) -> list[Recording]:
    """The utterances in out/FOLDER, up to the one that makes them last `enough` seconds."""
    recordings, total = [], 0.0
    for number, utterance in enumerate(utterances):
        audio, path = read_audio(utterance.audio.path), Path("out", folder, f"{number}.wav")
        write_audio(path, audio, "WAV")
        words = [word.lower() for word in utterance.words]
        recordings.append(_with_text(path, words, len(audio.samples) / audio.rate))
        total += recordings[-1].seconds
        if total >= enough:
            break
    return recordings


def _with_text(path: Path, words: list[str], seconds: float) -> Recording:
    path.with_suffix(".txt").write_text(" ".join(words), "utf-8")
    return Recording(path, words, seconds)


def json_lines(path: str | Path) -> list[Any]:
    return [json.loads(line) for line in Path(path).read_text("utf-8").splitlines()]


def format_cost(cost: Cost) -> str:
    return f"{cost.cpu:.0f} s of CPU time and {cost.megabytes:.0f} MiB"
