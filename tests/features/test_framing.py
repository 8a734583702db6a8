import numpy as np
import pytest

from hkutools.features.analysis import fourier
from hkutools.features.analysis.framing import Framing, dithered
from hkutools.features.analysis.spectrum import CHUNK

SHAPES = [(16, 3, 32), (200, 80, 256), (400, 160, 512), (512, 700, 512), (1102, 441, 2048)]


def made(length, step, size, zero_mean, frames=37):
    """A framing, and noise with an offset and a stretch of digital silence."""
    samples = np.random.default_rng(size).normal(300, 1000, length + (frames - 1) * step).astype(np.float32)
    samples[2 * step : 2 * step + length] = 0
    return Framing(np.hamming(length).astype(np.float32), step, size, 0.97, zero_mean), samples


@pytest.mark.parametrize(("length", "step", "size"), SHAPES)
def test_the_kernel_gives_the_fourier_transform_of_each_frame(length, step, size):
    layout, samples = made(length, step, size, zero_mean=False)
    found = np.empty((37, size // 2 + 1), np.float32)
    fourier.spectra(fourier.plan_for(layout.window, size), samples, step, 0.97, np.zeros(37, np.float32), False, found)
    waves = np.exp(-2j * np.pi / size * np.outer(np.arange(length), np.arange(size // 2 + 1)))
    for t, spectrum in enumerate(found):
        frame = samples[t * step : t * step + length].astype(float)
        emphasised = frame - 0.97 * np.append(frame[0], frame[:-1])
        assert spectrum == pytest.approx(abs(emphasised * layout.window @ waves) / size, abs=1e-3)


@pytest.mark.parametrize("power", [False, True])
@pytest.mark.parametrize("zero_mean", [False, True])
@pytest.mark.parametrize("frames", [1, 15, 16, 37])
@pytest.mark.parametrize("shape", [*SHAPES, (200, 80, 300), (10, 5, 16)])
def test_spectra_agree_with_numpys_in_double_precision(shape, frames, zero_mean, power):
    layout, samples = made(*shape, zero_mean, frames)
    expected = abs(np.fft.rfft(layout.frames(samples).astype(float))) / layout.size
    found = layout.spectra(samples, power)
    np.testing.assert_allclose(np.sqrt(found) if power else found, expected, atol=1e-3)


@pytest.mark.parametrize("frames", [1, CHUNK, CHUNK + 1, 2 * CHUNK + 5])
def test_the_chunks_hold_every_frame_once(frames):
    layout, samples = made(20, 7, 32, False, frames)
    parts = [layout.raw_frames(part) for part in layout.chunks(samples)]
    assert np.array_equal(np.concatenate(parts), layout.raw_frames(samples))


@pytest.mark.parametrize("count", [1, 1024, 5000, (1 << 20) + 1])
def test_dither_is_the_start_of_one_sequence(count):
    expected = np.random.default_rng(0).uniform(-2, 2, count).astype(np.float32)
    assert np.array_equal(dithered(np.zeros(count, np.float32), 2.0), expected)
