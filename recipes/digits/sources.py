"""Download the public sources of the digits corpus, and read their speech at 8 kHz."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from hkutools import HkuError
from hkutools.corpora import download_noises, fetch_archive, read_lines, resample

GITHUB = "https://github.com"
RATE = 8000
DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


@dataclass(frozen=True)
class Source:
    repository: str
    commit: str
    wanted: str  # a regular expression for the files to unpack


SOURCES = {
    "fsdd": Source(
        "Jakobovski/free-spoken-digit-dataset",
        "26eb9aaf76e81b692f806f9140c2d2777410d7a1",
        r"recordings/\w+\.wav",
    ),
    "an4": Source(
        "cmusphinx/an4",
        "b567d132f43304e70a2b2eca6077f22255311812",
        r"LICENSE|etc/\w+\.transcription|wav/\w+/\w+/[\w-]+\.wav",
    ),
}


@dataclass(frozen=True)
class Recording:
    name: str
    speaker: str
    words: tuple[str, ...]
    samples: NDArray[np.floating]


def download(corpora: Path, mirror: str) -> None:
    """Fetch the speech and the noises, where `corpora` lacks them."""
    download_speech(corpora, mirror, SOURCES)
    download_noises(corpora, mirror)


def download_speech(corpora: Path, mirror: str, sources: Mapping[str, Source]) -> None:
    """Fetch each source that `corpora` lacks. Its folder appears only once it is complete."""
    for name, source in sources.items():
        if (corpora / name).is_dir():
            continue
        url = f"{mirror.rstrip('/')}/{source.repository}/archive/{source.commit}.tar.gz"
        remedy = f"clone it as DIR/{name} and give --corpora DIR (CORPORA=DIR with make)"
        fetch_archive(url, source.wanted, corpora / name, remedy)


def read_fsdd(corpora: Path) -> list[Recording]:
    recordings = []
    for path in sorted((corpora / "fsdd/recordings").glob("*.wav")):
        if match := re.fullmatch(r"([0-9])_([a-z]+)_[0-9]+", path.stem):
            recordings.append(Recording(path.stem, match[2], (DIGITS[int(match[1])],), _read(path)))
    if not recordings:
        raise HkuError("no recordings here; --corpora names the folder of fsdd, an4 and blanket", corpora / "fsdd")
    return recordings


def read_an4(corpora: Path) -> list[Recording]:
    paths = {path.stem: path for path in (corpora / "an4/wav").glob("*/*/*.wav")}
    recordings = []
    for part in ("train", "test"):
        transcripts = corpora / f"an4/etc/an4_{part}.transcription"
        for number, line in read_lines(transcripts):
            match = re.fullmatch(r"(.*)\((\w+-(\w+)-\w+)\)", line)
            if not match or match[2] not in paths:
                raise HkuError("this line names no file under an4/wav; fetch AN4 again", transcripts, number)
            words = tuple(word for word in match[1].lower().split() if word not in ("<s>", "</s>"))
            recordings.append(Recording(match[2], match[3], words, _read(paths[match[2]])))
    return recordings


def _read(path: Path) -> NDArray[np.floating]:
    try:
        channels, rate = soundfile.read(path, always_2d=True)
    except soundfile.SoundFileError:
        channels = []
    if not len(channels):
        raise HkuError("missing, empty or not audio; fetch this source again", path)
    samples = 32768 * channels.mean(axis=1)
    return resample(samples - samples.mean(), rate, RATE)
