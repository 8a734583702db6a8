"""Render clean strings in noise conditions as the sets of a DATA folder, in the manner of Aurora2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.augment.channel import through_channel
from hkutools.data.augment.level import at_level
from hkutools.data.augment.noise import Speech, condition_name, mix, random_for, unclipped
from hkutools.data.corpora.data_folder import DataFolder, Entry
from hkutools.runtime.parallel.workers import Workers, split

RATE = 8000
USUAL_CHANNEL = "telephone"
LEVEL_DB = (-30, -22)
PADDING_SECONDS = (0.25, 0.4)
# Digital silence would give log energies that no microphone does.
FLOOR_BELOW_SPEECH_DB = 50


@dataclass(frozen=True)
class String:
    """A clean utterance: `pieces` of audio at RATE, to be joined with pauses of up to `pause` seconds."""

    name: str
    speaker: str
    words: Sequence[str]
    pieces: Sequence[Floats]
    pause: float = 0.0


@dataclass(frozen=True)
class Condition:
    """A noise at some signal-to-noise ratio, perhaps through a channel; or clean speech."""

    noise: str | None = None
    snr: float = 0
    channel: str = USUAL_CHANNEL

    @property
    def name(self) -> str:
        """Such as `rain_10`, `rain-handset_10` or `clean`."""
        noise = self.noise if self.channel == USUAL_CHANNEL else f"{self.noise}-{self.channel}"
        return condition_name(str(noise), self.snr) if self.noise else "clean"


@dataclass(frozen=True)
class Renderer:
    """Writes the audio of one of train, dev and test, whose own stretches of noise are `noises`."""

    folder: DataFolder
    noises: Mapping[str, Floats]
    seed: int
    workers: Workers

    def divided(self, part: str, groups: Mapping[Condition, Sequence[String]], twins: bool = False) -> list[Entry]:
        """Each condition with strings of its own, in the order of their names."""
        jobs = [_Job(string, {part: condition}, twins) for condition, group in groups.items() for string in group]
        return [entries[part] for entries in self._run(sorted(jobs, key=lambda job: job.string.name), part)]

    def repeated(self, strings: Sequence[String], sets: Mapping[str, Condition]) -> dict[str, list[Entry]]:
        """The same strings in every test set."""
        folders = {f"test/{name}": condition for name, condition in sets.items()}
        rendered = self._run([_Job(string, folders, twins=False) for string in strings], "test")
        return {name: [entries[f"test/{name}"] for entries in rendered] for name in sets}

    def _run(self, jobs: Sequence[_Job], title: str) -> list[dict[str, Entry]]:
        needed = {(c.noise, c.channel) for job in jobs for c in job.conditions.values() if c.noise}
        filtered = {key: through_channel(self.noises[key[0]], RATE, key[1]) for key in needed}
        parts = self.workers.map(_render, (self.folder, filtered, self.seed), split(jobs, 10), title)
        return [entries for part in parts for entries in part]


def set_names(sets: Mapping[str, Sequence[Condition]]) -> dict[str, Condition]:
    """Name test sets SET_NOISE_SNR, and add `clean`."""
    named = {f"{letter}_{condition_name(str(c.noise), c.snr)}": c for letter, group in sets.items() for c in group}
    return {"clean": Condition()} | named


@dataclass(frozen=True)
class _Job:
    string: String
    conditions: Mapping[str, Condition]
    twins: bool


def _render(
    shared: tuple[DataFolder, Mapping[tuple[str, str], Floats], int], jobs: Sequence[_Job]
) -> list[dict[str, Entry]]:
    folder, noises, seed = shared
    rendered = []
    for job in jobs:
        string = job.string
        samples = _join(string, random_for(seed, "join", string.name))
        channels = {condition.channel for condition in job.conditions.values()}
        heard = {channel: Speech.measure(samples, RATE, channel) for channel in channels}
        entries = {}
        for place, condition in job.conditions.items():
            speech = heard[condition.channel]
            if condition.noise:
                noise = noises[condition.noise, condition.channel]
                mixture = mix(speech, noise, condition.snr, random_for(seed, place, string.name))
            else:
                mixture = unclipped(speech.samples)
            audio = folder.add_audio(place, string.name, mixture.noisy, RATE)
            twin = folder.add_audio(f"{place}_clean", string.name, mixture.clean, RATE) if job.twins else None
            entries[place] = Entry(audio, string.words, string.speaker, condition.name, twin)
        rendered.append(entries)
    return rendered


def _join(string: String, random: np.random.Generator) -> Floats:
    pauses = random.uniform(0, string.pause, len(string.pieces) + 1)
    pauses[[0, -1]] = random.uniform(*PADDING_SECONDS, 2)
    parts: list[Floats] = [np.zeros(round(pauses[0] * RATE))]
    for piece, pause in zip(string.pieces, pauses[1:], strict=True):
        # 5 ms ramps, so that a tightly cut recording starts and ends without a click.
        edge = np.minimum(np.arange(len(piece)), np.arange(len(piece))[::-1])
        parts += [piece * np.minimum(1, edge / (0.005 * RATE)), np.zeros(round(pause * RATE))]
    level = random.uniform(*LEVEL_DB)
    samples = at_level(np.concatenate(parts), RATE, level)
    return samples + random.normal(0, 32768 * 10 ** ((level - FLOOR_BELOW_SPEECH_DB) / 20), len(samples))
