"""New versions of an utterance have the noise and the pace that were asked for, and keep their states."""

import numpy as np
import pytest

from hkutools.training.tandem.augmentation import Augmenter, Utterance, warping_matrix

IS_PAUSE = np.array([True, False])


def utterance(exponent):
    """A flat spectrum, 90 dB above its pauses."""
    states = np.repeat([0, 1, 0], [150, 100, 150])
    return Utterance(np.tile(states[:, None] * np.log(1e9) * exponent / 2, 8).astype(np.float32), states)


@pytest.mark.parametrize("exponent", [1, 2])
def test_noise_is_added_at_the_ratio_to_the_speech(exponent):
    augmenter, rng = Augmenter([utterance(exponent)], IS_PAUSE, (12, 12), exponent), np.random.default_rng(0)
    ratios, lengths = [], set()
    for _ in range(100):
        bands, states = augmenter.augmented(0, rng)
        assert len(bands) == len(states) and bands.dtype == np.float32
        powers = np.exp(bands.astype(float) * 2 / exponent)
        ratios.append(10 * np.log10(powers[states == 1].mean() / powers[states == 0].mean()))
        lengths.add(len(states))
    quiet = np.array(ratios) > 80
    # The noise swells and fades, and babble has the same pauses, so only the median is near.
    assert 10 < quiet.sum() < 30 and np.median(np.array(ratios)[~quiet]) == pytest.approx(12.3, abs=1)
    assert 320 <= min(lengths) < 340 and 450 < max(lengths) <= 471


def test_speech_without_pauses_gets_babble_and_one_frame_is_enough():
    alone = Utterance(np.zeros((1, 8), np.float32), np.ones(1, int))
    augmenter, rng = Augmenter([alone], IS_PAUSE, (0, 0)), np.random.default_rng(0)
    levels = {round(float(np.exp(augmenter.augmented(0, rng).bands).mean()), 2) for _ in range(30)}
    assert levels == {1.0, 2.0}


def test_shifting_moves_a_peak_and_keeps_its_height():
    places = (np.arange(40) + 0.5) / 40

    def peak(at):
        return np.exp(-(((at - 0.5) / 0.08) ** 2))

    np.testing.assert_allclose(warping_matrix(40, 0), np.eye(40), atol=1e-6)
    np.testing.assert_allclose(
        peak(places) @ warping_matrix(40, 0.04), peak(places - 0.04 * np.sqrt(places)), atol=1e-3
    )
