"""Data augmentation from stereo pairs alone, by mixing each clean twin with the noise of another pair.

A noisy recording less its clean twin is a stretch of training noise. Each twin is played a little
faster or slower and mixed with another pair's noise, down to lower SNRs than the corpus has. To simulate
more speakers, its formants can be warped too, and speakers with few utterances can be drawn more often.
"""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.augment.level import active_power
from hkutools.data.augment.noise import Speech, mix, random_for, unclipped
from hkutools.data.augment.perturb import at_speed, with_warped_formants
from hkutools.data.augment.settings import RemixSettings
from hkutools.errors import HkuError
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio, write_wav
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.script import Source, read_pairs
from hkutools.formats.text import read_lines, split_names, write_text
from hkutools.runtime.overwrite_guard import check_not_input, register_inputs
from hkutools.runtime.parallel.workers import Workers, split

_TRIES = 50


class _Copy(NamedTuple):
    """A new recording: the `copy`th, from 0, that is made of one twin."""

    twin: int
    copy: int
    stem: str


@dataclass(frozen=True)
class _StereoPairs:
    """The noisy recordings and their clean twins, with the settings of the remix."""

    noisy: Sequence[Source]
    clean: Sequence[Source]
    settings: RemixSettings
    reader: FeatureReader

    def audio(self, source: Source) -> Audio:
        found = self.reader.load(source)[0]
        if not isinstance(found, Audio):
            raise HkuError("it holds features, and remixing needs audio", source.path)
        return found

    def added_noise(self, pair: int) -> Floats:
        noisy, clean = self.audio(self.noisy[pair]).samples, self.audio(self.clean[pair]).samples
        if len(noisy) != len(clean):
            raise HkuError(f"its length is not that of its twin {self.noisy[pair].path}", self.clean[pair].path)
        return noisy - clean

    def noise(self, random: np.random.Generator, length: int) -> Floats:
        """At least `length` samples of some pair's noise."""
        for other in random.integers(len(self.noisy), size=_TRIES).tolist():
            if (added := self.added_noise(other)).any():
                # Mirrored, so that repeating it makes no click.
                return np.pad(added, (0, length), "reflect")
        raise HkuError("hardly any training utterance differs from its clean twin, so there is no noise to remix")


def _remix_batch(pairs: _StereoPairs, draws: Sequence[_Copy]) -> None:
    for twin, copy, stem in draws:
        key = f"{os.path.basename(stem)}.wav" + (f" {copy}" if copy else "")
        random, clean = random_for(0, key), pairs.audio(pairs.clean[twin])
        samples, rate = at_speed(clean.samples, 1 / random.choice(pairs.settings.lengths)), round(clean.rate)
        samples = with_warped_formants(samples, rate, random_for(0, "warp", key).choice(pairs.settings.warps))
        speech, noise = Speech(samples, active_power(samples, rate)), pairs.noise(random, len(samples))
        if speech.power:
            mixture = mix(speech, noise, random.uniform(min(pairs.settings.snrs), max(pairs.settings.snrs)), random)
        else:
            mixture = unclipped(samples)
        write_wav(f"{stem}.wav", mixture.noisy, rate)


def _copy_counts(speakers: Sequence[str], settings: RemixSettings) -> list[int]:
    """How many recordings to make of each utterance."""
    utterance_counts = Counter(speakers)
    shares = np.array([utterance_counts[speaker] ** -0.5 if settings.even_speakers else 1.0 for speaker in speakers])
    # Rounding the running sum, a speaker at a time, keeps each speaker's total within one of their share.
    order = np.argsort(speakers, kind="stable")
    running = np.round(np.cumsum(shares[order]) * settings.copies / shares.mean())
    counts = np.empty(len(speakers), int)
    counts[order] = np.diff(running, prepend=0)
    return [int(count) for count in counts]


def _table_values(table: str) -> list[str]:
    """The last field of each line of a table, or nothing if there is no such file."""
    return [split_names(line)[-1] for _, line in read_lines(table)] if os.path.exists(table) else []


def remix(task: str, folder: str, workers: Workers, settings: RemixSettings | None = None) -> None:
    """Write new recordings of a task's training utterances, with `extract.scp` and `train.scp`."""
    settings = settings or RemixSettings()
    twins = read_pairs(os.path.join(task, "extract-twins.scp"))
    noisy = [source for source, _ in read_pairs(os.path.join(task, "extract.scp"))[: len(twins)]]
    speakers = _table_values(os.path.join(task, "train.speakers")) or [""] * len(twins)
    if not len(noisy) == len(speakers) == len(twins):
        problem = f"it lists {len(twins)} twins, {len(noisy)} recordings for them and {len(speakers)} speakers"
        raise HkuError(f"{problem}; make it again with hku recipes lists", task)
    draws = []
    for twin, ((_, features), count) in enumerate(zip(twins, _copy_counts(speakers, settings), strict=True)):
        name = os.path.splitext(os.path.basename(features.path))[0]
        for copy in range(count):
            # The last folder stays `train`, so that the task's transcripts still match.
            place = f"{folder}/{copy + 1}" if copy else folder
            draws.append(_Copy(twin, copy, f"{place}/train/{name}"))
    register_inputs(source.path for source in (*noisy, *(clean for clean, _ in twins)))
    for path in (f"{folder}/extract.scp", *(f"{draw.stem}.wav" for draw in draws)):
        check_not_input(path)
    pairs = _StereoPairs(noisy, [source for source, _ in twins], settings, FeatureReader(Config()))
    for _ in workers.map(_remix_batch, pairs, split(draws, 64), "remixing"):
        pass
    write_text(f"{folder}/extract.scp", "".join(f"{draw.stem}.wav {draw.stem}.mfc\n" for draw in draws))
    write_text(f"{folder}/train.scp", "".join(f"{draw.stem}.mfc\n" for draw in draws))
