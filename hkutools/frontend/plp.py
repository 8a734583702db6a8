"""Perceptual linear prediction (Hermansky, 1990) from the outputs of a mel filter bank."""

from __future__ import annotations

import numpy as np

from hkutools.arrays import Floats


def plp_cepstra(bank: Floats, centres: Floats, power: float, order: int, count: int) -> Floats:
    """c1 to c`count` and then c0, for `bank` (frames, channels) with its `centres` in Hz."""
    squared = centres**2
    equal_loudness = (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
    loudness = (np.maximum(bank, 1) * equal_loudness) ** power
    # The end channels are repeated, to stand for 0 Hz and for half the sample rate.
    autocorrelation = np.fft.irfft(np.pad(loudness, ((0, 0), (1, 1)), "edge"))[:, : order + 1].T
    predictor, error = _levinson(np.ascontiguousarray(autocorrelation))
    cepstra = np.zeros((count + 1, len(bank)))
    predictor = np.pad(predictor, ((0, max(count - order, 0)), (0, 0)))
    for n in range(1, count + 1):
        # Young et al. (2009), section 5.3.
        earlier = np.arange(1, n)[:, None] * cepstra[: n - 1] * predictor[n - 1 : 0 : -1]
        cepstra[n - 1] = -predictor[n] - earlier.sum(axis=0) / n
    cepstra[count] = np.log(error)
    return cepstra.T


def _levinson(autocorrelation: Floats) -> tuple[Floats, Floats]:
    """The prediction polynomials (order + 1, frames) and their residual energies."""
    predictor = np.zeros_like(autocorrelation)
    predictor[0] = 1
    error = autocorrelation[0].copy()
    for n in range(1, len(autocorrelation)):
        reflection = -(predictor[:n] * autocorrelation[n:0:-1]).sum(axis=0) / error
        predictor[1 : n + 1] += reflection * predictor[n - 1 :: -1]
        error *= 1 - reflection**2
    return predictor, error
