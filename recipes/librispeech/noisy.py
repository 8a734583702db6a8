"""LibriSpeech's sets in noise, in the manner of Aurora4. See docs/phones.md."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hkutools import HkuError
from hkutools.corpora import (
    NOISE_CREDIT,
    DataFolder,
    Entry,
    add_noise,
    babble,
    parallel_map,
    random_for,
    read_audio,
    synthetic_noise,
)

# Raise this when a change here or in the library alters the audio, so that old folders are rebuilt.
AUDIO_VERSION = 1
RATE = 16000
SEED = 0
CLEAN = "clean"
SEEN = ("babble", "rain", "waves", "boat")
UNSEEN = {"dev": ("traffic", "engine", "clatter", "fan"), "test": ("coffee-shop", "city", "train", "wind")}
SNRS = {"train": (10, 20), "dev": (5, 15), "test": (5, 15)}
# Each part's share, from and to, of a seen noise's recording.
NOISE_SHARE = {"train": (0, 0.55), "dev": (0.56, 0.74), "test": (0.75, 1)}
SESSION_UTTERANCES = 5  # utterances that a speaker of dev or the tests says in one noise
BABBLE_UTTERANCES = 80

README = f"""
A fifth of train is clean, and the rest is in {", ".join(SEEN)} at 10 to 20 dB. dev and the tests have each
utterance three times: clean, in one of those noises, and in an unseen one, at 5 to 15 dB. The three parts share no
stretch of noise. Each one's babble is made of its own speakers, and dev's unseen noises are generated.

{NOISE_CREDIT}"""


@dataclass(frozen=True)
class Part:
    """One of train, dev and test, with its own stretches of noise."""

    name: str
    folder: DataFolder
    noises: Mapping[str, NDArray[np.floating]]

    @classmethod
    def of(
        cls, name: str, folder: DataFolder, recorded: Mapping[str, NDArray[np.floating]], talk: Sequence[Entry]
    ) -> Part:
        """The part called `name`, whose babble is mixed from the utterances of `talk`."""
        random = random_for(SEED, "babble", name)
        chosen = [_samples(talk[index]) for index in random.permutation(len(talk))[:BABBLE_UTTERANCES]]
        noises = {"babble": babble(chosen, 8, 120, RATE, random)}
        for noise in recorded.keys() & SEEN:
            start, stop = (round(share * len(recorded[noise])) for share in NOISE_SHARE[name])
            noises[noise] = recorded[noise][start:stop]
        for noise in UNSEEN.get(name, ()):
            generated = name == "dev"
            noises[noise] = (
                synthetic_noise(noise, 60, RATE, random_for(SEED, noise, name)) if generated else recorded[noise]
            )
        return cls(name, folder, noises)

    def write_audio(self, place: str, entries: Sequence[Entry], jobs: int | None) -> list[Entry]:
        """Mix each entry with the noise that its condition names, under audio/`place`."""
        return parallel_map(lambda entry: _mixed(self, place, entry), entries, place, jobs)


def training_conditions(entries: Sequence[Entry]) -> list[Entry]:
    """The entries with conditions: each speaker's utterances, shuffled, cycle through clean and the seen noises."""
    shuffled = sorted(entries, key=lambda entry: (entry.speaker, random_for(SEED, "order", entry.name).random()))
    conditions = dict(zip((entry.name for entry in shuffled), itertools.cycle((CLEAN, *SEEN))))
    return [replace(entry, condition=conditions[entry.name]) for entry in entries]


def in_sessions(entries: Sequence[Entry], noises: Sequence[str]) -> list[Entry]:
    """The entries with conditions: a speaker stays in one noise for a session, and then the next noise follows."""
    placed, turns = [], itertools.cycle(noises)
    for _, spoken in itertools.groupby(entries, key=lambda entry: entry.speaker):
        for session in itertools.batched(spoken, SESSION_UTTERANCES, strict=False):
            noise = next(turns)
            placed += [replace(entry, condition=noise) for entry in session]
    return placed


def _samples(entry: Entry) -> NDArray[np.floating]:
    samples, rate = read_audio(entry.audio)
    if rate != RATE:
        raise HkuError(f"its sample rate is {rate} Hz, not {RATE}; unpack the archive again", entry.audio)
    return samples


def _mixed(part: Part, place: str, entry: Entry) -> Entry:
    if entry.condition == CLEAN:
        return replace(entry, twin=entry.audio)
    random = random_for(SEED, place, entry.name)
    snr = random.uniform(*SNRS[part.name])
    mixture = add_noise(_samples(entry), RATE, part.noises[str(entry.condition)], snr, random)
    # dev is one list, so its versions of an utterance need different names.
    name = f"{entry.name}-{entry.condition}" if part.name == "dev" else entry.name
    twin = entry.audio
    if part.name == "train" and mixture.gain < 1:
        twin = part.folder.add_audio("train_clean", name, mixture.clean, RATE)
    return replace(entry, audio=part.folder.add_audio(place, name, mixture.noisy, RATE), twin=twin)
