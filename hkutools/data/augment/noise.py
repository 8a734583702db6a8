"""Mix speech with noise at a signal-to-noise ratio. Samples are on the 16-bit scale."""

import hashlib
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.augment.channel import through_channel
from hkutools.data.augment.level import active_power
from hkutools.errors import HkuError
from hkutools.formats.text import encode_text

FULL_SCALE = 32767
_DRAWS = 20


def random_for(seed: int, *names: str) -> np.random.Generator:
    """A random generator that depends on the seed and the names alone, not on what was drawn before."""
    digest = hashlib.sha256(encode_text("\0".join([str(seed), *names]))).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))


def condition_name(noise: str, snr: float) -> str:
    """The name of a noise at an SNR, such as `car_10`."""
    return f"{noise}_{snr + 0.0:g}"


@dataclass(frozen=True)
class Speech:
    """An utterance after its channel filter, with its active speech power (ITU-T P.56)."""

    samples: Floats
    power: float

    @classmethod
    def measure(cls, samples: Floats, rate: int, channel: str | Floats | None = None) -> Speech:
        """Pass the samples through the channel, and find their power while speech is active."""
        filtered = through_channel(samples, rate, channel)
        # A recorder's offset is not speech.
        return cls(filtered, active_power(filtered - filtered.mean(), rate) if len(filtered) else 0.0)


@dataclass(frozen=True)
class Mixture:
    """Noisy speech and its clean twin as 16-bit samples, both scaled by `gain`, which is 1 unless they would clip."""

    noisy: Ints
    clean: Ints
    gain: float


def mix(speech: Speech, noise: Floats, snr: float, random: np.random.Generator) -> Mixture:
    """Add a random stretch of `noise`, whose power lies `snr` dB below that of the active speech."""
    if not speech.power:
        raise HkuError("the audio is silent, so it has no signal-to-noise ratio; remove it from the list")
    for _ in range(_DRAWS):
        stretch = _random_stretch(noise, len(speech.samples), random)
        power = float(np.square(stretch).mean())
        if power > 1e-12:
            return _quantised(
                speech.samples + stretch * (speech.power / power / 10 ** (snr / 10)) ** 0.5, speech.samples
            )
    raise HkuError(f"{_DRAWS} stretches of the noise were all silent; cut the silence out of the noise file")


def unclipped(samples: Floats) -> Mixture:
    """A mixture with no noise: the speech as 16-bit samples, attenuated if it would clip."""
    return _quantised(samples, samples)


def _random_stretch(noise: Floats, length: int, random: np.random.Generator) -> Floats:
    if len(noise) > length:
        start = random.integers(len(noise) - length + 1)
        stretch = noise[start : start + length]
    else:
        stretch = np.resize(np.roll(noise, -random.integers(len(noise))), length)
    centred: Floats = stretch - stretch.mean()
    return centred


def _quantised(noisy: Floats, clean: Floats) -> Mixture:
    peak = max(max(signal.max(initial=0), -signal.min(initial=0) - 1) for signal in (noisy, clean))
    gain = 1.0 if peak <= FULL_SCALE else FULL_SCALE / (float(peak) + 1)
    return Mixture(np.rint(noisy * gain).astype(np.int16), np.rint(clean * gain).astype(np.int16), gain)
