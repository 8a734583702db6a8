"""Linear prediction: of the waveform, and perceptual (Hermansky, 1990) from the outputs of a mel filter bank."""

import numpy as np

from hkutools.arrays import Floats


def waveform_prediction(frames: Floats, base: str, order: int, count: int) -> Floats:
    """LPC or LPREFC (frames, order), or LPCEPSTRA (frames, count), from windowed `frames` (frames, samples)."""
    samples = np.pad(frames.astype(np.float64), ((0, 0), (0, order)))
    length = frames.shape[1]
    lagged = [np.einsum("ij,ij->i", samples[:, :length], samples[:, lag : lag + length]) for lag in range(order + 1)]
    autocorrelation = np.array(lagged)
    autocorrelation[0, autocorrelation[0] == 0] = 1  # digital silence predicts nothing
    predictor, reflections, error = _levinson(autocorrelation)
    if base == "LPCEPSTRA":
        return _cepstra(predictor, error, count)[:, :-1]
    return predictor[1:].T if base == "LPC" else reflections.T


def plp_cepstra(bank: Floats, centres: Floats, power: float, order: int, count: int) -> Floats:
    """c1 to c`count` and then c0, for `bank` (frames, channels) with its `centres` in Hz."""
    squared = centres**2
    equal_loudness = (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
    loudness = (np.maximum(bank, 1) * equal_loudness) ** power
    # The end channels are repeated, to stand for 0 Hz and for half the sample rate.
    autocorrelation = np.fft.irfft(np.pad(loudness, ((0, 0), (1, 1)), "edge"))[:, : order + 1].T
    predictor, _, error = _levinson(np.ascontiguousarray(autocorrelation))
    return _cepstra(predictor, error, count)


def _cepstra(predictor: Floats, error: Floats, count: int) -> Floats:
    """c1 to c`count` and then c0 of all-pole models, (frames, count + 1)."""
    order = len(predictor) - 1
    cepstra = np.zeros((count + 1, len(error)))
    predictor = np.pad(predictor, ((0, max(count - order, 0)), (0, 0)))
    for n in range(1, count + 1):
        # Young et al. (2009), section 5.3.
        earlier = np.arange(1, n)[:, None] * cepstra[: n - 1] * predictor[n - 1 : 0 : -1]
        cepstra[n - 1] = -predictor[n] - earlier.sum(axis=0) / n
    cepstra[count] = np.log(error)
    return cepstra.T


def _levinson(autocorrelation: Floats) -> tuple[Floats, Floats, Floats]:
    """The polynomials (order + 1, frames), reflection coefficients (order, frames) and residual energies."""
    predictor = np.zeros_like(autocorrelation)
    predictor[0] = 1
    reflections = np.zeros_like(autocorrelation[1:])
    error = autocorrelation[0].copy()
    for n in range(1, len(autocorrelation)):
        reflection = -(predictor[:n] * autocorrelation[n:0:-1]).sum(axis=0) / error
        predictor[1 : n + 1] += reflection * predictor[n - 1 :: -1]
        error *= 1 - reflection**2
        reflections[n - 1] = -reflection  # HTK's sign
    return predictor, reflections, error
