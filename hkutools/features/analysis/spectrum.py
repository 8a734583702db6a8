"""Frames, spectra and cosine transforms."""

import numpy as np

from hkutools.arrays import Floats

# Long recordings are analysed this many frames at a time, to stay in the cache.
CHUNK = 512

# glibc hands freed blocks back to the system, and every file's spectra then fault their pages in
# again, which doubles the time. It keeps blocks up to the size of the largest that it has freed.
np.empty(1 << 24, np.uint8)


def frames_of(samples: Floats, length: int, step: int) -> Floats:
    """A view (frames, length) of the whole frames of a contiguous signal."""
    count = (len(samples) - length) // step + 1
    return np.ndarray((count, length), samples.dtype, samples.data, 0, (step * samples.itemsize, samples.itemsize))


def windowed(frames: Floats, window: Floats, size: int) -> Floats:
    """The frames times the window, padded with zeros to `size`."""
    padded = np.empty((len(frames), size), frames.dtype)
    padded[:, : len(window)] = frames
    padded[:, len(window) :] = 0
    # Whole rows multiply faster than parts of rows.
    padded *= np.concatenate([window, np.zeros(size - len(window), window.dtype)])
    return padded


def spectra_of(padded: Floats, power: bool) -> Floats:
    """Magnitude spectra over the frame size, or their squares, for any size and precision. See also fourier.py."""
    # With no norm, numpy transforms single precision in double, at a third of the speed.
    spectra = np.abs(np.fft.rfft(padded, norm="forward"))
    return np.square(spectra, out=spectra) if power else spectra


def filtered(spectra: Floats, filters: Floats, size: int, power: bool) -> Floats:
    """What `spectra_of` gave for frames of `size`, through `filters` (bins, bands) and back at its true scale."""
    sums = spectra @ filters
    sums *= size ** (2 if power else 1)
    return sums


def band_sums(padded: Floats, filters: Floats, power: bool) -> Floats:
    """The magnitude or power spectra of the frames, through `filters` (bins, bands)."""
    return filtered(spectra_of(padded, power), filters, padded.shape[1], power)


def energies(frames: Floats) -> Floats:
    """Each frame's energy, or sum of squares."""
    return np.einsum("ij,ij->i", frames, frames)


def cosines(count: int, channels: int) -> Floats:
    """The unscaled DCT-II (count + 1, channels), in HTK's order: c1 to c`count`, then c0."""
    index = np.append(np.arange(1, count + 1), 0)
    return np.cos(np.pi / channels * np.outer(index, np.arange(channels) + 0.5))


def lifter(count: int, length: int) -> Floats:
    """The cepstral lifter of Juang et al. (1987): weights for c1 to c`count`, then c0."""
    index = np.append(np.arange(1, count + 1), 0)
    return 1 + length / 2 * np.sin(np.pi * index / length) if length > 0 else np.ones(count + 1)
