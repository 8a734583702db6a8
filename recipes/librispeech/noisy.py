"""LibriSpeech's sets in noise, in the manner of Aurora4. See docs/phones.md."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hkutools.arrays import Floats
from hkutools.data.augment.generated_noise import GENERATORS, babble, generate
from hkutools.data.augment.noise import Speech, mix, random_for
from hkutools.data.corpora.data_folder import DataFolder, Entry
from hkutools.data.corpora.recorded_noise import CREDIT
from hkutools.errors import HkuError
from hkutools.formats.audio.waveform import read_audio
from hkutools.runtime.parallel.workers import Workers, split

# Raise this when a change here or in the library alters the audio, so that old folders are rebuilt.
RENDERING = 1
RATE = 16000
SEED = 0
CLEAN = "clean"
SEEN = ("babble", "rain", "waves", "boat")
UNSEEN = {"dev": ("traffic", "engine", "clatter", "fan"), "test": ("coffee-shop", "city", "train", "wind")}
SNRS = {"train": (10, 20), "dev": (5, 15), "test": (5, 15)}
# Each part's share, from and to, of a seen noise's recording.
NOISE_SHARE = {"train": (0, 0.55), "dev": (0.56, 0.74), "test": (0.75, 1)}
SITTING = 5  # utterances that a speaker of dev or the tests says in one noise
BABBLE_UTTERANCES = 80

README = f"""
A fifth of train is clean, and the rest is in {", ".join(SEEN)} at 10 to 20 dB. dev and the tests have each
utterance three times: clean, in one of those noises, and in an unseen one, at 5 to 15 dB. The three parts share no
stretch of noise. Each one's babble is made of its own speakers, and dev's unseen noises are generated.

{CREDIT}"""


@dataclass(frozen=True)
class Part:
    """One of train, dev and test, with its own stretches of noise."""

    name: str
    folder: DataFolder
    noises: Mapping[str, Floats]

    @classmethod
    def of(cls, name: str, folder: DataFolder, recorded: Mapping[str, Floats], talk: Sequence[Entry]) -> Part:
        """`talk` is the speech that its babble is made of."""
        random = random_for(SEED, "babble", name)
        chosen = [_samples(talk[index]) for index in random.permutation(len(talk))[:BABBLE_UTTERANCES]]
        noises = {"babble": babble(chosen, 8, 120, RATE, random)}
        for noise in recorded.keys() & SEEN:
            start, stop = (round(share * len(recorded[noise])) for share in NOISE_SHARE[name])
            noises[noise] = recorded[noise][start:stop]
        for noise in UNSEEN.get(name, ()):
            generated = noise in GENERATORS
            noises[noise] = generate(noise, 60, RATE, random_for(SEED, noise, name)) if generated else recorded[noise]
        return cls(name, folder, noises)

    def render(self, place: str, entries: Sequence[Entry], workers: Workers) -> list[Entry]:
        """Mix each entry with the noise that its condition names, under audio/`place`."""
        return [entry for some in workers.map(_render, (self, place), split(entries, 10), place) for entry in some]


def training_conditions(entries: Sequence[Entry]) -> list[Entry]:
    """Each speaker's utterances, in random order, go round clean speech and the seen noises."""
    shuffled = sorted(entries, key=lambda entry: (entry.speaker, random_for(SEED, "order", entry.name).random()))
    conditions = dict(zip((entry.name for entry in shuffled), itertools.cycle((CLEAN, *SEEN))))
    return [replace(entry, condition=conditions[entry.name]) for entry in entries]


def in_sittings(entries: Sequence[Entry], noises: Sequence[str]) -> list[Entry]:
    """A speaker stays in one noise for SITTING utterances. Then the next noise takes its turn."""
    placed, turns = [], itertools.cycle(noises)
    for _, spoken in itertools.groupby(entries, key=lambda entry: entry.speaker):
        for sitting in split(list(spoken), SITTING):
            noise = next(turns)
            placed += [replace(entry, condition=noise) for entry in sitting]
    return placed


def _samples(entry: Entry) -> Floats:
    audio = read_audio(entry.audio)
    if round(audio.rate) != RATE:
        raise HkuError(f"its sample rate is {audio.rate:g} Hz, not {RATE}; unpack the archive again", entry.audio)
    return audio.samples.astype("f8")


def _render(job: tuple[Part, str], entries: Sequence[Entry]) -> list[Entry]:
    part, place = job
    return [
        replace(entry, twin=entry.audio) if entry.condition == CLEAN else _mixed(part, place, entry)
        for entry in entries
    ]


def _mixed(part: Part, place: str, entry: Entry) -> Entry:
    random = random_for(SEED, place, entry.name)
    speech, snr = Speech.measure(_samples(entry), RATE), random.uniform(*SNRS[part.name])
    mixture = mix(speech, part.noises[str(entry.condition)], snr, random)
    # dev is one list, so its versions of an utterance need different names.
    name = f"{entry.name}-{entry.condition}" if part.name == "dev" else entry.name
    twin = entry.audio
    if part.name == "train" and mixture.gain < 1:
        twin = part.folder.add_audio("train_clean", name, mixture.clean, RATE)
    return replace(entry, audio=part.folder.add_audio(place, name, mixture.noisy, RATE), twin=twin)
