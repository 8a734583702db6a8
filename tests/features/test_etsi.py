from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter, resample_poly
from signals import buzz

from hkutools.errors import HkuError
from hkutools.features.front_ends.etsi import FLAT_CEPSTRUM, advanced_terms
from hkutools.features.front_ends.etsi_waveform import emphasise_pulses
from hkutools.features.front_ends.etsi_wiener import denoise
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.script import Source

DATA = Path(__file__).parents[1] / "data" / "features"
EDGES = [2, 4, 6, 8, 11, 13, 16, 19, 22, 26, 30, 34, 38, 43, 48, 54, 60, 66, 73, 81, 89, 97, 107, 117, 128]


def features(samples, front_end="ETSI_ADVANCED", rate=8000, **keys):
    reader = FeatureReader(Config.of(FRONTEND=front_end, **keys))
    return reader.convert(Audio(samples.astype(np.float32), 1e7 / rate), Source("a.wav", "a.wav")).data


@pytest.mark.parametrize("exponent", [1, 2])
def test_basic_against_the_equations_for_one_frame(exponent):
    signal = lfilter([1, -1], [1, -0.999], buzz())
    frame = slice(80 * 30, 80 * 30 + 200)
    spectrum = abs(np.fft.fft(lfilter([1, -0.97], 1, signal)[frame] * np.hamming(200), 256)) ** exponent
    bank = [
        sum(spectrum[i] * (i - left + 1) / (centre - left + 1) for i in range(left, centre + 1))
        + sum(spectrum[i] * (1 - (i - centre) / (right - centre + 1)) for i in range(centre + 1, right + 1))
        for left, centre, right in zip(EDGES, EDGES[1:], EDGES[2:], strict=False)
    ]
    cepstra = [np.log(bank) @ np.cos(np.pi * i * (np.arange(23) + 0.5) / 23) for i in [*range(1, 13), 0]]
    found = features(buzz(), "ETSI_BASIC", USEPOWER=exponent == 2)
    assert len(found) == (4000 - 200) // 80 + 1
    np.testing.assert_allclose(found[30], [*cepstra, np.log(signal[frame] @ signal[frame])], atol=1e-4)


def test_the_flat_cepstrum_is_the_standards():
    np.testing.assert_allclose(FLAT_CEPSTRUM[[0, 1, 2, 11]], [-6.618909, 0.198269, -0.740308, -0.114905], atol=1e-5)


def test_the_wiener_filter_lowers_noise_and_keeps_the_signal():
    noisy, clean = (buzz(2, noise=noise, lead=0.5) - 25.0 for noise in (30, 0))
    out = denoise(noisy)[0]
    assert len(out) == len(noisy) - 320
    assert out[4000:7500].std() < 0.2 * noisy[4000:7500].std()
    assert (out - clean[:-320])[8500:10000].std() < 0.2 * clean[8500:10000].std()


def test_waveform_processing_follows_the_pitch_pulses():
    frame = np.full(200, 10.0)
    frame[[30, 90, 150]] = 900
    gain = emphasise_pulses(frame[None].copy())[0] / frame
    assert set(gain.round(6)) == {0.8, 1.0, 1.2}
    assert (gain[[30, 60, 90, 120, 150]] > 1.1).all() and (gain[[78, 138]] < 0.9).all()


def test_blind_equalisation_removes_a_channel():
    noise = np.random.default_rng(0).normal(0, 1000, 80000)
    tilted = lfilter([1, 0.8], 1, noise)
    gaps = [
        abs(features(noise, name)[-200:, 0].mean() - features(tilted, name)[-200:, 0].mean())
        for name in ("ETSI_ADVANCED", "ETSI_BASIC")
    ]
    assert gaps[0] < 0.05 * gaps[1]


def test_speech_flags_and_leading_zeros():
    samples = buzz(2, lead=0.6).astype(float)
    terms, speech = advanced_terms(samples)
    assert len(terms) == 200 - 6
    assert not speech[70:100].any() and speech[120:].all()
    late, late_speech = advanced_terms(np.append(np.zeros(240), samples))
    assert not late[:3].any() and not late_speech[:3].any() and np.array_equal(late[3:], terms)


def test_server_stage_and_frame_dropping():
    samples = buzz(2, lead=0.6)
    terms, speech = advanced_terms(samples.astype(float))
    statics = np.column_stack([terms[:, :12], 0.6 * terms[:, 12] / 23 + 0.4 * terms[:, 13]])
    velocity = np.array([-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1])
    acceleration = np.array([1, 0.25, -0.285714, -0.607143, -0.714286, -0.607143, -0.285714, 0.25, 1])
    served = features(samples, ETSISERVER=True)
    around = statics[116:125]
    np.testing.assert_allclose(served[120], [*statics[120], *velocity @ around, *acceleration @ around], atol=1e-3)
    assert np.array_equal(features(samples, ETSISERVER=True, ETSIDROPFRAMES=True), served[speech])
    dropped = features(samples, ETSIDROPFRAMES=True, TARGETKIND="MFCC_0_D_Z")
    assert len(dropped) == speech.sum() and abs(dropped[:, :13].mean(axis=0)).max() < 1e-3


def test_other_rates_and_short_audio():
    narrow = features(buzz(), "ETSI_BASIC")
    wide = features(resample_poly(buzz().astype(float), 2, 1), "ETSI_BASIC", 16000)
    assert wide.shape == narrow.shape and abs(wide - narrow)[:, -1].max() < 0.2
    with pytest.raises(HkuError, match="at 6000 Hz"):
        features(buzz(), rate=6000)
    with pytest.raises(HkuError, match="too short: 559 samples"):
        features(buzz()[:559])


def test_a_key_that_disagrees_with_the_standard_is_named(caplog):
    features(buzz(), TARGETKIND="MFCC_0", NUMCHANS=23, USEPOWER=True, CEPLIFTER=22)
    (message,) = caplog.messages
    assert "CEPLIFTER = 22: no effect" in message


def test_basic_against_etsis_program():
    expected = np.loadtxt(DATA / "etsi_basic.txt")
    np.testing.assert_allclose(features(buzz(), "ETSI_BASIC"), expected, rtol=0, atol=3e-4)


def test_advanced_against_etsis_program():
    expected = np.loadtxt(DATA / "etsi_advanced.txt")
    samples = np.append(np.zeros(240), buzz(1.2, lead=0.6, noise=200))
    np.testing.assert_allclose(features(samples), expected[:, :14], rtol=0, atol=2e-3)
    kept = features(samples, ETSIDROPFRAMES=True)
    np.testing.assert_allclose(kept, expected[expected[:, 14] == 1, :14], rtol=0, atol=2e-3)
