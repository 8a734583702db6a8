import numpy as np
import pytest
from scipy.signal import resample_poly

from hkutools.errors import HkuError
from hkutools.features.resampling import resample


def tones(frequencies, rate, count):
    return sum(np.sin(2 * np.pi * hertz * np.arange(count) / rate + hertz) for hertz in frequencies)


@pytest.mark.parametrize(("rate", "new_rate"), [(16000, 8000), (44100, 8000), (8000, 22050), (19, 20)])
def test_tones_in_the_band_stay_and_those_above_it_go(rate, new_rate):
    kept = np.array([0.03, 0.2, 0.44]) * min(rate, new_rate)
    above = [0.56 * new_rate] if new_rate < rate else []
    samples = tones([*kept, *above], rate, 300_000)  # more than one block
    found = resample(samples, rate, new_rate)
    assert found.dtype == np.float64 and len(found) == len(resample_poly(samples, new_rate, rate))
    np.testing.assert_allclose(found[100:-100], tones(kept, new_rate, len(found))[100:-100], atol=2e-3)


@pytest.mark.parametrize("count", [0, 1, 7])
def test_a_few_whole_numbers(count):
    assert len(resample(np.ones(count, np.int16), 8000, 16000)) == 2 * count


def test_an_absurd_rate_is_refused():
    with pytest.raises(HkuError, match="from 1 to 16000 Hz"):
        resample(np.ones(9), 1, 16000)
