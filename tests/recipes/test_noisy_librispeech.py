"""recipes/librispeech/prepare.py --noisy, on a made-up LibriSpeech and made-up noises."""

import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from data_folders import load, paths, save
from tiny_corpus import ROOT, environment

from hkutools.data.corpora.recorded_noise import NOISES

pytestmark = pytest.mark.slow

RATE = 16000
TIME = np.arange(20 * RATE) / RATE


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Each recorded noise is a rising tone in a band of its own, so its pitch says where a stretch came from."""
    root = tmp_path_factory.mktemp("corpora")
    for part, speakers in (("train-clean-5", [19, 26]), ("test-clean", range(95, 107))):
        for speaker in speakers:
            chapter = root / "LibriSpeech" / part / str(speaker) / "7"
            names = [f"{speaker}-7-{number:04d}" for number in range(15)]
            for name in names:
                save(chapter / f"{name}.flac", 0.1 * np.sin(2 * np.pi * 300 * TIME[: RATE // 2]), RATE)
            (chapter / f"{speaker}-7.trans.txt").write_text("".join(f"{name} SO\n" for name in names))
    for band, name in enumerate(NOISES):
        sweep = 0.3 * np.sin(2 * np.pi * (500 + 1000 * band + 25 * TIME) * TIME)
        save(root / f"blanket/data/resources/sounds/{name}.ogg", sweep, RATE, format="WAV")
    command = [sys.executable, ROOT / "recipes/librispeech/prepare.py", root / "data", "--noisy", "--corpora", root]
    subprocess.run(command, env=environment(), check=True)
    return root / "data"


def added(data, name):
    """The SNR, and the noise's pitch less 500 Hz, of each noisy utterance."""
    speech = load(paths(data / "test/clean.scp")[0])
    noises = [load(path) - speech for path in paths(data / f"{name}.scp") if path.suffix == ".wav"]
    snrs = np.array([10 * np.log10(speech.var() / noise.var()) for noise in noises])
    return snrs, np.array([2 * np.abs(np.fft.rfft(noise)).argmax() - 500 for noise in noises])


def test_a_fifth_of_training_is_clean_and_the_snrs_are_in_their_ranges(data):
    conditions = Counter(line.split()[1] for line in (data / "train.conditions").read_text().splitlines())
    assert conditions == dict.fromkeys(["clean", "babble", "rain", "waves", "boat"], 6)
    assert all(path.suffix == ".flac" for path in paths(data / "train_clean.scp"))
    for name, count, lowest in (("train", 24, 10), ("dev", 160, 5), ("test/seen", 20, 5), ("test/unseen", 20, 5)):
        snrs = added(data, name)[0]
        # The active level of so short a tone is half a decibel over its mean power.
        assert len(snrs) == count and lowest - 0.7 < snrs.min() < lowest + 2 and lowest + 7 < snrs.max() < lowest + 10


def test_the_parts_share_no_stretch_of_noise(data):
    for name, start, end in (("train", 0, 550), ("test/seen", 750, 1000)):
        pitches = added(data, name)[1]
        bands, places = np.divmod(pitches[pitches > 0], 1000)  # babble is at the speech's 300 Hz
        assert set(bands) == {0, 1, 2} and start <= places.min() and places.max() <= end
    assert set(added(data, "test/unseen")[1] // 1000) == {3, 4, 5, 6}
    assert not set((data / "dev.conditions").read_text().split()) & set(NOISES[3:])
