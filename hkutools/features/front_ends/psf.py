"""The features of python_speech_features, computed by that library, with its defaults."""

import math

import numpy as np
import python_speech_features as psf

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.features import front_end as base
from hkutools.features.analysis.spectrum import cosines, lifter
from hkutools.features.front_end import MAX_CHANNELS, MAX_FFT_SIZE
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.model.kind import Kind


class PsfFrontEnd:
    """USER is `mfcc()` as it comes, with the energy first. The other kinds are in HTK's order."""

    def __init__(self, config: Config, target: Kind) -> None:
        self.config = config
        self.kind = base.static_kind(target, "PSF", ("USER", "MFCC", "FBANK", "MELSPEC"))
        if self.kind.base == "USER" and self.kind.has("E"):
            raise HkuError("with FRONTEND = PSF, USER already starts with the energy; use USER or MFCC_E")
        base.warn_of_fixed(config, "PSF", {**base.NEUTRAL, "USEPOWER": True, "RAWENERGY": False})
        self.frame_period = base.duration(config, "TARGETRATE", base.USUAL_PERIOD)
        self.window_size = base.duration(config, "WINDOWSIZE", 250000)
        self.channels = base.integer(config, "NUMCHANS", 26, 2, MAX_CHANNELS)
        cepstral = target.base in ("USER", "MFCC")
        self.cepstra = base.integer(config, "NUMCEPS", 12, 1, self.channels - 1 if cepstral else MAX_CHANNELS)
        self.lifter = base.integer(config, "CEPLIFTER", 22, 0, 10000)

    def cepstral_matrix(self) -> Floats:
        """(cepstra, channels): from log filter-bank outputs to c1, ..., cN, c0."""
        scale = math.sqrt(2 / self.channels) * lifter(self.cepstra, self.lifter)
        scale[-1] /= math.sqrt(2)
        return scale[:, None] * cosines(self.cepstra, self.channels)

    def analyse(self, audio: Audio) -> tuple[Features, None]:
        """The statics. Every frame is kept."""
        base.require_samples(len(audio.samples), 1)
        signal, options = audio.samples.astype(np.float64), self._options(round(audio.rate, 6))
        cepstral = {"numcep": self.cepstra + 1, "ceplifter": self.lifter}
        if self.kind.base == "USER":
            values = psf.mfcc(signal, **options, **cepstral)
        elif self.kind.base == "MFCC":
            values = np.roll(psf.mfcc(signal, **options, **cepstral, appendEnergy=False), -1, axis=1)
            values = values if self.kind.has("0") else values[:, :-1]
        else:
            bank = psf.fbank(signal, **options)[0]
            values = np.log(bank) if self.kind.base == "FBANK" else bank
        if self.kind.has("E"):
            values = np.column_stack([values, np.log(psf.fbank(signal, **options)[1])])
        return Features(np.ascontiguousarray(values, np.float32), self.kind, int(self.frame_period)), None

    def _options(self, rate: float) -> dict[str, object]:
        config, length = self.config, int(self.window_size * rate / 1e7 + 0.5)
        if not 2 <= length <= MAX_FFT_SIZE or self.frame_period * rate < 1e7:
            raise HkuError(f"WINDOWSIZE and TARGETRATE do not suit audio at {rate:g} Hz; check their units")
        high = base.number(config, "HIFREQ", -1, -1e6, rate / 2)
        high = high if high > 0 else rate / 2
        return {
            "samplerate": rate,
            "winlen": self.window_size / 1e7,
            "winstep": self.frame_period / 1e7,
            "nfilt": self.channels,
            "nfft": base.integer(config, "FFTSIZE", max(512, 1 << (length - 1).bit_length()), 4, MAX_FFT_SIZE),
            "lowfreq": max(base.number(config, "LOFREQ", -1, -1e6, high - 1), 0),
            "highfreq": high,
            "preemph": base.number(config, "PREEMCOEF", 0.97, 0, 1),
            "winfunc": np.hamming if config.flag("USEHAMMING", False) else np.ones,
        }
