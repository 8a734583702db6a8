"""Transforms, and training through them, against HTK's stored output."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from adaptation_cases import CASES, DATA, ESTIMATES, OURS, RECOGNITIONS, SIZE, SOURCE, SPEECH, TRAININGS

from hkutools.formats.labels.store import read_mlf
from hkutools.formats.transforms.xform import format_transform, read_transform

COMMANDS = {"HERest": "hmm-reest", "HVite": "decode"}
NUMBER = re.compile(r"-?\d\.\d+e[-+]\d+")
# Lines of HERest's trace that tell of its own workings.
UNPRINTED = re.compile(r"2-model|Loading alignment|HMM List| \d+ Logical|Observed|Flooring| WARNING| in HERest")


@pytest.fixture
def call(run, tmp_path):
    """Run a case beside the stored inputs, and the stored outputs of all the others."""

    def run_case(name, command=None):
        for path in DATA.iterdir():
            if path.name != name:
                (tmp_path / path.name).symlink_to(path)
        return run(command or COMMANDS.get(CASES[name].tool, CASES[name].tool), *CASES[name].arguments(name))

    return run_case


def same_text(ours, theirs, tolerance):
    assert NUMBER.sub("#", ours).split() == NUMBER.sub("#", theirs).split()
    mine, other = ([float(number) for number in NUMBER.findall(text)] for text in (ours, theirs))
    np.testing.assert_allclose(mine, other, atol=tolerance, rtol=tolerance)


def as_text(path):
    data = path.read_bytes()
    return (format_transform(path.name, read_transform(str(path), SIZE)) if b"\0" in data else data).decode()


def same_files(name, tolerance):
    stored = sorted(path.name for path in (DATA / name).iterdir() if path.name != "stdout")
    assert sorted(os.listdir(name)) == stored
    for file in stored:
        ours, theirs = Path(name, file), DATA / name / file
        same_text(as_text(ours), as_text(theirs), tolerance)
        if b"\0" in theirs.read_bytes():
            assert ours.read_bytes()[:50] == theirs.read_bytes()[:50]
            assert ours.stat().st_size == theirs.stat().st_size


@pytest.mark.parametrize("name", [*ESTIMATES, *TRAININGS])
def test_herests_files_and_trace(call, name):
    printed = call(name).out
    same_files(name, 1e-3)
    if (DATA / name / "stdout").exists():
        lines = (DATA / name / "stdout").read_text().splitlines(keepends=True)
        same_text(printed, "".join(line for line in lines if not UNPRINTED.match(line)), 1e-4)


@pytest.mark.parametrize("name", ["mean-tree", "variances", "cmllr-tree", "covariance", "mean-on-cmllr"])
def test_mllr_adapt_takes_herests_command_line(call, name):
    call(name, "mllr-adapt")
    same_files(name, 1e-3)


def test_herests_accumulators_are_named(run, call):
    call("plain")
    error = run("hmm-reest", "-p", 0, "-H", "other", "-M", "merged", "hmmlist", "shard/HER1.acc", status=1).err
    assert "shard/HER1.acc: this is HERest's accumulator format" in error


def test_the_released_options_give_herests_global_transform(run, call):
    call("mean")
    options = ["--form", "full", "--classes", 1, "--prior", 0, "-h", "*/%_*"]
    run("mllr-adapt", *SPEECH.split(), "-H", "models", *options, "-K", "ours", "xf", "hmmlist")
    ours, theirs = (read_transform(str(folder / "a.xf"), SIZE).parts[0] for folder in (Path("ours"), DATA / "mean"))
    np.testing.assert_allclose(ours(np.eye(SIZE)), theirs(np.eye(SIZE)), atol=1e-3)


@pytest.mark.parametrize("name", [*OURS, *SOURCE])
def test_our_transforms_are_still_those_that_hvite_was_given(call, name):
    call(name)
    same_files(name, 1e-4)


@pytest.mark.parametrize("name", RECOGNITIONS)
def test_decode_applies_transforms_as_hvite_does(run, call, name):
    call(name)
    run("decode", "-H", "models", "-w", "net", "-i", "plain.mlf", "dict", "hmmlist", "data/a_0.fea", "data/b_0.fea")
    ours, theirs, plain = (
        [label for _, found in read_mlf(path) for label in found.labels]
        for path in (Path(name, "out.mlf"), DATA / name / "out.mlf", "plain.mlf")
    )
    assert [label.name for label in ours] == [label.name for label in theirs] != [label.name for label in plain]
    np.testing.assert_allclose([label.score for label in ours], [label.score for label in theirs], atol=0.01)
