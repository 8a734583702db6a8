"""The public helpers for programs that prepare a corpus as a DATA folder, such as each recipe's prepare.py.

Samples are numpy arrays on the scale of 16-bit audio, from -32768 to 32767. Bad data raises `hkutools.HkuError`.
"""

import ctypes
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hkutools.arrays import Floats
from hkutools.cli import base, options
from hkutools.data.augment import noise
from hkutools.data.augment.generated_noise import babble, synthetic_noise
from hkutools.data.augment.level import at_level
from hkutools.data.augment.noise import Mixture, random_for
from hkutools.data.corpora import importer
from hkutools.data.corpora.data_folder import DataFolder, Entry
from hkutools.data.corpora.download import fetch_archive
from hkutools.data.corpora.noisy_corpus import CleanUtterance, Condition, NoisySetWriter, name_test_sets
from hkutools.data.corpora.recorded_noise import CREDIT as NOISE_CREDIT
from hkutools.data.corpora.recorded_noise import download_noises, read_noises
from hkutools.features import resampling
from hkutools.formats.audio import waveform
from hkutools.formats.lists.listing import Listed
from hkutools.formats.text import read_lines
from hkutools.language import espeak
from hkutools.runtime.extras import install_advice
from hkutools.runtime.parallel.workers import Workers

__all__ = [
    "NOISE_CREDIT",
    "CleanUtterance",
    "Condition",
    "DataFolder",
    "Entry",
    "NoisySetWriter",
    "add_noise",
    "at_level",
    "babble",
    "command",
    "download_noises",
    "fetch_archive",
    "import_recordings",
    "load_espeak",
    "name_test_sets",
    "parallel_map",
    "random_for",
    "read_audio",
    "read_lines",
    "read_noises",
    "resample",
    "synthetic_noise",
]


def command(name: str, example: str, *, jobs: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """A decorator in place of `click.command`, which gives a program the toolkit's messages and exit statuses.

    `example` ends its --help. With `jobs` it has the option --jobs, which the function takes as `jobs: int | None`.
    """
    return lambda function: base.command(name, example)(options.jobs(function) if jobs else function)


def read_audio(path: str | os.PathLike[str]) -> tuple[Floats, int]:
    """A recording's samples, with its channels averaged, and its sample rate."""
    audio = waveform.read_audio(path)
    return audio.samples.astype(np.float64), round(audio.rate)


def resample(samples: Floats, rate: int, new_rate: int) -> Floats:
    """The samples at another sample rate."""
    return resampling.resample(samples, rate, new_rate)


def add_noise(samples: Floats, rate: int, noise_samples: Floats, snr: float, random: np.random.Generator) -> Mixture:
    """Mix speech with a random stretch of noise, `snr` dB below the level of the active speech.

    The result has the 16-bit arrays `noisy` and `clean`, and the `gain` by which both were lowered to avoid clipping.
    """
    return noise.mix(noise.Speech.measure(samples, rate), noise_samples, snr, random)


def import_recordings(
    folder: DataFolder,
    sets: Mapping[str, Mapping[str, Entry]],
    readme: str,
    *,
    read: Callable[[str], tuple[Floats, int]] | None = None,
    jobs: int | None = None,
) -> None:
    """Fill a DATA folder with WAV copies of a corpus's recordings, as `hku import-data` does.

    `sets` has train, and perhaps dev and test/NAME. Each maps the names for the copies to the original recordings.
    `read` gives a file's samples and sample rate, and is by default `read_audio`.
    """

    def read_as_audio(path: str) -> waveform.Audio:
        samples, rate = (read or read_audio)(path)
        return waveform.Audio(samples, 1e7 / rate)

    listed = {
        place: [Listed(name, e.audio, e.words, e.speaker, e.condition, e.twin) for name, e in entries.items()]
        for place, entries in sets.items()
    }
    importer.import_corpus(folder, listed, read_as_audio, readme, Workers(jobs))


def parallel_map[Item, Result](
    function: Callable[[Item], Result], items: Sequence[Item], title: str, jobs: int | None = None
) -> list[Result]:
    """`function` of each item, in order, computed on `jobs` threads. A terminal shows a progress bar with `title`."""
    return list(Workers(jobs).map(lambda _, item: function(item), None, items, title))


def load_espeak() -> tuple[ctypes.CDLL, Path]:
    """The eSpeak NG library of the extra `demo`, not yet initialised, and its data folder."""
    return espeak.load_library(f"synthetic speech needs eSpeak NG; {install_advice('demo')}")
