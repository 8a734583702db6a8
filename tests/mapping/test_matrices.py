import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sampled import make_set, word_set, write_task

from hkutools.formats.features import read_features
from hkutools.training.mapping.file import read_mapping, write_mapping

TRAIN = ("-S", "train.scp", "-I", "train.mlf", "-H", "models")
AFFINE = (*TRAIN, "--function", "affine")
MATRICES = np.eye(4) * np.array([0.7, 1.3])[:, None, None] + np.random.default_rng(5).normal(0, 0.1, (2, 4, 4))
OFFSETS = np.array([[0.5, -0.5, 0.3, 9.0], [-0.4, 0.3, 0.0, -9.0]])


def distorted(u, frames):
    """What the mapping A y + b of utterance u's environment undoes."""
    return np.linalg.solve(MATRICES[u % 2], (frames - OFFSETS[u % 2]).T).T


def task(run, folder, count, components=1, kind="USER"):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=4, components=[1], kind=kind)
    hmms.variances[:, 3] = 30  # so that the first alignment survives the offsets
    _, utterances = write_task(folder, rng, hmms, count=count, length=6, distort=distorted)
    Path("known").write_text("".join(f"u{u} class{u % 2}\n" for u in range(count)))
    run("env-cluster", "-S", "train.scp", "--conditions", "known", "--components", components, "-o", "map0")
    return utterances


def curve_of(out):
    return [float(value) for value in re.findall(r"per frame = (\S+)", out)]


@pytest.fixture
def estimated(run, tmp_path):
    utterances = task(run, tmp_path, 60, components=2)
    run("svm-estimate", *AFFINE, "--mapping", "map0", "-o", "map1", "hmmlist")
    return utterances


def test_a_planted_transform_is_recovered(run, tmp_path):
    utterances = task(run, tmp_path, 400)
    run("svm-estimate", *AFFINE, "--mapping", "map0", "-o", "map1", "--iterations", 8, "hmmlist")
    mapping = read_mapping("map1")
    np.testing.assert_allclose(mapping.matrices[:, :3], MATRICES[:, :3], atol=0.04)
    # The last value varies five times as much about its means, so its row is known less well.
    np.testing.assert_allclose(mapping.matrices[:, 3], MATRICES[:, 3], atol=0.15)
    np.testing.assert_allclose(mapping.biases, OFFSETS, atol=0.5)
    run("svm-apply", "--mapping", "map1", "u1.fea", "clean.fea")
    wanted = utterances[1] @ mapping.matrices[1].T + mapping.biases[1]
    np.testing.assert_allclose(read_features("clean.fea").data, wanted, atol=1e-4)


def test_the_likelihood_never_falls_through_matrices_biases_and_models(run, tmp_path):
    task(run, tmp_path, 100, components=4)
    shutil.copy("map0", "map")
    out, more = "", ("--mapping", "map", "--iterations", 2, "hmmlist")
    for _ in range(3):
        out += run("svm-estimate", *AFFINE, "-o", "map", *more).out
        out += run("svm-estimate", *TRAIN, "--function", "exact", "-o", "map", *more).out
        out += run("hmm-reest", *TRAIN, "-M", ".", *more).out
    curve = curve_of(out)
    assert len(curve) == 18 and np.diff(curve).min() > -1e-5 and curve[1] > curve[0] + 0.5


def test_the_likelihood_is_a_density_of_the_unmapped_frames(run, tmp_path):
    """Under one Gaussian, the best affine map gives the likelihood of the best full-covariance Gaussian."""
    rng = np.random.default_rng(2)
    hmms = make_set(rng, {"a": np.array([[0, 1, 0], [0, 0.9, 0.1], [0, 0, 0]])}, size=4, components=[1])
    _, utterances = write_task(tmp_path, rng, hmms, count=50, length=1, distort=lambda u, x: distorted(0, x))
    run("env-cluster", "-S", "train.scp", "--classes", 1, "--components", 1, "-o", "map0")
    out = run("svm-estimate", *AFFINE, "--mapping", "map0", "-o", "map1", "--iterations", 3, "hmmlist").out
    frames = np.concatenate(utterances).astype(float)
    density = -0.5 * (np.linalg.slogdet(2 * np.pi * np.cov(frames.T, bias=True))[1] + 4)
    transitions = ((len(frames) - 50) * np.log(0.9) + 50 * np.log(0.1)) / len(frames)
    assert curve_of(out)[-1] == pytest.approx(density + transitions, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "free", "warned"),
    [
        (("--min-frames", 200), np.ones((4, 4)), None),
        (("--min-frames", 350), np.kron(np.eye(2), np.ones((2, 2))), "blocks"),
        (("--min-frames", 550), np.eye(4), "diagonal"),
        (("--min-frames", 900), np.zeros((4, 4)), "unchanged"),
        (("--form", "diagonal"), np.eye(4), None),
    ],
)
def test_a_class_with_little_data_gets_a_simpler_matrix(run, tmp_path, options, free, warned):
    task(run, tmp_path, 60, kind="USER_D")  # about 1,350 frames a class
    err = run("svm-estimate", *AFFINE, "--mapping", "map0", "-o", "map1", *options, "hmmlist").err
    assert all(np.array_equal(matrix != np.eye(4), free > 0) for matrix in read_mapping("map1").matrices)
    assert re.findall(r"env\d \(\d+ frames\) is (\w+)", err) == [warned] * 2 * bool(warned)


