"""The 8 kHz front ends of ETSI ES 201 108 (basic) and ES 202 050 (advanced)."""

import numpy as np

from hkutools.arrays import Bools, Floats
from hkutools.errors import HkuError
from hkutools.features import settings
from hkutools.features.analysis.spectrum import CHUNK, band_sums, cosines, energies, frames_of, windowed
from hkutools.features.front_end import Analysis, CepstralFrontEnd, require_samples
from hkutools.features.front_ends.etsi_vad import speech_flags
from hkutools.features.front_ends.etsi_waveform import emphasise_pulses
from hkutools.features.front_ends.etsi_wiener import BLOCK, FFT_SIZE, FRAME, RATE, denoise, triangle_bins
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.model.kind import Kind
from hkutools.runtime.compiled.jit import kernel

CHANNELS, CEPSTRA, FRAME_PERIOD = 23, 12, 100000
DELAY = 6  # blocks: two for each Wiener stage, and two to complete a frame
_STANDARD = {
    **settings.NEUTRAL,
    "TARGETRATE": FRAME_PERIOD,
    "WINDOWSIZE": 250000,
    "USEHAMMING": True,
    "FFTSIZE": FFT_SIZE,
    "NUMCHANS": CHANNELS,
    "LOFREQ": 64,
    "HIFREQ": 4000,
    "NUMCEPS": CEPSTRA,
    "CEPLIFTER": 0,
    "RAWENERGY": True,
}


