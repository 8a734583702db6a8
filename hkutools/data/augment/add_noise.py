"""Make noisy copies of a list of audio files, with their clean twins and their conditions."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hkutools.arrays import Floats
from hkutools.data.augment.channel import through_channel
from hkutools.data.augment.noise import Speech, condition_name, mix, random_for, unclipped
from hkutools.data.augment.perturb import Perturbations
from hkutools.errors import HkuError, log
from hkutools.features.resampling import resample
from hkutools.formats.audio.waveform import Audio, AudioSettings, read_audio, write_wav
from hkutools.formats.lists.script import Source, write_script
from hkutools.formats.text import write_rows
from hkutools.runtime.overwrite_guard import check_not_input
from hkutools.runtime.parallel.workers import Workers, split

CLEAN = "clean"
_LISTS = ("noisy.scp", "clean.scp", "pairs.scp", "conditions")


@dataclass(frozen=True)
class MixingPlan:
    """The noises, SNRs and perturbations to apply, and where to write.

    Each noise at each SNR is a condition, and so is `clean` if None is among the SNRs.
    """

    noises: Mapping[str, Audio]
    snrs: Sequence[float | None]
    folder: str
    channel: str | Floats | None = None
    every_condition: bool = False
    seed: int = 0
    settings: AudioSettings | None = None
    perturbations: Perturbations = field(default_factory=Perturbations)
    _filtered_noises: dict[tuple[str, int], Floats] = field(default_factory=dict, init=False)

    @property
    def conditions(self) -> dict[str, tuple[str, float] | None]:
        """Maps each condition to its noise and SNR, sorted by name so that the order of the noises does not matter."""
        noisy = {condition_name(n, snr): (n, snr) for n in self.noises for snr in self.snrs if snr is not None}
        return {name: noisy.get(name) for name in sorted([*noisy, *([CLEAN] if None in self.snrs else [])])}

    def folder_of(self, condition: str) -> str:
        """The folder that a condition's files go to."""
        return os.path.abspath(os.path.join(self.folder, condition) if self.every_condition else self.folder)

    def paths(self, name: str, condition: str) -> tuple[str, str]:
        """The paths of an utterance's clean twin and of its noisy copy."""
        folder = self.folder_of(condition)
        return os.path.join(folder, "clean", f"{name}.wav"), os.path.join(folder, "noisy", f"{name}.wav")

    def noise_at(self, name: str, rate: int) -> Floats:
        """A noise at this sample rate and through the channel. Each is made once."""
        if (name, rate) not in self._filtered_noises:
            samples = resample(self.noises[name].samples, round(self.noises[name].rate), rate)
            self._filtered_noises[name, rate] = through_channel(samples, rate, self.channel)
        return self._filtered_noises[name, rate]


def read_noises(arguments: Sequence[str], settings: AudioSettings) -> dict[str, Audio]:
    """Read the noise recordings, each given as FILE or NAME=FILE, and return them by name."""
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
class _Utterance:
    source: Source
    name: str
    conditions: Sequence[str]


def add_noise(sources: Sequence[Source], plan: MixingPlan, workers: Workers) -> None:
    """Write the audio, and then the lists. A run that fails leaves no lists."""
    utterances = _assign_conditions(sources, plan)
    folders: dict[str, list[tuple[str, str]]] = {}
    for utterance in utterances:
        for condition in utterance.conditions:
            folders.setdefault(plan.folder_of(condition), []).append((utterance.name, condition))
    for folder in folders:
        for name in _LISTS:
            check_not_input(os.path.join(folder, name))
    for folder in folders:
        for stale in filter(os.path.isfile, (os.path.join(folder, name) for name in _LISTS)):
            try:
                os.unlink(stale)
            except OSError as error:
                raise HkuError(f"cannot replace it: {error.strerror}", stale) from None
    attenuated = [path for paths in workers.map(_mix_batch, plan, split(utterances, 20), "mixing") for path in paths]
    for folder, rows in folders.items():
        pairs = [plan.paths(*row) for row in rows]
        write_rows(os.path.join(folder, "conditions"), rows)
        write_script(os.path.join(folder, "pairs.scp"), pairs)
        write_script(os.path.join(folder, "clean.scp"), [pair[:1] for pair in pairs])
        write_script(os.path.join(folder, "noisy.scp"), [pair[1:] for pair in pairs])
    if attenuated:
        text = "%d of the mixtures would have clipped, and were scaled down with their twins (first: %s)"
        log.warning(text, len(attenuated), attenuated[0])
    log.info("wrote %d noisy files and their twins under %s", sum(map(len, folders.values())), plan.folder)


def _base_name(path: str) -> str:
    return os.path.splitext(os.path.basename(path))[0]


def _assign_conditions(sources: Sequence[Source], plan: MixingPlan) -> list[_Utterance]:
    names = list(plan.conditions)
    inputs = {os.path.realpath(source.path) for source in sources}
    utterances: dict[str, _Utterance] = {}
    for source in sources:
        name = _base_name(source.name)
        if name in utterances:
            problem = f"{utterances[name].source.path} has the same base name; write one of them as NEWNAME=FILE"
            raise HkuError(problem, source.path)
        drawn = names[random_for(plan.seed, "condition", name).integers(len(names))]
        utterances[name] = _Utterance(source, name, names if plan.every_condition else [drawn])
        for path in (path for condition in utterances[name].conditions for path in plan.paths(name, condition)):
            if os.path.exists(path) and os.path.realpath(path) in inputs:
                raise HkuError("this input would be overwritten; choose another output folder", path)
            check_not_input(path)  # such as a noise; other machines may do the writing
    return list(utterances.values())


def _mix_batch(plan: MixingPlan, utterances: Sequence[_Utterance]) -> list[str]:
    """Write the utterances' noisy copies and twins. Returns the files that were attenuated to avoid clipping."""
    conditions, attenuated = plan.conditions, []
    for utterance in utterances:
        audio = read_audio(utterance.source.path, plan.settings)
        rate, samples = round(audio.rate), audio.samples
        span = utterance.source.span(len(samples))
        samples = plan.perturbations.apply(
            samples[span.start : span.stop].astype("f8"), rate, plan.seed, utterance.name
        )
        speech = Speech.measure(samples, rate, plan.channel)
        for name in utterance.conditions:
            if condition := conditions[name]:
                noise, random = plan.noise_at(condition[0], rate), random_for(plan.seed, name, utterance.name)
                try:
                    mixture = mix(speech, noise, condition[1], random)
                except HkuError as error:
                    raise HkuError(f"in {name}: {error}", utterance.source.path) from None
            else:
                mixture = unclipped(speech.samples)
            clean_path, noisy_path = plan.paths(utterance.name, name)
            write_wav(clean_path, mixture.clean, rate)
            write_wav(noisy_path, mixture.noisy, rate)
            if mixture.gain < 1:
                attenuated.append(noisy_path)
    return attenuated
