import numpy as np
import pytest
from data_folders import load, save
from scipy.signal import lfilter

from hkutools.data.augment.perturb import with_warped_formants

RATE = 8000


def saved(path, samples):
    save(path, samples)
    return path


def spectrum(samples):
    return np.abs(np.fft.rfft(samples * np.hanning(len(samples)))) ** 2, np.fft.rfftfreq(len(samples), 1 / RATE)


def strongest(samples):
    power, hertz = spectrum(samples)
    return hertz[power.argmax()]


def vowel(formant, pitch=100):
    pulses = (np.arange(RATE) % (RATE // pitch) == 0).astype(float)
    pole = 0.9 * np.exp(2j * np.pi * formant / RATE)
    return lfilter([2000], np.poly([pole, pole.conjugate()]).real, pulses)


@pytest.fixture
def perturbed(run, tmp_path):
    def perturbed(samples, *options):
        run("add-noise", saved(tmp_path / "a.wav", np.rint(samples).astype(np.int16)), "--snr=clean", "-M.", *options)
        return load("noisy/a.wav")

    return perturbed


@pytest.mark.parametrize("speed", [0.8, 1.1])
def test_speed_scales_a_tones_frequency_and_length(perturbed, speed):
    result = perturbed(3000 * np.sin(2 * np.pi * 500 * np.arange(RATE) / RATE), "--speed", speed)
    assert len(result) == pytest.approx(RATE / speed, abs=1)
    assert strongest(result) == pytest.approx(500 * speed, abs=1)


@pytest.mark.parametrize("warp", [0.8, 1.2])
def test_a_warp_moves_the_formant_and_keeps_pitch_length_and_power(perturbed, warp):
    original = vowel(1500)
    result = perturbed(original, "--warp", warp)
    assert strongest(original) == 1500 and strongest(result) == 1500 * warp
    power, hertz = spectrum(result)
    assert power[np.abs((hertz + 50) % 100 - 50) < 5].sum() > 0.99 * power.sum()
    assert len(result) == len(original) and np.std(result) == pytest.approx(np.std(original), rel=0.03)


@pytest.mark.parametrize("samples", [np.zeros(500), np.ones(1), np.pad(np.ones(3), 2000)])
def test_a_warp_takes_silence_and_clicks(samples):
    result = with_warped_formants(samples, RATE, 1.1)
    assert len(result) == len(samples) and result @ result == pytest.approx(samples @ samples)


def test_reverberation_is_the_convolution_from_the_direct_sound_on(perturbed, tmp_path):
    dry = np.random.default_rng(0).integers(-2000, 2000, 3000)
    response = np.zeros(1000, np.int16)
    response[[40, 640]] = 20000, -10000
    wet = dry - 0.5 * np.pad(dry, (600, 0))[:3000]
    result = perturbed(dry, "--reverb", saved(tmp_path / "room.wav", response))
    assert np.abs(result - wet * np.linalg.norm(dry) / np.linalg.norm(wet)).max() <= 0.501
    assert (perturbed(dry, "--reverb", "none") == dry).all()


def test_each_file_draws_its_own_speed_and_the_twin_has_it_too(run, tmp_path):
    files = [saved(tmp_path / f"{number}.wav", vowel(900).astype(np.int16)) for number in range(12)]
    noise = saved(tmp_path / "hiss.wav", np.random.default_rng(0).integers(-99, 99, 9000).astype(np.int16))
    run("add-noise", *files, "--noise", noise, "--snr", 10, "--speed", "0.8,1.25", "-M", "out")
    pairs = [(load(f"out/clean/{number}.wav"), load(f"out/noisy/{number}.wav")) for number in range(12)]
    assert {len(twin) for twin, _ in pairs} == {6400, 10000}
    assert all(np.var(twin) / np.var(noisy - twin) == pytest.approx(10, rel=0.1) for twin, noisy in pairs)


def test_bad_perturbations_are_refused(run, tmp_path):
    silent = saved(tmp_path / "silent.wav", np.zeros(9, np.int16))
    usual = ("add-noise", silent, "--snr", "clean", "-M", "out")
    assert "0.5" in run(*usual, "--speed", "0.1", status=2).err
    assert "expected a list" in run(*usual, "--warp", ",", status=2).err
    assert "silent.wav: this impulse response is silent" in run(*usual, "--reverb", silent, status=1).err
