"""The neural speech detector, its training, and the amplifying of very quiet audio. All speech here is synthetic."""

import numpy as np
import pytest
from scipy.signal import lfilter, resample_poly

from hkutools.features.level import amplified_if_quiet
from hkutools.features.vad import network
from hkutools.features.vad.endpointer import Segment
from hkutools.formats.labels.timed_words import TimedWord
from hkutools.recogniser.transcribe import speech_filter
from hkutools.recogniser.transcribe.speech_filter import SpeechFilter
from hkutools.training.vad import optimisation

RATE = 8000
TIMES = np.arange(6 * RATE) / RATE


def syllables(count=8):
    """Pulses at a gliding pitch through gliding formants, with hiss between them."""
    rng, parts = np.random.default_rng(0), []
    for _ in range(count):
        length = 80 * rng.integers(18, 30)
        cycles = np.cumsum(np.linspace(rng.uniform(120, 150), rng.uniform(95, 115), length)) / RATE
        sound = lfilter([1], [1, -0.9], np.diff(np.floor(cycles), prepend=0) - 0.015)
        for low, high in ((300, 750), (900, 2000), (2300, 2900)):
            state, frames = np.zeros(2), sound.reshape(-1, 80)
            for frame, hertz in zip(frames, np.linspace(*rng.uniform(low, high, 2), len(frames)), strict=True):
                frame[:], state = lfilter([1], [1, -1.92 * np.cos(2 * np.pi * hertz / RATE), 0.96**2], frame, zi=state)
        hiss = np.diff(rng.normal(0, 0.03, 641)) * np.hanning(640)
        parts += [hiss, sound / sound.std() * np.hanning(length) ** 0.5, np.zeros(rng.integers(600))]
    return np.pad(np.concatenate(parts), 2000)


def melody():
    hertz = np.repeat(220 * 2 ** (np.array([0, 4, 7, 5, 2, 9, 7, 0, 12, 11, 7, 4]) / 12), RATE // 2)
    return sum(np.sin(2 * np.pi * k * hertz * TIMES) * np.exp(-(TIMES % 0.5) * (2 + k)) / k for k in range(1, 8))


def typing():
    rng = np.random.default_rng(0)
    click = rng.normal(size=240) * np.exp(-np.arange(240) / 40)
    return np.convolve(rng.random(len(TIMES)) * (rng.random(len(TIMES)) < 8 / RATE), click, "same")


NOT_SPEECH = {
    "melody": melody(),
    "typing": typing(),
    "dialling": (np.sin(2 * np.pi * 770 * TIMES) + np.sin(2 * np.pi * 1336 * TIMES)) * (TIMES % 0.3 < 0.15),
    "gust": np.random.default_rng(0).normal(size=RATE) * np.hanning(RATE),
    "silence": np.zeros(RATE),
}


def speech_times(samples, rate=RATE):
    return SpeechFilter.of(Segment(0, (3000 * samples).astype(np.float32)), rate).times


@pytest.mark.parametrize("name", NOT_SPEECH)
def test_no_speech_is_found_in(name):
    assert not len(speech_times(NOT_SPEECH[name]))


def test_only_words_near_the_speech_are_kept():
    speech = syllables()
    samples = 3000 * np.concatenate([melody(), speech, typing()]).astype(np.float32)
    end = 16 + len(speech) / RATE
    words = [TimedWord("word", start, start + 0.3) for start in (11, 16.5, end - 0.8, end + 4)]
    assert SpeechFilter.of(Segment(10 * RATE, samples), RATE).kept(words) == words[1:3]


@pytest.mark.parametrize(("seconds", "is_speech"), [(1, True), (20, False)])
def test_a_peak_that_passes_in_one_second_is_too_low_for_a_long_clip(monkeypatch, seconds, is_speech):
    log_odds = np.tile([-8.0] * 10 + [2.0] * 6 + [-8.0] * 9, seconds)
    monkeypatch.setattr(speech_filter, "speech_log_odds", lambda *_: log_odds)
    found = SpeechFilter.of(Segment(0, np.zeros(seconds * RATE, np.float32)), RATE, threshold=3.5)
    assert bool(len(found.times)) == is_speech


@pytest.mark.parametrize(("rate", "gain"), [(8000, 1e-4), (16000, 1), (11025, 30)])
def test_the_detector_depends_on_neither_rate_nor_level(rate, gain):
    samples = syllables()
    samples += np.random.default_rng(0).normal(0, 0.03, len(samples))
    usual = network.speech_log_odds(samples.astype(np.float32), RATE)
    other = network.speech_log_odds(gain * resample_poly(samples, rate, RATE).astype(np.float32), rate)
    assert usual.max() > 0 and np.abs(usual[: len(other)] - other[: len(usual)]).mean() < 0.3


@pytest.mark.parametrize("count", [0, 1, 320, 700])
def test_audio_of_next_to_no_length(count):
    assert not len(speech_times(np.ones(count)))


def test_gradients_are_those_of_finite_differences():
    rng = np.random.default_rng(0)
    weights = {name: values.astype(float) for name, values in optimisation.initial_weights(rng).items()}
    labels = (rng.random((2, 20)) < 0.5).astype(float)
    batch = rng.normal(size=(2, 20, network.N_INPUTS)), labels, np.ones_like(labels)
    loss, gradients = optimisation.loss_and_gradients(weights, *batch)
    for name, values in weights.items():
        change = rng.normal(0, 1e-8, values.shape)
        moved, _ = optimisation.loss_and_gradients(weights | {name: values + change}, *batch)
        assert moved - loss == pytest.approx((gradients[name] * change).sum(), rel=1e-3, abs=1e-14)


def test_only_a_very_quiet_recording_is_amplified():
    def amplified(samples):
        return np.concatenate(list(amplified_if_quiet(np.array_split(samples.astype(np.float32), 7), RATE)))

    speech = syllables()
    np.testing.assert_allclose(amplified(10 * speech), amplified(0.1 * speech), atol=0.1)
    assert np.abs(amplified(10 * speech)).max() > 3000
    for unchanged in np.concatenate([np.tile(speech, 3), 1000 * speech]), np.zeros(RATE):
        assert np.array_equal(amplified(unchanged), unchanged.astype(np.float32))
