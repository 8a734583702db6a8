"""Any audio as the models must hear it: one channel at their rate, with a warning if its band is too narrow."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from hkutools.arrays import Floats
from hkutools.errors import HkuError, located, log
from hkutools.features.bandwidth import LongTermSpectrum
from hkutools.features.resampling import Resampler
from hkutools.formats.audio.blocks import describes_itself, file_blocks
from hkutools.formats.audio.waveform import AudioSettings
from hkutools.formats.lists.script import Source

_JUDGED_SECONDS = 20.0  # the spectrum is looked at this often, and at the end


@dataclass(frozen=True)
class Hearing:
    """The audio that some models were made for."""

    rate: float
    bandwidth: float  # the top of their band, in Hz
    settings: AudioSettings = field(default_factory=AudioSettings)


class Conversion:
    """Brings one recording to the models' rate, block by block, and watches its bandwidth."""

    def __init__(self, hearing: Hearing, rate: float, name: str) -> None:
        self._hearing = hearing
        self._name = name
        self._resampler = Resampler(rate, hearing.rate)
        self._spectrum: LongTermSpectrum | None = LongTermSpectrum(hearing.rate)
        self._unjudged = 0  # samples
        if rate / 2 < 0.99 * hearing.bandwidth:
            self._spectrum = None
            problem = f"at {rate:g} samples a second its bandwidth is {rate / 2:g} Hz"
            log.warning("%s", located(self._too_narrow(problem), name))

    def feed(self, samples: Floats) -> Floats:
        """What these further samples give."""
        converted = self._resampler.feed(samples)
        if self._spectrum is not None:
            self._spectrum.add(converted)
            self._unjudged += len(converted)
            if self._unjudged >= _JUDGED_SECONDS * self._hearing.rate:
                self._judge()
        return converted

    def finish(self) -> Floats:
        """The last few samples."""
        self._judge()
        return self._resampler.finish()

    def _judge(self) -> None:
        self._unjudged = 0
        if self._spectrum is not None and (edge := self._spectrum.cutoff(self._hearing.bandwidth)):
            self._spectrum = None
            problem = f"its bandwidth is only about {round(edge, -2):g} Hz, as if it had been upsampled"
            self._hearing.settings.warn_once(("bandwidth", round(edge, -3)), self._too_narrow(problem), self._name)

    def _too_narrow(self, problem: str) -> str:
        remedy = "expect more errors, or use models that were trained on such audio"
        return f"{problem}, and the models' is {self._hearing.bandwidth:g} Hz; {remedy}"


def recording_blocks(source: Source, hearing: Hearing) -> Iterator[Floats]:
    """A file's samples in 16-bit units at the models' rate, in blocks of a bounded size."""
    conversion = None
    for audio in file_blocks(source, _settings_for(source, hearing.settings)):
        conversion = conversion or Conversion(hearing, audio.rate, source.path)
        yield conversion.feed(audio.samples)
    if conversion is None:
        raise HkuError("the audio is empty", source.path)
    yield conversion.finish()


def _settings_for(source: Source, settings: AudioSettings) -> AudioSettings:
    """The configuration describes the training audio. A file that describes itself is believed instead."""
    if source.held is None and settings.header_size is not None and not describes_itself(source.path):
        return settings
    return replace(settings, period=0.0, header_size=None)
