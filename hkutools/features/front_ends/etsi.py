"""The 8 kHz front-ends of ETSI ES 201 108 (basic) and ES 202 050 (advanced)."""

from fractions import Fraction

import numpy as np

from hkutools.arrays import Bools, Floats
from hkutools.errors import HkuError
from hkutools.features import front_end as base
from hkutools.features.analysis.spectrum import CHUNK, band_sums, cosines, energies, frames_of, windowed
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
    **base.NEUTRAL,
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
    """(bins, channels). The triangles reach zero one bin beyond their neighbours' centres."""
    edges = triangle_bins(64, CHANNELS + 2, FFT_SIZE)
    left, centre, right, bins = edges[:-2], edges[1:-1], edges[2:], np.arange(FFT_SIZE // 2 + 1)[:, None]
    return np.maximum(
        np.minimum((bins - left + 1) / (centre - left + 1), 1 - (bins - centre) / (right - centre + 1)), 0
    )


_FILTERS = _mel_filters()
_COSINES = cosines(CEPSTRA, CHANNELS)
FLAT_CEPSTRUM = _COSINES[:CEPSTRA] @ np.log(_FILTERS.sum(axis=0))


class BasicFrontEnd:
    """ETSI ES 201 108."""

    def __init__(self, config: Config, target: Kind) -> None:
        self.kind = base.static_kind(target, "ETSI_BASIC", ("MFCC",))
        base.warn_of_fixed(config, "ETSI_BASIC", {**_STANDARD, "PREEMCOEF": 0.97})
        self.use_power = config.flag("USEPOWER", False)

    def cepstral_matrix(self) -> Floats:
        """(cepstra, channels): from log filter-bank outputs to c1, ..., cN, c0."""
        return _COSINES.copy()

    def analyse(self, audio: Audio) -> tuple[Features, None]:
        """The statics. Every frame is kept."""
        samples = _at_8_khz(audio)
        base.require_samples(len(samples), FRAME)
        signal = _remove_offset(samples, 0.999)
        frames, before = _frames_and_predecessors(signal)
        window = np.hamming(FRAME)
        chunks = [
            _terms(frames[i : i + CHUNK], before[i : i + CHUNK], 0.97, window, self.use_power, -50)
            for i in range(0, len(frames), CHUNK)
        ]
        return _select(np.concatenate(chunks), self.kind), None


class AdvancedFrontEnd:
    """ETSI ES 202 050, with its server stage if ETSISERVER is set."""

    def __init__(self, config: Config, target: Kind) -> None:
        self.kind = base.static_kind(target, "ETSI_ADVANCED", ("MFCC",))
        self.server = config.flag("ETSISERVER", False)
        self.drop = config.flag("ETSIDROPFRAMES", False)
        fixed = {key: value for key, value in _STANDARD.items() if not key.startswith("ETSI")}
        base.warn_of_fixed(config, "ETSI_ADVANCED", {**fixed, "PREEMCOEF": 0.9, "USEPOWER": True})
        if self.server and self.kind != Kind.parse("MFCC_E"):
            raise HkuError(f"ETSISERVER merges c0 into the energy, so it cannot make {target}; use MFCC_E_D_A")

    def cepstral_matrix(self) -> Floats:
        """(cepstra, channels): from log filter-bank outputs to c1, ..., cN, c0."""
        return _COSINES.copy()

    def analyse(self, audio: Audio) -> tuple[Features, Bools | None]:
        """The statics, and with ETSIDROPFRAMES which frames are speech."""
        terms, speech = advanced_terms(_at_8_khz(audio))
        if self.server:
            terms[:, -1] = 0.6 * terms[:, -2] / CHANNELS + 0.4 * terms[:, -1]
        return _select(terms, self.kind), speech if self.drop else None


def advanced_terms(samples: Floats) -> tuple[Floats, Bools]:
    """c1 to c12, c0 and the log energy of each frame of 8 kHz audio, and whether it is speech."""
    base.require_samples(len(samples), (DELAY + 1) * BLOCK)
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


def _at_8_khz(audio: Audio) -> Floats:
    samples = audio.samples.astype(np.float64)
    ratio = Fraction(RATE / audio.rate).limit_denominator(1000)
    if ratio == 1 or not len(samples):
        return samples
    if ratio > 1:
        raise HkuError(f"the ETSI front-ends need audio at {RATE} Hz or more, and this is at {audio.rate:g} Hz")
    from scipy.signal import resample_poly

    return np.ascontiguousarray(resample_poly(samples, ratio.numerator, ratio.denominator))


def _frames_and_predecessors(signal: Floats) -> tuple[Floats, Floats]:
    frames = frames_of(np.append(0.0, signal), FRAME + 1, BLOCK)
    return frames[:, 1:], frames[:, 0]


def _terms(frames: Floats, before: Floats, emphasis: float, window: Floats, power: bool, floor: float) -> Floats:
    """c1 to c12, c0 and the log energy. `before` is the sample that precedes each frame."""
    emphasised = np.empty(frames.shape)
    emphasised[:, 0], emphasised[:, 1:] = before, frames[:, :-1]
    emphasised *= -emphasis
    emphasised += frames
    bank = band_sums(windowed(emphasised, window, FFT_SIZE), _FILTERS, power)
    cepstra = np.log(np.maximum(bank, np.exp(floor))) @ _COSINES.T
    return np.column_stack([cepstra, np.log(np.maximum(energies(frames), np.exp(-50)))])


def _select(terms: Floats, kind: Kind) -> Features:
    wanted = [True] * CEPSTRA + [kind.has("0"), kind.has("E")]
    return Features(np.ascontiguousarray(terms[:, wanted], np.float32), kind, FRAME_PERIOD)


@kernel
def _remove_offset(samples: Floats, pole: float) -> Floats:
    """`samples` (samples,) through a notch filter at 0 Hz."""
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
