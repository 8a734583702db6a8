"""Converting any recording to the models' audio format, with a warning if its bandwidth is too narrow."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.features.bandwidth import LongTermSpectrum
from hkutools.features.level import amplified_if_quiet
from hkutools.features.resampling import Resampler
from hkutools.formats.audio.blocks import describes_itself, file_blocks
from hkutools.formats.audio.waveform import AudioSettings
from hkutools.formats.lists.script import Source

_CHECK_SECONDS = 20.0  # the spectrum is looked at this often, and at the end


@dataclass(frozen=True)
class AudioFormat:
    """The sample rate and bandwidth that models were trained on, and the settings for reading audio files."""

    rate: float
    bandwidth: float  # the top of their band, in Hz
    settings: AudioSettings = field(default_factory=AudioSettings)


class FormatConverter:
    """Resamples one recording to the models' rate, block by block, and checks its bandwidth."""

    def __init__(self, audio_format: AudioFormat, rate: float, name: str) -> None:
        self._format = audio_format
        self._name = name
        self._resampler = Resampler(rate, audio_format.rate)
        self._spectrum: LongTermSpectrum | None = LongTermSpectrum(audio_format.rate)
        self._unchecked = 0  # samples
        if rate / 2 < 0.99 * audio_format.bandwidth:
            self._spectrum = None
            problem = f"at {rate:g} samples a second its bandwidth is {rate / 2:g} Hz"
            log.warning("%s", located(self._too_narrow(problem), name))

    def feed(self, samples: Floats) -> Floats:
        """Take more samples, and return the output that they complete."""
        converted = self._resampler.feed(samples)
        if self._spectrum is not None:
            self._spectrum.add(converted)
            self._unchecked += len(converted)
            if self._unchecked >= _CHECK_SECONDS * self._format.rate:
                self._check_bandwidth()
        return converted

    def finish(self) -> Floats:
        """Return the rest of the output."""
        self._check_bandwidth()
        return self._resampler.finish()

    def _check_bandwidth(self) -> None:
        self._unchecked = 0
        if self._spectrum is not None and (cutoff := self._spectrum.cutoff(self._format.bandwidth)):
            self._spectrum = None
            problem = f"its bandwidth is only about {round(cutoff, -2):g} Hz, as if it had been upsampled"
            self._format.settings.warn_once(("bandwidth", round(cutoff, -3)), self._too_narrow(problem), self._name)

    def _too_narrow(self, problem: str) -> str:
        remedy = "expect more errors, or use models that were trained on such audio"
        return f"{problem}, and the models' is {self._format.bandwidth:g} Hz; {remedy}"


def recording_blocks(source: Source, audio_format: AudioFormat) -> Iterator[Floats]:
    """Yield a file's samples in 16-bit units at the models' rate, in blocks of a bounded size.

    A very quiet recording is amplified.
    """
    return amplified_if_quiet(_converted_blocks(source, audio_format), audio_format.rate)


def _converted_blocks(source: Source, audio_format: AudioFormat) -> Iterator[Floats]:
    converter = None
    for audio in file_blocks(source, _settings_for(source, audio_format.settings)):
        converter = converter or FormatConverter(audio_format, audio.rate, source.path)
        yield converter.feed(audio.samples)
    if converter is None:
        raise HkuError("the audio is empty", source.path)
    yield converter.finish()


def _settings_for(source: Source, settings: AudioSettings) -> AudioSettings:
    """The settings for one file. The configuration describes the training audio, so a file's own header wins."""
    if source.held is None and settings.header_size is not None and not describes_itself(source.path):
        return settings
    return replace(settings, period=0.0, header_size=None)
