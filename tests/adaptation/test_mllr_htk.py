"""Transforms pass both ways between us and HTK."""

import numpy as np
import pytest
from sampled import word_set, write_task

from hkutools.formats.labels import read_mlf
from hkutools.formats.transforms import read_transform

DATA = ["-S", "train.scp", "-H", "models", "-h", "*/%*.fea"]
SIZE = 4


@pytest.fixture
def task(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, "abcdef", size=SIZE, components=(2, 3), spread=1.5)
    matrix = np.eye(SIZE) + rng.normal(0, 0.25, (SIZE, SIZE))
    write_task(tmp_path, rng, hmms, 30, 12, distort=lambda _, frames: frames @ matrix.T + 1)
    (tmp_path / "htk").mkdir()
    (tmp_path / "classes").mkdir()
    (tmp_path / "classes/all").write_text(
        '~b "all"\n<MMFIDMASK> *\n<PARAMETERS> MIXBASE\n<NUMCLASSES> 1\n<CLASS> 1 {*.state[2-4].mix[1-3]}\n'
    )
    return tmp_path


def herest(htk, task, settings, *more):
    (task / "cfg").write_text(settings.replace("; ", "\n") + "\n")
    if "rt." in settings:
        htk("HERest", *DATA[:4], "-I", "train.mlf", "-M", "classes", "-s", "stats", "hmmlist")
        (task / "tree.hed").write_text('LS stats\nRC 4 "rt"\n')
        htk("HHEd", "-H", "models", "-M", "classes", "tree.hed", "hmmlist")
    arguments = ["-C", "cfg", *DATA, "-I", "train.mlf", "-J", "classes", *more, "-u", "a"]
    htk("HERest", "-K", "htk", "mllr", *arguments, "hmmlist")
    return arguments


def same_parts(ours, theirs):
    assert theirs.parts and ours.kind == theirs.kind
    for mine, other in zip(ours.of_class, theirs.of_class, strict=True):
        assert (mine < 0) == (other < 0)
        if mine >= 0:
            np.testing.assert_allclose(ours.parts[mine](np.eye(SIZE)), theirs.parts[other](np.eye(SIZE)), atol=1e-3)
            np.testing.assert_allclose(ours.parts[mine].matrix, theirs.parts[other].matrix, atol=1e-3)


def same_recognition(run, htk, task, *options):
    """decode's words and scores with these transforms are HVite's, and the transforms matter."""
    search = ["-w", "net", "-l", "*", "dict", "hmmlist"]
    htk("HVite", *options, "-k", "-i", "theirs.mlf", *search)
    run("decode", *options, "-k", "-i", "ours.mlf", *search)
    run("decode", *options[:4], "-i", "plain.mlf", *search)
    ours, theirs, plain = (
        [label for _, found in read_mlf(task / f"{name}.mlf") for label in found.labels]
        for name in ("ours", "theirs", "plain")
    )
    assert [label.name for label in ours] == [label.name for label in theirs] != [label.name for label in plain]
    np.testing.assert_allclose([label.score for label in ours], [label.score for label in theirs], atol=0.01)


def test_a_global_transform_is_herests(run, htk, task):
    herest(htk, task, "BASECLASS = all; USEBIAS = T")
    run(
        "mllr-adapt",
        *DATA,
        "-I",
        "train.mlf",
        "--form",
        "full",
        "--classes",
        1,
        "--prior",
        0,
        "-K",
        "ours",
        "mllr",
        "hmmlist",
    )
    same_parts(*(read_transform(f"{folder}/u.mllr", SIZE) for folder in ("ours", "htk")))


@pytest.mark.parametrize(
    "settings",
    [
        "HADAPT:TRANSKIND = MLLRMEAN; BASECLASS = all",
        "BASECLASS = all; USEBIAS = F",
        'BASECLASS = all; BLOCKSIZE = "IntVec 2 1 3"',
        "ADAPTKIND = TREE; REGTREE = rt.tree; SPLITTHRESH = 700.0",
        "ADAPTKIND = TREE; REGTREE = rt.tree; SPLITTHRESH = 700.0; MLLRDIAGCOV = T",
        "ADAPTKIND = BASE; BASECLASS = rt.base; SPLITTHRESH = 700.0",
    ],
)
def test_herests_command_line_gives_its_transforms(run, htk, task, settings):
    run("mllr-adapt", *herest(htk, task, settings), "-K", "ours", "mllr", "hmmlist")
    ours, theirs = (read_transform(f"{folder}/u.mllr", SIZE) for folder in ("ours", "htk"))
    same_parts(ours, theirs)
    if theirs.parent:
        same_parts(ours.parent, theirs.parent)


@pytest.mark.parametrize(
    "options", [[], ["--variances"], ["--form", "bias"], ["--prior", 0, "--min-frames", 6000], ["--classes", 1]]
)
def test_hvite_applies_our_transforms(run, htk, task, options):
    run("mllr-adapt", *DATA, "-I", "train.mlf", *options, "-K", "ours", "mllr", "hmmlist")
    same_recognition(run, htk, task, *DATA, "-J", "ours", "mllr")


@pytest.mark.parametrize(
    "settings",
    [
        "TRANSKIND = MLLRMEAN",
        "TRANSKIND = MLLRMEAN; MLLRDIAGCOV = T; SAVEBINARY = T",
        "TRANSKIND = CMLLR; SAVEBINARY = T",
        "TRANSKIND = MLLRCOV; USEBIAS = F",
    ],
)
def test_decode_applies_herests_transforms(run, htk, task, settings):
    herest(htk, task, f"ADAPTKIND = TREE; REGTREE = rt.tree; SPLITTHRESH = 500.0; {settings}")
    same_recognition(run, htk, task, *DATA, "-J", "htk", "mllr", "-J", "classes")


@pytest.mark.parametrize("kinds", [("CMLLR", "MLLRMEAN"), ("CMLLR", "CMLLR"), ("MLLRMEAN", "MLLRCOV")])
def test_decode_follows_a_parent_in_another_file(run, htk, task, kinds):
    herest(htk, task, f"BASECLASS = all; TRANSKIND = {kinds[0]}")
    (task / "classes/u.first").write_text((task / "htk/u.mllr").read_text().replace("u.mllr", "u.first"))
    settings = f"ADAPTKIND = TREE; REGTREE = rt.tree; SPLITTHRESH = 500.0; TRANSKIND = {kinds[1]}"
    herest(htk, task, settings + "; USEBIAS = F" * (kinds[1] == "MLLRCOV"), "-E", "classes", "first")
    assert read_transform("htk/u.mllr", SIZE).parent == "u.first"
    same_recognition(run, htk, task, *DATA, "-J", "htk", "mllr", "-J", "classes")
