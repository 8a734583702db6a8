"""Make noisy copies of a list of audio files, with their clean twins and their conditions."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hkutools.arrays import Floats
from hkutools.data.augment.channel import resample, through_channel
from hkutools.data.augment.noise import Speech, condition_name, mix, random_for, unclipped
from hkutools.data.augment.perturb import Perturbations
from hkutools.errors import HkuError, log
from hkutools.formats.audio.waveform import Audio, AudioSettings, read_audio, write_wav
from hkutools.formats.lists.script import Source, write_script
from hkutools.formats.text import write_rows
from hkutools.runtime.overwrite_guard import check_not_input
from hkutools.runtime.parallel.workers import Workers, split

CLEAN = "clean"
_LISTS = ("noisy.scp", "clean.scp", "pairs.scp", "conditions")


@dataclass(frozen=True)
class Plan:
    """Each noise at each SNR is a condition, and so is `clean` if None is among the SNRs."""

    noises: Mapping[str, Audio]
    snrs: Sequence[float | None]
    folder: str
    channel: str | Floats | None = None
    every_condition: bool = False
    seed: int = 0
    settings: AudioSettings | None = None
    perturbations: Perturbations = field(default_factory=Perturbations)
    _heard: dict[tuple[str, int], Floats] = field(default_factory=dict, init=False)

    @property
    def conditions(self) -> dict[str, tuple[str, float] | None]:
        """Sorted by name, so that the order of the options does not matter."""
        noisy = {condition_name(n, snr): (n, snr) for n in self.noises for snr in self.snrs if snr is not None}
        return {name: noisy.get(name) for name in sorted([*noisy, *([CLEAN] if None in self.snrs else [])])}

    def folder_of(self, condition: str) -> str:
        """The folder that a condition's files go to."""
        return os.path.abspath(os.path.join(self.folder, condition) if self.every_condition else self.folder)

    def paths(self, name: str, condition: str) -> tuple[str, str]:
        """Those of the clean twin and of the noisy copy."""
        folder = self.folder_of(condition)
        return os.path.join(folder, "clean", f"{name}.wav"), os.path.join(folder, "noisy", f"{name}.wav")

    def noise_at(self, name: str, rate: int) -> Floats:
        """A noise at this sample rate and through the channel. Each is made once."""
        if (name, rate) not in self._heard:
            samples = resample(self.noises[name].samples, round(self.noises[name].rate), rate)
            self._heard[name, rate] = through_channel(samples, rate, self.channel)
        return self._heard[name, rate]


def read_noises(arguments: Sequence[str], settings: AudioSettings) -> dict[str, Audio]:
    """Read each FILE or NAME=FILE."""
    noises = {}
    for argument in arguments:
        name, equals, path = argument.partition("=")
        if not equals or os.path.exists(argument):
            name, path = re.sub(r"[^\w.-]+", "-", _base_name(argument)).lstrip(".-"), argument
        if not re.fullmatch(r"\w[\w.-]*", name):
            raise HkuError(f"{name!r} cannot name a condition; give NAME=FILE with letters and digits", path)
        if name in noises:
            raise HkuError(f"two noises are called {name}; tell them apart with NAME=FILE", path)
        noises[name] = read_audio(path, settings)
        samples = noises[name].samples
        if not len(samples) or samples.min() == samples.max():
            raise HkuError("this noise is silent, so no gain can give the SNR", path)
    return noises


@dataclass(frozen=True)
class _Job:
    source: Source
    name: str
    conditions: Sequence[str]


def add_noise(sources: Sequence[Source], plan: Plan, workers: Workers) -> None:
    """Write the audio, and then the lists. A run that fails leaves no lists."""
    jobs = _jobs(sources, plan)
    folders: dict[str, list[tuple[str, str]]] = {}
    for job in jobs:
        for condition in job.conditions:
            folders.setdefault(plan.folder_of(condition), []).append((job.name, condition))
    for folder in folders:
        for name in _LISTS:
            check_not_input(os.path.join(folder, name))
    for folder in folders:
        for stale in filter(os.path.isfile, (os.path.join(folder, name) for name in _LISTS)):
            try:
                os.unlink(stale)
            except OSError as error:
                raise HkuError(f"cannot replace it: {error.strerror}", stale) from None
    lowered = [path for paths in workers.map(_mix_some, plan, split(jobs, 20), "mixing") for path in paths]
    for folder, rows in folders.items():
        pairs = [plan.paths(*row) for row in rows]
        write_rows(os.path.join(folder, "conditions"), rows)
        write_script(os.path.join(folder, "pairs.scp"), pairs)
        write_script(os.path.join(folder, "clean.scp"), [pair[:1] for pair in pairs])
        write_script(os.path.join(folder, "noisy.scp"), [pair[1:] for pair in pairs])
    if lowered:
        text = "%d of the mixtures would have clipped, and were scaled down with their twins (first: %s)"
        log.warning(text, len(lowered), lowered[0])
    log.info("wrote %d noisy files and their twins under %s", sum(map(len, folders.values())), plan.folder)


def _base_name(path: str) -> str:
    return os.path.splitext(os.path.basename(path))[0]


def _jobs(sources: Sequence[Source], plan: Plan) -> list[_Job]:
    names = list(plan.conditions)
    inputs = {os.path.realpath(source.path) for source in sources}
    jobs: dict[str, _Job] = {}
    for source in sources:
        name = _base_name(source.name)
        if name in jobs:
            problem = f"{jobs[name].source.path} has the same base name; write one of them as NEWNAME=FILE"
            raise HkuError(problem, source.path)
        drawn = names[random_for(plan.seed, "condition", name).integers(len(names))]
        jobs[name] = _Job(source, name, names if plan.every_condition else [drawn])
        for path in (path for condition in jobs[name].conditions for path in plan.paths(name, condition)):
            if os.path.exists(path) and os.path.realpath(path) in inputs:
                raise HkuError("this input would be overwritten; choose another output folder", path)
            check_not_input(path)  # such as a noise; other machines may do the writing
    return list(jobs.values())


def _mix_some(plan: Plan, jobs: Sequence[_Job]) -> list[str]:
    """Return the files that were scaled down."""
    conditions, lowered = plan.conditions, []
    for job in jobs:
        audio = read_audio(job.source.path, plan.settings)
        rate, samples = round(audio.rate), audio.samples
        span = job.source.span(len(samples))
        samples = plan.perturbations.applied(samples[span.start : span.stop].astype("f8"), rate, plan.seed, job.name)
        speech = Speech.measure(samples, rate, plan.channel)
        for name in job.conditions:
            if condition := conditions[name]:
                noise, random = plan.noise_at(condition[0], rate), random_for(plan.seed, name, job.name)
                try:
                    mixture = mix(speech, noise, condition[1], random)
                except HkuError as error:
                    raise HkuError(f"in {name}: {error}", job.source.path) from None
            else:
                mixture = unclipped(speech.samples)
            clean_path, noisy_path = plan.paths(job.name, name)
            write_wav(clean_path, mixture.clean, rate)
            write_wav(noisy_path, mixture.noisy, rate)
            if mixture.gain < 1:
                lowered.append(noisy_path)
    return lowered
