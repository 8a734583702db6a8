"""Simulate a multi-condition corpus in the manner of Aurora2: clean utterances through a channel, in noise."""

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
DEFAULT_CHANNEL = "telephone"
LEVEL_DB = (-30, -22)
PADDING_SECONDS = (0.25, 0.4)
# Digital silence would give log energies that no microphone does.
FLOOR_BELOW_SPEECH_DB = 50


@dataclass(frozen=True)
class CleanUtterance:
    """A clean utterance: `pieces` of audio at 8 kHz, to be joined with pauses of up to `pause` seconds."""

    name: str
    speaker: str
    words: Sequence[str]
    pieces: Sequence[Floats]
    pause: float = 0.0


@dataclass(frozen=True)
class Condition:
    """An acoustic condition: a noise, its SNR in dB, and a named channel of add-noise. With no noise it is clean."""

    noise: str | None = None
    snr: float = 0
    channel: str = DEFAULT_CHANNEL

    @property
    def name(self) -> str:
        """The condition's name, such as `rain_10`, `rain-handset_10` or `clean`."""
        noise = self.noise if self.channel == DEFAULT_CHANNEL else f"{self.noise}-{self.channel}"
        return condition_name(str(noise), self.snr) if self.noise else "clean"


class NoisySetWriter:
    """Mixes clean utterances at 8 kHz with `noises`, and adds the audio to a DATA folder that is being built.

    Give each of train, dev and test a writer with its own stretches of noise.
    """

    def __init__(self, folder: DataFolder, noises: Mapping[str, Floats], seed: int, jobs: int | None = None) -> None:
        self._folder, self._noises, self._seed, self._workers = folder, noises, seed, Workers(jobs)

    def multi_condition(
        self, part: str, groups: Mapping[Condition, Sequence[CleanUtterance]], twins: bool = False
    ) -> list[Entry]:
        """Write train or dev, in which each condition has its own utterances. Returns the entries, sorted by name."""
        tasks = [
            _Versions(utterance, {part: condition}, twins) for condition, group in groups.items() for utterance in group
        ]
        return [entries[part] for entries in self._write(sorted(tasks, key=lambda task: task.utterance.name), part)]

    def test_sets(self, utterances: Sequence[CleanUtterance], sets: Mapping[str, Condition]) -> dict[str, list[Entry]]:
        """Write the same utterances in each test set's condition. Returns each set's entries."""
        folders = {f"test/{name}": condition for name, condition in sets.items()}
        rendered = self._write([_Versions(utterance, folders, twins=False) for utterance in utterances], "test")
        return {name: [entries[f"test/{name}"] for entries in rendered] for name in sets}

    def _write(self, tasks: Sequence[_Versions], title: str) -> list[dict[str, Entry]]:
        needed = {(c.noise, c.channel) for task in tasks for c in task.conditions.values() if c.noise}
        filtered = {key: through_channel(self._noises[key[0]], RATE, key[1]) for key in needed}
        parts = self._workers.map(_write_versions, (self._folder, filtered, self._seed), split(tasks, 10), title)
        return [entries for part in parts for entries in part]


def name_test_sets(sets: Mapping[str, Sequence[Condition]]) -> dict[str, Condition]:
    """Name each condition of Aurora sets such as A and B as a test set SET_NOISE_SNR, and add `clean`."""
    named = {f"{letter}_{condition_name(str(c.noise), c.snr)}": c for letter, group in sets.items() for c in group}
    return {"clean": Condition()} | named


@dataclass(frozen=True)
class _Versions:
    """An utterance, and the condition in which it goes into each subfolder of audio/."""

    utterance: CleanUtterance
    conditions: Mapping[str, Condition]
    twins: bool


def _write_versions(
    shared: tuple[DataFolder, Mapping[tuple[str, str], Floats], int], tasks: Sequence[_Versions]
) -> list[dict[str, Entry]]:
    folder, noises, seed = shared
    rendered = []
    for task in tasks:
        utterance = task.utterance
        samples = _join(utterance, random_for(seed, "join", utterance.name))
        channels = {condition.channel for condition in task.conditions.values()}
        filtered = {channel: Speech.measure(samples, RATE, channel) for channel in channels}
        entries = {}
        for subfolder, condition in task.conditions.items():
            speech = filtered[condition.channel]
            if condition.noise:
                noise = noises[condition.noise, condition.channel]
                mixture = mix(speech, noise, condition.snr, random_for(seed, subfolder, utterance.name))
            else:
                mixture = unclipped(speech.samples)
            audio = folder.add_audio(subfolder, utterance.name, mixture.noisy, RATE)
            twin = folder.add_audio(f"{subfolder}_clean", utterance.name, mixture.clean, RATE) if task.twins else None
            entries[subfolder] = Entry(audio, utterance.words, utterance.speaker, condition.name, twin)
        rendered.append(entries)
    return rendered


def _join(utterance: CleanUtterance, random: np.random.Generator) -> Floats:
    pauses = random.uniform(0, utterance.pause, len(utterance.pieces) + 1)
    pauses[[0, -1]] = random.uniform(*PADDING_SECONDS, 2)
    parts: list[Floats] = [np.zeros(round(pauses[0] * RATE))]
    for piece, pause in zip(utterance.pieces, pauses[1:], strict=True):
        # 5 ms ramps, so that a tightly cut recording starts and ends without a click.
        edge = np.minimum(np.arange(len(piece)), np.arange(len(piece))[::-1])
        parts += [piece * np.minimum(1, edge / (0.005 * RATE)), np.zeros(round(pause * RATE))]
    level = random.uniform(*LEVEL_DB)
    samples = at_level(np.concatenate(parts), RATE, level)
    return samples + random.normal(0, 32768 * 10 ** ((level - FLOOR_BELOW_SPEECH_DB) / 20), len(samples))
