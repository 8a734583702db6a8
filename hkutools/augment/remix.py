"""More training speech from stereo pairs alone (ours).

A noisy recording less its clean twin is a stretch of training noise. Each twin is played a little
faster or slower and mixed with another pair's noise, down to lower SNRs than the corpus has.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import resample_poly

from hkutools.arrays import Floats
from hkutools.augment.level import active_power
from hkutools.augment.noise import Speech, mix, random_for, unclipped
from hkutools.errors import HkuError
from hkutools.formats.audio import Audio, write_wav
from hkutools.formats.config import Config
from hkutools.formats.script import Source, read_pairs
from hkutools.formats.text import write_text
from hkutools.frontend.reader import FeatureReader
from hkutools.parallel.workers import Workers, split

SNR_RANGE = (-2.0, 12.0)
LENGTHS = (9, 10, 11)  # in tenths of the original
_TRIES = 50


@dataclass(frozen=True)
class _Job:
    noisy: Sequence[Source]
    clean: Sequence[Source]
    targets: Sequence[str]
    reader: FeatureReader

    def audio(self, source: Source) -> Audio:
        found = self.reader.load(source)[0]
        if not isinstance(found, Audio):
            raise HkuError("it holds features, and remixing needs audio", source.path)
        return found

    def noise(self, random: np.random.Generator, length: int) -> Floats:
        for other in random.integers(len(self.noisy), size=_TRIES).tolist():
            noisy, clean = self.audio(self.noisy[other]).samples, self.audio(self.clean[other]).samples
            if len(noisy) != len(clean):
                raise HkuError(f"its length is not that of its twin {self.noisy[other].path}", self.clean[other].path)
            if (noisy != clean).any():
                # Mirrored, so that repeating it makes no click.
                return np.pad(noisy - clean, (0, length), "reflect")
        raise HkuError("hardly any training utterance differs from its clean twin, so there is no noise to remix")


def _remix_some(job: _Job, indices: Sequence[int]) -> None:
    for index in indices:
        random, clean = random_for(0, os.path.basename(job.targets[index])), job.audio(job.clean[index])
        samples, rate = resample_poly(clean.samples, int(random.choice(LENGTHS)), 10), round(clean.rate)
        speech, noise = Speech(samples, active_power(samples, rate)), job.noise(random, len(samples))
        mixture = mix(speech, noise, random.uniform(*SNR_RANGE), random) if speech.power else unclipped(samples)
        write_wav(job.targets[index], mixture.noisy, rate)


def remix(task: str, folder: str, workers: Workers) -> None:
    """Write one new recording for each training utterance of a task, with `extract.scp` and `train.scp`."""
    twins = read_pairs(os.path.join(task, "extract-twins.scp"))
    noisy = [source for source, _ in read_pairs(os.path.join(task, "extract.scp"))[: len(twins)]]
    # The last folder stays `train`, so that the task's transcripts still match.
    stems = [f"{folder}/train/{os.path.splitext(os.path.basename(target.path))[0]}" for _, target in twins]
    job = _Job(noisy, [source for source, _ in twins], [f"{stem}.wav" for stem in stems], FeatureReader(Config()))
    for _ in workers.map(_remix_some, job, split(range(len(stems)), 64), "remixing"):
        pass
    write_text(f"{folder}/extract.scp", "".join(f"{stem}.wav {stem}.mfc\n" for stem in stems))
    write_text(f"{folder}/train.scp", "".join(f"{stem}.mfc\n" for stem in stems))