def _mel_filters() -> Floats:
    """The mel filter bank (bins, channels). Its triangles reach zero one bin beyond their neighbours' centres."""
    edges = triangle_bins(64, CHANNELS + 2, FFT_SIZE)
    left, centre, right, bins = edges[:-2], edges[1:-1], edges[2:], np.arange(FFT_SIZE // 2 + 1)[:, None]
    return np.maximum(
        np.minimum((bins - left + 1) / (centre - left + 1), 1 - (bins - centre) / (right - centre + 1)), 0
    )


_FILTERS = _mel_filters()
_COSINES = cosines(CEPSTRA, CHANNELS)
FLAT_CEPSTRUM = _COSINES[:CEPSTRA] @ np.log(_FILTERS.sum(axis=0))


class _EtsiFrontEnd(CepstralFrontEnd):
    """What the two standards share: 12 cepstra from 23 mel channels of 8 kHz audio."""

    bases = ("MFCC",)
    sample_rate = RATE
    bandwidth = RATE / 2

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._columns = [True] * CEPSTRA + [self.kind.has("0"), self.kind.has("E")]
        self.dimension = sum(self._columns)

    def cepstral_matrix(self) -> Floats:
        """The DCT (cepstra, channels), from log filter-bank outputs to c1, ..., cN, c0."""
        return _COSINES.copy()

    @classmethod
    def _default_kind(cls, config: Config) -> str:
        return "MFCC_E_0"

    def _resampled(self, audio: Audio) -> Audio:
        if audio.rate < 0.9995 * RATE:
            raise HkuError(f"the ETSI front-ends need audio at {RATE} Hz or more, and this is at {audio.rate:g} Hz")
        return super()._resampled(audio)


class BasicFrontEnd(_EtsiFrontEnd):
    """The MFCC front end of ETSI ES 201 108."""

    name = "ETSI_BASIC"

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        settings.warn_of_fixed(config, self.name, {**_STANDARD, "PREEMCOEF": 0.97})
        self.use_power = config.flag("USEPOWER", False)

    def extract(self, audio: Audio) -> Floats:
        """The static features (frames, dimension) of 8 kHz audio."""
        require_samples(len(audio.samples), FRAME)
        signal = _remove_offset(audio.samples.astype(np.float64), 0.999)
        frames, before = _frames_and_predecessors(signal)
        window = np.hamming(FRAME)
        chunks = [
            _terms(frames[i : i + CHUNK], before[i : i + CHUNK], 0.97, window, self.use_power, -50)
            for i in range(0, len(frames), CHUNK)
        ]
        return np.concatenate(chunks)[:, self._columns]


class AdvancedFrontEnd(_EtsiFrontEnd):
    """The noise-reducing front end of ETSI ES 202 050, with its server stage if ETSISERVER is set."""

    name = "ETSI_ADVANCED"
    use_power = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.server = config.flag("ETSISERVER", False)
        self.drops_frames = config.flag("ETSIDROPFRAMES", False)
        fixed = {key: value for key, value in _STANDARD.items() if not key.startswith("ETSI")}
        settings.warn_of_fixed(config, self.name, {**fixed, "PREEMCOEF": 0.9, "USEPOWER": True})
        if self.server and self.kind != Kind.parse("MFCC_E"):
            problem = f"ETSISERVER merges c0 into the energy, so it cannot make {self.target_kind(config)}"
            raise HkuError(f"{problem}; use MFCC_E_D_A")

    def extract(self, audio: Audio) -> Floats:
        """The static features (frames, dimension), with no frame dropped."""
        return self.analyse(audio).statics.data

    def analyse(self, audio: Audio) -> Analysis:
        """The static features, and with ETSIDROPFRAMES the VAD's decision for each frame."""
        terms, speech = advanced_terms(self._resampled(audio).samples.astype(np.float64))
        if self.server:
            terms[:, -1] = 0.6 * terms[:, -2] / CHANNELS + 0.4 * terms[:, -1]
        statics = Features(np.ascontiguousarray(terms[:, self._columns], np.float32), self.kind, FRAME_PERIOD)
        return Analysis(statics, speech if self.drops_frames else None)

    @classmethod
    def _default_kind(cls, config: Config) -> str:
        return "MFCC_E_D_A" if config.flag("ETSISERVER", False) else "MFCC_E_0"


def advanced_terms(samples: Floats) -> tuple[Floats, Bools]:
    """Run the advanced front end on 8 kHz audio: c1 to c12, c0 and the log energy, and the VAD's decisions."""
    require_samples(len(samples), (DELAY + 1) * BLOCK)
    blocks = samples[: len(samples) // BLOCK * BLOCK].reshape(-1, BLOCK)
    terms, speech = np.zeros((len(blocks) - DELAY, CEPSTRA + 2)), np.zeros(len(blocks) - DELAY, np.bool_)
    # The standard starts at the first block that is not all zeros; those before it give zero vectors.
    sounding = np.flatnonzero(blocks.any(axis=1))
    if len(sounding) and sounding[0] < len(terms):
        start = sounding[0]
        denoised, measures, voiced = denoise(blocks[start:].reshape(-1))
        frames, before = _frames_and_predecessors(_remove_offset(denoised, 1 - 1 / 1024))
        window = 0.54 - 0.46 * np.cos(2 * np.pi * (np.arange(FRAME) + 0.5) / FRAME)
        for i in range(0, len(frames), CHUNK):
            shaped = emphasise_pulses(frames[i : i + CHUNK].copy())
            terms[start + i : start + i + CHUNK] = _terms(shaped, before[i : i + CHUNK], 0.9, window, True, -10)
        _equalise(terms[start:], FLAT_CEPSTRUM)
        speech[start:] = speech_flags(measures, voiced)
    return terms, speech


def _frames_and_predecessors(signal: Floats) -> tuple[Floats, Floats]:
    frames = frames_of(np.append(0.0, signal), FRAME + 1, BLOCK)
    return frames[:, 1:], frames[:, 0]


def _terms(frames: Floats, before: Floats, emphasis: float, window: Floats, power: bool, floor: float) -> Floats:
    """Compute c1 to c12, c0 and the log energy of frames. `before` is the sample that precedes each frame."""
    emphasised = np.empty(frames.shape)
    emphasised[:, 0], emphasised[:, 1:] = before, frames[:, :-1]
    emphasised *= -emphasis
    emphasised += frames
    bank = band_sums(windowed(emphasised, window, FFT_SIZE), _FILTERS, power)
    cepstra = np.log(np.maximum(bank, np.exp(floor))) @ _COSINES.T
    return np.column_stack([cepstra, np.log(np.maximum(energies(frames), np.exp(-50)))])


@kernel
def _remove_offset(samples: Floats, pole: float) -> Floats:
    """Remove the DC offset of `samples` (samples,) with a notch filter at 0 Hz."""
    out = np.empty(len(samples))
    previous = state = 0.0
    for i in range(len(samples)):
        state = samples[i] - previous + pole * state
        previous, out[i] = samples[i], state
    return out


@kernel
def _equalise(terms: Floats, reference: Floats) -> None:
    """Blind equalisation: an LMS filter draws the cepstra towards those of a flat spectrum.

    `terms` (frames, 14) is changed in place; `reference` is (12,).
    """
    bias = np.zeros(len(reference))
    for frame in terms:
        step = 0.0087890625 * min(max(frame[-1] - 211 / 64, 0.0), 1.0)
        for i in range(len(reference)):
            frame[i] -= bias[i]
            bias[i] += step * (frame[i] - reference[i])
