"""The features of python_speech_features, computed by that library, with its defaults."""

import math

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.features import settings
from hkutools.features.analysis.spectrum import cosines, lifter
from hkutools.features.front_end import USUAL_PERIOD, CepstralFrontEnd
from hkutools.features.settings import MAX_CHANNELS, MAX_FFT_SIZE
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config


class PsfFrontEnd(CepstralFrontEnd):
    """The front end of python_speech_features. USER is its `mfcc()`, energy first; other kinds have HTK's order."""

    name = "PSF"
    bases = ("USER", "MFCC", "FBANK", "MELSPEC")
    use_power = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        if self.kind.base == "USER" and self.kind.has("E"):
            raise HkuError("with FRONTEND = PSF, USER already starts with the energy; use USER or MFCC_E")
        settings.warn_of_fixed(config, "PSF", {**settings.NEUTRAL, "USEPOWER": True, "RAWENERGY": False})
        self.frame_period = settings.duration(config, "TARGETRATE", USUAL_PERIOD)
        self.frame_shift = self.frame_period / 1e7
        self.bandwidth = settings.highest_frequency(config)
        self.window_size = settings.duration(config, "WINDOWSIZE", 250000)
        self.channels = settings.integer(config, "NUMCHANS", 26, 2, MAX_CHANNELS)
        cepstral = self.kind.base in ("USER", "MFCC")
        self.cepstra = settings.integer(config, "NUMCEPS", 12, 1, self.channels - 1 if cepstral else MAX_CHANNELS)
        self.lifter = settings.integer(config, "CEPLIFTER", 22, 0, 10000)
        sizes = {"USER": self.cepstra + 1, "MFCC": self.cepstra + self.kind.has("0")}
        self.dimension = sizes.get(self.kind.base, self.channels) + self.kind.has("E")

    def cepstral_matrix(self) -> Floats:
        """The DCT and lifter (cepstra, channels), from log filter-bank outputs to c1, ..., cN, c0."""
        scale = math.sqrt(2 / self.channels) * lifter(self.cepstra, self.lifter)
        scale[-1] /= math.sqrt(2)
        return scale[:, None] * cosines(self.cepstra, self.channels)

    def extract(self, audio: Audio) -> Floats:
        """The static features (frames, dimension)."""
        import python_speech_features as psf  # late, as it imports scipy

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
        return np.asarray(values)

    def _options(self, rate: float) -> dict[str, object]:
        config, length = self.config, int(self.window_size * rate / 1e7 + 0.5)
        if not 2 <= length <= MAX_FFT_SIZE or self.frame_period * rate < 1e7:
            raise HkuError(f"WINDOWSIZE and TARGETRATE do not suit audio at {rate:g} Hz; check their units")
        high = settings.number(config, "HIFREQ", -1, -1e6, rate / 2)
        high = high if high > 0 else rate / 2
        return {
            "samplerate": rate,
            "winlen": self.window_size / 1e7,
            "winstep": self.frame_period / 1e7,
            "nfilt": self.channels,
            "nfft": settings.integer(config, "FFTSIZE", max(512, 1 << (length - 1).bit_length()), 4, MAX_FFT_SIZE),
            "lowfreq": max(settings.number(config, "LOFREQ", -1, -1e6, high - 1), 0),
            "highfreq": high,
            "preemph": settings.number(config, "PREEMCOEF", 0.97, 0, 1),
            "winfunc": np.hamming if config.flag("USEHAMMING", False) else np.ones,
        }