def test_a_value_that_never_changes_leaves_the_matrices_finite(run, tmp_path):
    rng = np.random.default_rng(3)
    write_task(tmp_path, rng, word_set(rng), distort=lambda u, frames: frames * [1, 1, 0])
    run("env-cluster", "-S", "train.scp", "--classes", 1, "-o", "map0")
    assert "is unchanged" in run("svm-estimate", *AFFINE, "--mapping", "map0", "-o", "map1", "hmmlist").err
    assert np.array_equal(read_mapping("map1").matrices[0], np.eye(3))


def test_shards_and_jobs_give_the_same_mapping(run, estimated):
    arguments = ("-I", "train.mlf", "-H", "models", "--function", "affine", "--mapping", "map1")
    run("svm-estimate", *arguments, "-S", "train.scp", "-o", "whole", "--jobs", 1, "hmmlist")
    run("svm-estimate", *arguments, "-S", "train.scp", "-o", "again", "--jobs", 2, "hmmlist")
    assert Path("again").read_bytes() == Path("whole").read_bytes()
    for shard in (1, 2):
        run("svm-estimate", *arguments, "-p", shard, "hmmlist", *(f"u{u}.fea" for u in range(shard - 1, 60, 2)))
    merge = ("-p", 0, "--shards", 2, "-o", "merged", "hmmlist", "SVM1.acc", "SVM2.acc")
    run("svm-estimate", *arguments[2:], *merge)
    np.testing.assert_allclose(read_mapping("merged").matrices, read_mapping("whole").matrices, atol=1e-4)
    np.testing.assert_allclose(read_mapping("merged").biases, read_mapping("whole").biases, atol=1e-3)
    mapping = read_mapping("map1")
    write_mapping("other", replace(mapping, matrices=2 * mapping.matrices))
    assert "another mapping" in run("svm-estimate", *arguments[2:-1], "other", *merge, status=1).err


@pytest.mark.parametrize("adapt", [(), ("--adapt",)])
def test_decoding_through_the_mapping_is_decoding_its_output(run, estimated, adapt):
    Path("pairs").write_text("".join(f"u{u}.fea mapped/u{u}.fea\n" for u in range(6)))
    run("svm-apply", "--mapping", "map1", "-S", "pairs")
    common = ("-H", "models", "-w", "net", "-l", "*", *adapt, "dict", "hmmlist")
    run("decode", "--mapping", "map1", "-i", "through", *common, *(f"u{u}.fea" for u in range(6)))
    run("decode", "--mapping", "map0", "-i", "after", *common, *(f"mapped/u{u}.fea" for u in range(6)))
    assert Path("through").read_text() == Path("after").read_text()


def test_only_a_mapping_with_matrices_is_version_2(run, estimated):
    assert "hku-mapping-1-soft" in Path("map0").read_text() and "hku-mapping-2-soft" in Path("map1").read_text()
    write_mapping("copy", read_mapping("map1"))
    assert Path("copy").read_bytes() == Path("map1").read_bytes()


def test_htk_loads_it(estimated, htk):
    Path("classes").write_text("env1\nenv2\n")
    Path("show.hed").write_text("SH\n")
    assert "env2" in htk("HHEd", "-H", "map1", "-w", "copy", "show.hed", "classes")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r'"env2.row3"', '"other"', '"env2.row3" is missing'),
        (r'("env1.row2"\s+<MEAN> 4\s).*', r"\1 0 0 0 0", "the matrix of env1 is singular"),
        (r'("env1.row2"\s+<MEAN> 4\s).*', r"\1 1e12 0 0 0", "beyond the limit"),
        ("mapping-2", "mapping-1", "belongs to no class"),
        ("mapping-2", "mapping-3", "upgrade hkutools"),
    ],
)
def test_a_damaged_matrix_is_named(run, estimated, old, new, message):
    Path("bad").write_text(re.sub(old, new, Path("map1").read_text()))
    assert message in run("svm-apply", "--mapping", "bad", "u0.fea", "out.fea", status=1).err


def test_form_needs_affine(run, estimated):
    arguments = (*TRAIN, "--mapping", "map0", "-o", "x", "--form", "blocks", "hmmlist")
    assert "needs --function affine" in run("svm-estimate", *arguments, status=2).err
