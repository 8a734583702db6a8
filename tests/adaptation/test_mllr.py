"""MLLR against planted transforms and least squares, and the commands around it."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sampled import word_set, write_task

from hkutools.features.qualifiers import natural_blocks
from hkutools.formats.labels.store import read_mlf
from hkutools.formats.transforms.xform import read_transform
from hkutools.training.adaptation.applying import transformed
from hkutools.training.adaptation.estimator import FORMS, MllrSettings
from hkutools.training.adaptation.mllr import MllrEstimator
from hkutools.training.adaptation.regression_tree import build_tree
from hkutools.training.adaptation.transforms import TransformFolders

DATA = ["-S", "train.scp", "-H", "models", "--sessions", "sessions"]
LABELS, NETWORK = ["-I", "train.mlf"], ["-w", "net", "--dictionary", "dict"]


@pytest.fixture
def hmms():
    return word_set(np.random.default_rng(0), "abcdefgh", size=4, components=(2, 3), spread=1.5, kind="USER_D")


def estimate(hmms, targets, occupancy, classes=1, **rules):
    """The estimate from data whose means are `targets`, and the means that it gives."""
    tree, rows = build_tree(hmms, classes), np.flatnonzero(occupancy)
    found = MllrEstimator(hmms, tree, MllrSettings(**rules)).estimate(
        rows, occupancy[rows], (occupancy * targets.T).T[rows]
    )
    return found, transformed(hmms.means, found.transform.parts, np.array(found.transform.of_class)[tree.classes])


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_weighted_least_squares(hmms, form):
    rng = np.random.default_rng(1)
    targets, occupancy = rng.normal(size=hmms.means.shape), rng.uniform(1, 90, len(hmms.means))
    _, means = estimate(hmms, targets, occupancy, form=form)
    for d in range(4):
        columns = {"full": [0, 1, 2, 3], "block": [d // 2 * 2, d // 2 * 2 + 1], "diagonal": [d], "bias": []}[form]
        x, root = np.c_[np.ones(len(means)), hmms.means[:, columns]], np.sqrt(occupancy / hmms.variances[:, d])
        change = np.linalg.lstsq(x * root[:, None], (targets - hmms.means)[:, d] * root, rcond=None)[0]
        np.testing.assert_allclose(means[:, d], hmms.means[:, d] + x @ change, atol=1e-9)


def test_the_tree_is_cut_by_the_amount_of_data(hmms):
    classes = build_tree(hmms, 4).classes
    targets = hmms.means * (1 + 0.1 * classes[:, None]) + classes[:, None]
    counts = [
        len(estimate(hmms, targets, np.full(len(targets), each), 4)[0].transform.parts) for each in (0.01, 20, 1000)
    ]
    assert counts == [0, 1, 4]
    np.testing.assert_allclose(estimate(hmms, targets, np.full(len(targets), 1e3), 4)[1], targets, atol=1e-8)


@pytest.mark.parametrize(
    ("frames", "forms"), [(1001, ["full"]), (700, ["block"]), (450, ["diagonal"]), (250, ["bias"]), (150, [])]
)
def test_less_data_gets_a_simpler_form(hmms, frames, forms):
    occupancy = np.full(len(hmms.means), frames / len(hmms.means))
    assert estimate(hmms, hmms.means + 1, occupancy)[0].forms == forms


@pytest.mark.parametrize("prior", [0, 10])
@pytest.mark.parametrize("seen", [1, 2, 4, 100])
def test_singular_systems_are_never_solved(hmms, seen, prior):
    hmms.means[:, 1] = 2 * hmms.means[:, 0] * (seen == 100) + hmms.means[:, 1] * (seen < 100)
    occupancy = 1e5 * (np.arange(len(hmms.means)) < seen)
    found, means = estimate(hmms, hmms.means + 1, occupancy, prior=prior)
    if seen == 100 or not prior:
        assert found.forms == [{1: "bias", 2: "diagonal", 4: "block", 100: "diagonal"}[seen]]
    np.testing.assert_allclose(means[:seen], hmms.means[:seen] + 1, atol=1e-3)
    assert np.abs(means - hmms.means - 1).max() < (1.5 if prior else 1e-6)


def test_the_prior_counts_as_frames_of_the_unadapted_models(hmms):
    hmms.variances[:] = 1
    centred = hmms.means - np.average(hmms.means, axis=0, weights=hmms.component_weight)
    occupancy = 300 * hmms.component_weight / hmms.n_states
    _, means = estimate(hmms, hmms.means + centred + 1, occupancy, prior=100, min_frames=0)
    np.testing.assert_allclose(means, hmms.means + centred * 300 / 400 + 300 / 310, atol=1e-9)


@pytest.mark.parametrize(("kind", "size", "blocks"), [("MFCC_0_D_A_Z", 39, (13, 13, 13)), ("MFCC_E_N_D", 25, (12, 13))])
def test_blocks_follow_the_kind(kind, size, blocks):
    hmms = word_set(np.random.default_rng(0), size=size, kind=kind)
    assert natural_blocks(hmms.kind, hmms.size) == blocks


def test_the_tree_finds_separate_groups_and_keeps_ties(hmms):
    group = hmms.component_state % 3
    hmms.means += 40 * group[:, None]
    hmms.component_gaussian[1] = 0
    assert len(set(zip(group, build_tree(hmms, 3).classes, strict=True))) == 3
    finest = build_tree(hmms, 1000)
    assert finest.n_classes == len(group) - 1 and finest.classes[0] == finest.classes[1]
    assert build_tree(hmms, 1000, whole_states=True).n_classes == hmms.n_states
    assert build_tree(replace(hmms, means=hmms.means * 0), 4).n_classes == 1


@pytest.fixture
def task(tmp_path, hmms):
    """Two speakers who take turns, each with a matrix and an offset."""
    rng = np.random.default_rng(2)
    hmms.variances *= 0.3
    planted = [(np.eye(4) + rng.normal(0, 0.12, (4, 4)), rng.normal(0, 0.8, 4)) for _ in range(2)]
    words, _ = write_task(tmp_path, rng, hmms, 140, 6, distort=lambda u, x: x @ planted[u % 2][0].T + planted[u % 2][1])
    (tmp_path / "sessions").write_text("".join(f"u{u} speaker{u % 2}\n" for u in range(140)))
    return planted, words


def wrong(run, words, *options):
    run("decode", *DATA[:4], *options, "-w", "net", "-p", -3, "-i", "out.mlf", "dict", "hmmlist")
    return sum(found.names != said for (_, found), said in zip(read_mlf("out.mlf"), words, strict=True))


@pytest.mark.parametrize("supervision", [LABELS, [*LABELS, "--dictionary", "dict"], [*NETWORK, "-p", -3]])
def test_planted_transforms_are_recovered(run, task, supervision):
    planted, words = task
    if "-w" in supervision:
        Path("train.mlf").unlink()
    options = ["--classes", 1, "--form", "full", "--prior", 0, "--iterations", 4]
    assert "2 sessions: 2 with full" in run("mllr-adapt", *DATA, *supervision, *options, "-K", "x", "hmmlist").out
    for speaker, (matrix, offset) in enumerate(planted):
        (part,) = read_transform(f"x/speaker{speaker}", 4).parts
        np.testing.assert_allclose(part.matrix, matrix, atol=0.04)
        np.testing.assert_allclose(part.offset, offset, atol=0.06)
    assert wrong(run, words, "-J", "x", "-k", *DATA[4:]) < wrong(run, words) / 3


def test_a_run_can_go_on_from_earlier_transforms(run, task):
    run("mllr-adapt", *DATA, *NETWORK, "--iterations", 2, "--variances", "-K", "both", "hmmlist")
    run("mllr-adapt", *DATA, *NETWORK, "--variances", "-K", "first", "m", "hmmlist")
    run("mllr-adapt", *DATA, *NETWORK, "--variances", "-a", "-J", "first", "m", "-K", "second", "hmmlist")
    first, second, both = (
        read_transform(f, 4).parent.parts[0] for f in ("first/speaker0.m", "second/speaker0", "both/speaker0")
    )
    assert np.abs(second.matrix - both.matrix).max() < 1e-4 < np.abs(first.matrix - both.matrix).max()


def test_the_files_do_not_depend_on_jobs_and_can_travel(run, task, hmms):
    for jobs in (1, 3):
        run("mllr-adapt", *DATA, *NETWORK, "--jobs", jobs, "-K", f"x{jobs}", "hmmlist")
    one, three = ({path.name: path.read_bytes() for path in Path(x).iterdir()} for x in ("x1", "x3"))
    assert one == three and len(one) == 4
    folders = TransformFolders(hmms, ["x1"])
    here, there = (each.of_speaker("speaker1") for each in (folders, pickle.loads(pickle.dumps(folders))))
    assert (here.frames(hmms.means) == there.frames(hmms.means)).all()


def test_a_session_with_too_little_data_keeps_the_models(run, task):
    Path("sessions").write_text("".join(f"u{u} s{u}\n" for u in range(140)))
    assert "140 with no transforms" in run("mllr-adapt", *DATA, *LABELS, "--min-frames", 1e4, "-K", "x", "hmmlist").out
    wrong(run, task[1], "-J", "x", "-k", *DATA[4:])
    shutil.move("out.mlf", "adapted.mlf")
    wrong(run, task[1])
    assert Path("adapted.mlf").read_bytes() == Path("out.mlf").read_bytes()


@pytest.mark.parametrize(
    ("options", "config", "status", "message"),
    [
        ([*LABELS, *NETWORK], "", 2, "either labels"),
        (["-w", "net"], "", 2, "need --dictionary"),
        ([*LABELS, "-h", "*%*", *DATA[4:]], "", 2, "either -h or --sessions"),
        ([*LABELS, "-h", "*/v%.fea"], "", 1, "does not match the mask"),
        ([*LABELS, "-h", "*.fea"], "", 1, "has no %"),
        ([*LABELS, "-h", "*%%u*.fea"], "", 1, "cannot name a file"),
        ([*LABELS, "-a"], "", 2, "-a needs -J"),
        ([*LABELS, "-J", "."], "", 2, "-J needs -a"),
        (LABELS, "TRANSKIND = SEMIT", 1, "only MLLRMEAN, CMLLR, MLLRCOV"),
        (LABELS, 'BLOCKSIZE = "IntVec 2 2 3"', 1, "must add up to 4"),
        (LABELS, "BASECLASS = mine", 1, "mine is in no -J folder"),
        (LABELS, "TRANSKIND = MLLRVAR", 1, "MLLRDIAGCOV = T"),
        (LABELS, "TRANSKIND = MLLRCOV\nUSEBIAS = T", 1, "MLLRCOV has no bias"),
        (LABELS, "TRANSKIND = CMLLR\nSAVESPKRMODELS = T", 1, "SAVESPKRMODELS needs MLLRMEAN"),
        ([*LABELS, "--kind", "cmllr", "--variances"], "", 2, "adapts the variances itself"),
        ([*LABELS, "-E", "old", "m"], "", 1, "found no transform fea.m in old"),
    ],
)
def test_bad_requests_are_named(run, tmp_path, hmms, options, config, status, message):
    write_task(tmp_path, np.random.default_rng(0), hmms, 2)
    Path("cfg").write_text(config)
    assert message in run("mllr-adapt", "-C", "cfg", *DATA[:4], *options, "-K", "x", "hmmlist", status=status).err
    assert not Path("x").exists()


def test_decode_names_what_is_missing_or_mismatched(run, tmp_path, hmms):
    write_task(tmp_path, np.random.default_rng(0), hmms, 2)
    run("mllr-adapt", *DATA[:4], *LABELS, "--kind", "means", "-K", "x", "mllr", "hmmlist")

    def error(*options, status=1):
        return run("decode", *DATA[:4], *options, "-w", "net", "dict", "hmmlist", status=status).err

    assert "no effect without -k" in error("-J", "x", status=0)
    assert "found no transform" in error("-k")
    assert "found no transform fea in x" in error("-k", "-J", "x")
    Path("edit").write_text("MU 4 {a.state[2].mix}")
    run("hmm-edit", "-H", "models", "edit", "hmmlist")
    assert "are in no class, such as a.state[2].mix[" in error("-k", "-J", "x", "mllr")
    next(Path("x").glob("*.base")).unlink()
    assert ".base is in no -J folder" in error("-k", "-J", "x", "mllr")
