import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import packed
import pytest
import soundfile
import tiny_corpus

import hkutools
from hkutools.recogniser.bundle import acoustic_scale
from hkutools.recogniser.bundle.contents import holding, open_bundle

RELEASED = tiny_corpus.ROOT / "tests/data/released"


@pytest.mark.parametrize(("ratio", "expected"), [(5, 1), (20, 1), (51, 1 / 3), (102, 1 / 6)])
def test_the_measure_follows_the_distance_of_speech_from_silence(ratio, expected):
    """Between unit Gaussians that lie d apart, the median log-likelihood ratio is d * d / 2."""
    bundle = open_bundle(RELEASED / "recogniser-1")
    hmms = bundle.system.hmms
    silent = np.isin(hmms.component_state, hmms.hmms[hmms.logical["sil"]].states)
    means = np.zeros_like(hmms.means)
    means[hmms.component_mean[~silent], 0] = np.sqrt(2 * ratio)
    holding(bundle.system, hmms=replace(hmms, means=means, variances=np.ones_like(hmms.variances)))
    assert acoustic_scale.measure(bundle) == pytest.approx(expected, rel=0.1)


def test_version_1_gets_its_old_values():
    plain, network = open_bundle(RELEASED / "recogniser-1"), open_bundle(RELEASED / "task-0.2.0/bottleneck.zip")
    assert acoustic_scale.alignment_scale(plain, 16) == acoustic_scale.speech_check_scale(plain) == 1
    assert [acoustic_scale.alignment_scale(network, states) for states in (3, 16)] == [1 / 3, 1 / 6]
    assert acoustic_scale.speech_check_scale(network) == 1 / 6


def test_only_a_stored_scale_raises_the_version(words, run):
    def stored(*option):
        run("pack", "-o", "new", *packed.WORDS.split(), *option)
        manifest = json.loads(Path("new/recogniser.json").read_text())
        return manifest["version"], manifest.get("acoustic_scale")

    assert stored() == stored("--acoustic-scale", "1") == (1, None)
    assert stored("--acoustic-scale", "auto") == (1, None) and acoustic_scale.measure(open_bundle("rec")) < 1
    assert stored("--acoustic-scale", "0.25") == (2, 0.25)
    assert acoustic_scale.alignment_scale(open_bundle("new"), 3) == 0.25
    for bad in ("0", "nan", "sharp"):
        run("pack", "-o", "new", *packed.WORDS.split(), "--acoustic-scale", bad, status=2)


def test_a_recogniser_of_version_2_still_works(tmp_path):
    soundfile.write(tmp_path / "a.wav", packed.say_words(["up", "high", "down"]), 8000, "PCM_16")
    listener = hkutools.load(RELEASED / "recogniser-2.zip")
    assert [word.name for word in listener.transcribe(*soundfile.read(tmp_path / "a.wav"))] == ["up", "high", "down"]
