"""Noise reduction in the ETSI advanced front end (ES 202 050): a two-stage, mel-warped Wiener filter.

A block is 10 ms of samples. The gains apply to spectral magnitudes, not to powers.
"""

import math

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.features.analysis.spectrum import CHUNK, band_sums, frames_of, windowed
from hkutools.runtime.compiled.jit import fast_kernel, kernel

RATE, BLOCK, FRAME, FFT_SIZE = 8000, 80, 200, 256  # in Hz; then the frame shift, frame length and FFT size in samples
BINS, BANDS, HALF_TAPS = 65, 25, 8  # spectral bins, mel bands, and FIR taps on each side of the centre
LOOK_BACK, LOOK_AHEAD = 20, 2  # in samples, and in blocks
NOISE_FLOOR = math.exp(-10)


def triangle_bins(low: float, count: int, size: int) -> Ints:
    """Return the FFT bins of `count` frequencies from `low` to 4 kHz, equally spaced in mel."""
    hertz = np.geomspace(700 + low, 700 + RATE / 2, count) - 700
    return np.floor(hertz * size / RATE + 0.5).astype(np.int64)


def _band_matrices() -> tuple[Floats, Floats]:
    """Build the matrices from bin gains to mel-band gains, and from those to FIR taps (the mel-warped IDCT)."""
    centres, bins = triangle_bins(0, BANDS, FFT_SIZE // 2), np.arange(BINS)
    triangles = np.array([np.interp(bins, centres, peak) for peak in np.eye(BANDS)])
    triangles /= triangles.sum(axis=1, keepdims=True)
    frequencies = triangles @ bins / (FFT_SIZE // 2)
    frequencies[[0, -1]] = 0, 0.5
    padded = np.pad(frequencies, 1, "edge")
    lags = np.arange(-HALF_TAPS, HALF_TAPS + 1)
    window = 0.5 + 0.5 * np.cos(2 * np.pi * lags / len(lags))
    return triangles.T, (padded[2:] - padded[:-2])[:, None] * np.cos(2 * np.pi * np.outer(frequencies, lags)) * window


_TO_BANDS, _TO_TAPS = _band_matrices()
# The mean of each pair of bins; the last bin stands alone.
_HALVED = np.repeat(np.diag([0.5] * (BINS - 1) + [1.0]), 2, axis=0)[:-1]
_WINDOW = 0.5 - 0.5 * np.cos(2 * np.pi * (np.arange(FRAME) + 0.5) / FRAME)


def denoise(samples: Floats) -> tuple[Floats, Floats, Bools]:
    """Apply both Wiener stages to at least five whole blocks of samples. The result is four blocks shorter.

    Also returns, for each block of the first stage, the VAD's three measures and
    whether the block's energy has been high for a while.
    """
    power, smooth = _spectra(samples)
    speech, voiced = _energy_vad(samples[: len(power) * BLOCK].reshape(-1, BLOCK))
    gains, clean_level = _wiener_gains(power, smooth, _first_stage_noise(smooth, speech))
    bands = gains @ _TO_BANDS
    low = bands[:, 1:4].mean(axis=1)
    measures = [bands.sum(axis=1) ** 2 - 3, 0.75 * low + 0.25 * np.append(0, low[:-1]), gains[:, :-1].var(axis=1)]
    samples = _filter_blocks(np.append(np.zeros(HALF_TAPS), samples), bands @ _TO_TAPS)

    power, smooth = _spectra(samples)
    noise = _second_stage_noise(smooth)
    share = _gain_factorisation(clean_level, noise.sum(axis=1))[:, None]
    bands = 1 - share + share * (_wiener_gains(power, smooth, noise)[0] @ _TO_BANDS)
    return _filter_blocks(np.append(np.zeros(HALF_TAPS), samples), bands @ _TO_TAPS), np.array(measures), voiced


def _spectra(samples: Floats) -> tuple[Floats, Floats]:
    """Return each block's power spectrum in 65 bins, and its average with the previous block's."""
    frames = frames_of(np.append(np.zeros(LOOK_BACK), samples), FRAME, BLOCK)[: len(samples) // BLOCK - LOOK_AHEAD]
    power = np.zeros((len(frames) + 1, BINS))
    for i in range(0, len(frames), CHUNK):
        power[i + 1 : i + 1 + CHUNK] = band_sums(windowed(frames[i : i + CHUNK], _WINDOW, FFT_SIZE), _HALVED, True)
    return power[1:], (power[1:] + power[:-1]) / 2


@fast_kernel
def _energy_vad(blocks: Floats) -> tuple[Bools, Bools]:
    """Run the energy VAD that gates the noise estimate, on `blocks` (blocks, BLOCK).

    Returns which blocks are speech, and which end a run of five loud ones; (blocks,) each.
    """
    speech, voiced = np.zeros(len(blocks), np.bool_), np.zeros(len(blocks), np.bool_)
    mean, run, hangover = 0.0, 0, 0
    for b in range(len(blocks)):
        t, total = b + 1, 0.0
        for i in range(BLOCK):
            total += blocks[b, i] ** 2
        energy = 0.5 + 16 * math.log2(1 + total / 64)
        if t < 10 or energy - mean < 20:
            rate = 1 / t if t < 10 else 0.03 if energy < mean else 0.01
            mean = max(80.0, mean + rate * (energy - mean))
        if t > 4 and energy - mean > 15:
            speech[b] = True
            run += 1
        elif t > 4:
            if run > 4:
                hangover = 15
            speech[b] = hangover > 0
            run, hangover = 0, max(hangover - 1, 0)
        voiced[b] = run > 4
    return speech, voiced


@kernel
def _first_stage_noise(smooth: Floats, speech: Bools) -> Floats:
    """Estimate the first stage's noise spectrum: a running mean of the magnitude, frozen during speech.

    The power `smooth` and the result are (blocks, BINS); `speech` is (blocks,).
    """
    noise = np.full((len(smooth) + 1, BINS), NOISE_FLOOR)
    for b in range(len(smooth)):
        rate = 0.0 if speech[b] else max(1 / (b + 1), 0.01)
        for j in range(BINS):
            noise[b + 1, j] = max((1 - rate) * noise[b, j] + rate * math.sqrt(smooth[b, j]), NOISE_FLOOR)
    return noise[1:]


@kernel
def _second_stage_noise(smooth: Floats) -> Floats:
    """Estimate the second stage's noise spectrum, which is updated in every block and falls faster than it rises.

    The power `smooth` and the resulting magnitude are (blocks, BINS).
    """
    noise = np.full((len(smooth) + 1, BINS), NOISE_FLOOR)
    for b in range(len(smooth)):
        for j in range(BINS):
            level, power = noise[b, j] ** 2, smooth[b, j]
            if b < 10:
                level += (power - level) / (b + 1)
            else:
                level *= 0.9 + 0.1 * power / (power + level) * (1 + level / (level + 0.1 * power))
            noise[b + 1, j] = max(math.sqrt(level), NOISE_FLOOR)
    return noise[1:]


@kernel
def _wiener_gains(power: Floats, smooth: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Compute decision-directed Wiener gains (blocks, bins), and the summed magnitude of each filtered block.

    All three arguments are (blocks, BINS).
    """
    gains, level, clean = np.empty(power.shape), np.empty(len(power)), np.zeros(BINS)
    for b in range(len(power)):
        for j in range(BINS):
            ratio = math.sqrt(smooth[b, j]) / noise[b, j]
            prior = 0.98 * clean[j] / noise[b, j] + 0.02 * max(ratio - 1, 0.0)
            refined = max(prior / (1 + prior) * ratio, 0.079432823)
            gains[b, j] = refined / (1 + refined)
            clean[j] = gains[b, j] * math.sqrt(power[b, j])
        level[b] = clean.sum()
    return gains, level


@kernel
def _gain_factorisation(clean: Floats, noise: Floats) -> Floats:
    """Gain factorisation: how much of the second stage's gain to apply, most where the SNR is lowest.

    `clean` is (blocks + 2,); `noise` and the result are (blocks,).
    """
    shares = np.empty(len(noise))
    low, share = 0.0, 0.8
    for b in range(len(noise)):
        t, ratio = b + 1, clean[b] * clean[b + 1] * clean[b + 2] / noise[b] ** 3
        snr = 20 / 3 * math.log10(max(ratio, 1e-5))
        if t < 10 or snr - low < 10:
            low += (1 / t if t < 10 else 0.05 if snr < low else 0.01) * (snr - low)
        if clean[b + 2] > 100:
            share = min(share + 0.15, 0.8) if snr < low + 3.5 else max(share - 0.3, 0.1)
        shares[b] = share
    return shares


@fast_kernel
def _filter_blocks(padded: Floats, taps: Floats) -> Floats:
    """Convolve each block with its own symmetric FIR filter. `padded` starts HALF_TAPS samples early.

    `taps` is (blocks, 2 * HALF_TAPS + 1), and the result (blocks * BLOCK,).
    """
    out = np.zeros((len(taps), BLOCK))
    for b in range(len(taps)):
        row = out[b]
        for k in range(2 * HALF_TAPS + 1):
            tap, shifted = taps[b, k], padded[b * BLOCK + k :]
            for i in range(BLOCK):
                row[i] += tap * shifted[i]
    return out.reshape(-1)
