"""Speed perturbation, vocal tract length perturbation (VTLP) and reverberation of waveforms."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.signal import istft, stft

from hkutools.arrays import Floats
from hkutools.data.augment.channel import through_channel
from hkutools.data.augment.noise import random_for
from hkutools.errors import HkuError
from hkutools.features.resampling import resample
from hkutools.formats.audio.waveform import Audio, AudioSettings, read_audio

LONGEST_RESPONSE_SECONDS = 30
_WINDOW_SECONDS = 0.032
_ENVELOPE_SECONDS = 0.0025  # the cepstral lifter's cutoff: less than the pitch period of any voice below 400 Hz
_EVEN_SHARE = 0.8  # this share of the band is warped evenly; the rest is stretched so that the top stays in place
_MAX_GAIN = 3.5  # in nepers, which is 30 dB


def at_speed(samples: Floats, speed: float) -> Floats:
    """The signal played `speed` times as fast, so that it is shorter and higher (Ko et al., 2015)."""
    ratio = Fraction(speed).limit_denominator(1000)
    return resample(samples, ratio.numerator, ratio.denominator)


def with_warped_formants(samples: Floats, rate: int, warp: float) -> Floats:
    """VTLP: the signal with its formants at `warp` times their frequencies. Pitch, timing and power stay.

    The warp is piecewise linear, after Jaitly and Hinton, 2013. Here each frame is filtered by the ratio of its
    warped spectral envelope to its own.
    """
    if warp == 1 or not samples.any():
        return samples
    size = 4 * max(2, round(_WINDOW_SECONDS * rate / 4))
    framing = {"nperseg": size, "noverlap": size * 3 // 4}
    spectra = stft(np.pad(samples, (0, size)), **framing)[2].T
    magnitudes = np.abs(spectra)
    kept = max(2, round(_ENVELOPE_SECONDS * rate))
    cepstra = np.fft.irfft(np.log(magnitudes + 1e-6 * magnitudes.max()))[:, :kept]

    # Frequencies are shares of the band. Each takes the envelope's value at its origin.
    frequencies = np.linspace(0, 1, spectra.shape[1])
    knee = _EVEN_SHARE * min(warp, 1)
    origins = np.interp(frequencies, [0, knee, 1], [0, knee / warp, 1])
    phases = np.pi * np.arange(kept)[:, None]
    log_gains = 2 * cepstra @ (np.cos(phases * origins) - np.cos(phases * frequencies))
    warped = istft((spectra * np.exp(log_gains.clip(-_MAX_GAIN, _MAX_GAIN))).T, **framing)[1]
    return _at_power_of(samples, warped[: len(samples)])


def reverberated(samples: Floats, rate: int, response: Audio) -> Floats:
    """The signal through a room's impulse response, at its own power and length.

    The response's peak is the direct sound and counts as no delay, so label times still hold.
    """
    taps = resample(response.samples.astype("f8"), round(response.rate), rate)
    return _at_power_of(samples, through_channel(samples, rate, taps))


def _at_power_of(original: Floats, changed: Floats) -> Floats:
    energy = float(changed @ changed)
    return changed * (float(original @ original) / energy) ** 0.5 if energy else changed


def read_impulse_response(path: str, settings: AudioSettings) -> Audio:
    """Read an impulse response from an audio file."""
    response = read_audio(path, settings)
    if not response.samples.any():
        raise HkuError("this impulse response is silent, so it would pass nothing", path)
    if len(response.samples) > LONGEST_RESPONSE_SECONDS * response.rate:
        raise HkuError(f"an impulse response may last {LONGEST_RESPONSE_SECONDS} s at most; shorten it", path)
    return response


@dataclass(frozen=True)
class Perturbations:
    """The speeds, VTLP warps and room impulse responses that each recording draws from. None is no reverberation."""

    speeds: Sequence[float] = (1.0,)
    warps: Sequence[float] = (1.0,)
    rooms: Sequence[Audio | None] = (None,)

    def apply(self, samples: Floats, rate: int, seed: int, name: str) -> Floats:
        """The perturbed samples. The random choices depend only on the seed and the recording's name."""

        def draw(what: str, count: int) -> int:
            return int(random_for(seed, what, name).integers(count))

        if not len(samples):
            return samples
        samples = at_speed(samples, self.speeds[draw("speed", len(self.speeds))])
        samples = with_warped_formants(samples, rate, self.warps[draw("warp", len(self.warps))])
        room = self.rooms[draw("room", len(self.rooms))]
        return samples if room is None else reverberated(samples, rate, room)
