"""Data that is well formed but useless gets a named cause or a documented fallback, in every command."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from robustness.workbench import COMMANDS, UTTERANCES, checked, contents, succeed, tone

from hkutools.formats.features import read_features

# These read only a script's names, its files' headers, or a mapping's sizes.
BOOKKEEPING = ("subset", "worst-fits", "equal-mixtures")


def taking(pattern):
    return [name for name, line in COMMANDS.items() if re.search(pattern, line) and name not in BOOKKEEPING]


SPEECH = taking(r"train\.scp|stereo\.scp|svm-apply")
ALIGNING = taking(r"(train|stereo)\.scp -?.*train\.mlf")


def change_features(change, utterances=(0,)):
    for path in (Path(f"u{u}.fea") for u in utterances):
        features = read_features(path)
        values = change(features.data).astype(">f4")
        path.write_bytes(struct.pack(">iihH", len(values), 100000, 16, features.kind.code) + values.tobytes())


def change_text(name, pattern, replacement, count=0):
    Path(name).write_text(re.sub(pattern, replacement, Path(name).read_text(), count=count))


def refused(names, cause):
    assert names
    for name in names:
        done = checked(COMMANDS[name])
        assert done.status == 1 and cause in done.err and not contents("out"), (name, done.err)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (-np.inf, "infinite"), (3e38, "3e+38, beyond")])
def test_a_feature_that_is_no_usable_number(bench, value, cause):
    def spoil(frames):
        frames[5, 1] = value
        return frames

    change_features(spoil)
    refused(SPEECH, f"u0.fea: value 2 of frame 5 is {cause}")


def test_features_without_frames(bench):
    change_features(lambda frames: frames[:0])
    refused(SPEECH, "u0.fea: the file has no frames")


def test_features_without_variance(bench):
    change_features(np.zeros_like, range(UTTERANCES))
    refused(["init"], "has no variance")
    assert "variances fell to zero" in succeed(COMMANDS["reest"]).err
    assert {name for name in SPEECH if checked(COMMANDS[name]).status} == {"init", "bootstrap", "project"}


@pytest.mark.parametrize("fault", ["one frame", "no words"])
def test_an_utterance_without_a_path_is_named_and_skipped(bench, fault):
    if fault == "one frame":
        change_features(lambda frames: frames[:1])
    else:
        change_text("train.mlf", r'(u0.lab"\n)[^"]*', r"\1.\n")
    for name in ALIGNING:
        done = checked(COMMANDS[name])
        assert done.status == 0 and "u0.fea" in done.err and "skipped 1 of 8" in done.err, name


def test_no_utterance_has_a_path(bench):
    change_features(lambda frames: frames[:1], range(UTTERANCES))
    refused({*ALIGNING, *taking("^decode|^mce|^mmi")} - {"shard", "hidden"}, "none of the 8 utterances has a path")


def test_a_model_without_data(bench):
    change_text("train.mlf", r"\bc\b", "a")
    assert not any(checked(COMMANDS[name]).status for name in ALIGNING)
    assert "keep their untied parameters: c" in succeed(COMMANDS["reest"]).err


def test_a_class_without_data(bench):
    Path("train.scp").write_text("u0.fea\nu2.fea\n")
    for name in ("biases", "exact"):
        done = checked(COMMANDS[name])
        assert done.status == 0 and "biases have too few frames" in done.err


def test_a_zero_variance_in_the_models(bench):
    change_text("models", r"(<VARIANCE> 4\n) \S+", r"\1 0.0", count=1)
    refused(taking("-H models"), "value 1 of a variance is 0")


def test_a_mean_beyond_any_feature(bench):
    mappings = [(name, f"--mapping {name} ") for name in ("map", "affine")]
    for name, option in (*mappings, ("models", "-H models .*(scp|-i)|scp.*-H models")):
        change_text(name, r"(<MEAN> 4\n) \S+", r"\1 3e38", count=1)
        refused(taking(option), f"{name}: a mean of size 3e+38")
        change_text(name, "3e38", "0")


def test_a_mapping_for_other_features(bench):
    for name in ("map", "affine"):
        change_text(name, "MFCC_0", "MFCC_E")
    refused(taking("--mapping"), "MFCC_E with 4")


AUDIO = {
    "empty": (np.zeros(0), "the audio is empty"),
    "short": (tone(50), "too short"),
    "NaN": (tone() * np.nan, "holds NaN"),
    "silent": (np.zeros(2400), None),
    "clipped": (np.sign(tone()), None),
}


@pytest.mark.parametrize("front_end", ["HTK", "PSF", "ETSI_BASIC", "ETSI_ADVANCED"])
def test_degenerate_audio(bench, front_end):
    Path("one.cfg").write_text(f"FRONTEND = {front_end}\nTARGETKIND = MFCC_E_D\nTARGETRATE = 100000\n")
    for samples, problem in AUDIO.values():
        cause = None if (front_end, problem) == ("PSF", "too short") else problem  # which pads its last frame
        soundfile.write("a.wav", samples, 8000, "FLOAT")
        done = checked("feat-extract -C one.cfg a.wav out/a.fea")
        assert done.status == bool(cause) and (cause or "") in done.err
        assert bool(contents("out")) == (not cause)


@pytest.mark.parametrize(
    ("name", "option", "cause"),
    [
        ("decode", "-t 1 1e-320 1e308", "neither 0 nor between"),
        ("init", "-f 1e308", "neither 0 nor between"),
        ("mce", "--margin nan", "not a finite number"),
        ("reest", "-M ''", "the name after -M is empty"),
        ("cluster", "--assignments ''", "is empty"),
    ],
)
def test_absurd_options(bench, name, option, cause):
    before = contents(".")
    done = checked(f"{COMMANDS[name]} {option}")
    assert done.status == 2 and cause in done.err and contents(".") == before


def test_options_without_effect_are_named(bench):
    assert "--mean-rate has no effect" in succeed(f"{COMMANDS['mce']} --update biases --mean-rate 2").err
    assert "--seed has no effect" in succeed(f"{COMMANDS['known']} --seed 2").err
    assert "-B is for the models" in checked(COMMANDS["mce"].replace("-M out", "-B") + " --update biases").err


def test_a_device_may_stand_beside_the_models(bench):
    succeed(COMMANDS["reest"].replace("out/stats", "/dev/null"))
    assert list(contents("out")) == ["models"]
