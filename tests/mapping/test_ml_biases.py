import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sampled import word_set, write_task

from hkutools.formats.features import read_features
from hkutools.model.kind import Kind
from hkutools.training.mapping.file import read_mapping, write_mapping
from hkutools.training.mapping.model import Environments, Mapping

TRAIN = ("-S", "train.scp", "-I", "train.mlf", "-H", "models")
SHIFTS = np.array([[1.0, -0.5, 0.5, 12.0], [-0.8, 0.7, 0.0, -12.0]])


@pytest.fixture
def shifted(run, tmp_path):
    """Two environments, each of which adds its own vector; returns the features."""
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=4, components=[1])
    hmms.means[:, 3] = 0
    _, utterances = write_task(tmp_path, rng, hmms, count=200, distort=lambda u, frames: frames + SHIFTS[u % 2])
    Path("known").write_text("".join(f"u{u} {['up', 'down'][u % 2]}\n" for u in range(200)))
    return utterances


def test_clustering_finds_the_environments(run, shifted):
    arguments = "-S", "train.scp", "--classes", 2, "--components", 4, "--describe", "known"
    out = run("env-cluster", *arguments, "-o", "map0", "--assignments", "classes", "--jobs", 1).out
    assert sorted(re.findall(r"env\d +100 .* (\w+) 100%", out)) == ["down", "up"]
    assert len(Path("classes").read_text().splitlines()) == 200
    assert not read_mapping("map0").biases.any()
    run("env-cluster", *arguments, "-o", "again", "--jobs", 2)
    assert Path("again").read_bytes() == Path("map0").read_bytes()


def test_classes_by_noise_do_not_follow_speakers(run, tmp_path):
    """The speakers differ in their spectra, far more than the two noises do in their levels."""

    def spoken(u, frames):
        quiet = rng.normal([0, 0, 0, -20 - 10 * (u % 2)], 1, (30, 4))
        return np.concatenate([quiet, frames]) + np.array([20, -20, 20, 0]) * (u // 2 % 2)

    rng = np.random.default_rng(0)
    write_task(tmp_path, rng, word_set(rng, size=4, spread=1.0), count=80, distort=spoken)
    Path("noises").write_text("".join(f"u{u} noise{u % 2}\n" for u in range(80)))
    arguments = "-S", "train.scp", "--classes", 2, "--components", 4, "--describe", "noises", "-o", "map"
    assert "100%" not in run("env-cluster", *arguments).out
    assert run("env-cluster", *arguments, "--by-noise").out.count("100%") == 2


def test_classes_can_be_found_through_the_models_input_transform(run, shifted):
    run("hmm-project", *TRAIN, "--size", 3, "-M", "projected", "hmmlist")
    models = "-H", "projected/models"
    run("env-cluster", "-S", "train.scp", *models, "--models", "hmmlist", "--classes", 2, "-o", "map0")
    run("svm-estimate", *TRAIN[:4], *models, "--mapping", "map0", "--function", "affine", "-o", "map1", "hmmlist")
    assert read_mapping("map1").matrices.shape == (2, 3, 3)
    assert "together" in run("env-cluster", "-S", "train.scp", *models, "-o", "map0", status=2).err


def test_more_classes_than_the_data_shows_are_all_filled(run, shifted):
    out = run("env-cluster", "-S", "train.scp", "--classes", 12, "--components", 64, "-o", "map0")
    assert min(int(line.split()[1]) for line in out.out.splitlines()[1:]) > 0
    assert "has data for only" in out.err
    assert "lower --classes" in run("env-cluster", "-S", "train.scp", "--classes", 300, "-o", "x", status=1).err


@pytest.mark.parametrize("function", ["svm1", "svm2", "exact"])
@pytest.mark.parametrize("classes", [("--conditions", "known", "--components", 1), ("--classes", 1, "--components", 2)])
def test_planted_biases_are_recovered(run, shifted, function, classes):
    run("env-cluster", "-S", "train.scp", *classes, "-o", "map0")
    if "--classes" in classes:
        start = read_mapping("map0")
        start.environments.means[:], start.environments.variances[:] = SHIFTS[::-1], [20, 20, 20, 1]
        write_mapping("map0", start)
    run("svm-estimate", *TRAIN, "--mapping", "map0", "-o", "map1", "--function", function, "--iterations", 4, "hmmlist")
    mapping = read_mapping("map1")
    assert mapping.soft == (function != "svm2")
    np.testing.assert_allclose(mapping.biases, -SHIFTS[::-1], atol=0.1)
    run("svm-apply", "--mapping", "map1", "u1.fea", "clean.fea")
    np.testing.assert_allclose(read_features("clean.fea").data, shifted[1] - SHIFTS[1], atol=0.2)


def curved(u, frames):
    return frames + np.sin(frames * (1 + u % 2)) + 0.3 * frames


@pytest.mark.parametrize("function", ["svm2", "exact"])
def test_the_likelihood_never_falls_through_the_joint_loop(run, tmp_path, function):
    rng = np.random.default_rng(1)
    write_task(tmp_path, rng, word_set(rng), count=150, distort=curved)
    run("env-cluster", "-S", "train.scp", "--classes", 2, "--components", 6, "-o", "map")
    out = ""
    for _ in range(3):
        more = "--mapping", "map", "--iterations", 3, "hmmlist"
        out += run("svm-estimate", *TRAIN, "-o", "map", "--function", function, *more).out
        out += run("hmm-reest", *TRAIN, "-M", ".", *more).out
    curve = [float(value) for value in re.findall(r"per frame = (\S+)", out)]
    assert len(curve) == 18 and np.diff(curve).min() > -1e-5 and curve[2] > curve[0] + 0.2


def test_exact_solves_the_least_squares_problem_of_a_single_gaussian(run, tmp_path):
    rng = np.random.default_rng(2)
    hmms = word_set(rng, ["a"], states=1, components=[1])
    _, utterances = write_task(tmp_path, rng, hmms, count=100, distort=curved)
    run("env-cluster", "-S", "train.scp", "--classes", 1, "--components", 4, "-o", "map0")
    run("svm-estimate", *TRAIN, "--mapping", "map0", "-o", "map1", "--function", "exact", "hmmlist")
    frames, classes = np.concatenate(utterances), read_mapping("map0").environments
    logs = -0.5 * (((frames[:, None] - classes.means) ** 2 / classes.variances) + np.log(classes.variances)).sum(axis=2)
    posteriors = np.exp(logs) * classes.weights
    expected = np.linalg.lstsq(posteriors / posteriors.sum(axis=1, keepdims=True), hmms.means[0] - frames, rcond=None)
    np.testing.assert_allclose(read_mapping("map1").biases, expected[0], atol=2e-3)


def test_decoding_with_a_mapping_equals_decoding_what_svm_apply_writes(run, shifted):
    run("env-cluster", "-S", "train.scp", "--classes", 2, "--components", 3, "-o", "map")
    run("svm-estimate", *TRAIN, "--mapping", "map", "-o", "map", "hmmlist")
    Path("pairs.scp").write_text("".join(f"u{u}.fea out/u{u}.fea\n" for u in range(200)))
    Path("out.scp").write_text("".join(f"out/u{u}.fea\n" for u in range(200)))
    run("svm-apply", "--mapping", "map", "-S", "pairs.scp")
    common = "-H", "models", "-l", "*", "-w", "net", "dict", "hmmlist"
    run("decode", "-S", "train.scp", "--mapping", "map", "-i", "a.mlf", *common)
    run("decode", "-S", "out.scp", "-i", "b.mlf", *common)
    assert Path("a.mlf").read_text() == Path("b.mlf").read_text()


def small_mapping():
    rng = np.random.default_rng(0)
    classes = Environments(np.array([0, 1, 3]), np.array([1, 0.25, 0.75]), rng.normal(size=(3, 4)), np.ones((3, 4)))
    return Mapping(Kind.parse("USER"), classes, rng.normal(size=(3, 4)))


@pytest.mark.parametrize("soft", [True, False])
def test_the_file_round_trips(tmp_path, soft):
    mapping = replace(small_mapping(), soft=soft)
    write_mapping(tmp_path / "map", mapping)
    back = read_mapping(str(tmp_path / "map"))
    assert back.soft == soft and back.environments.start.tolist() == [0, 1, 3]
    np.testing.assert_allclose(back.biases, mapping.biases, rtol=1e-6)
    np.testing.assert_allclose(back.environments.means, mapping.environments.means, rtol=1e-6)


def test_a_stored_version_1_file_opens():
    mapping = read_mapping(str(Path(__file__).parent.parent / "data/released/mapping-1"))
    np.testing.assert_allclose(mapping.biases, small_mapping().biases, rtol=1e-6)


def test_a_stored_version_2_file_opens():
    mapping = read_mapping(str(Path(__file__).parent.parent / "data/released/mapping-2"))
    np.testing.assert_allclose(mapping.biases, small_mapping().biases, rtol=1e-6)
    np.testing.assert_array_equal(mapping.matrices, np.eye(4) + np.arange(32).reshape(2, 4, 4) / 64)


def test_htk_loads_the_file(htk, tmp_path):
    write_mapping(tmp_path / "map", small_mapping())
    (tmp_path / "classes").write_text("env1\nenv2\n")
    (tmp_path / "show.hed").write_text("SH\n")
    assert "env2" in htk("HHEd", "-H", "map", "-w", "copy", "show.hed", "classes")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("mapping-1-", "mapping-9-"), "upgrade"),
        (("hku-mapping", "other"), "not a mapping"),
        (("env2.bias2", "spare"), "env2.bias2"),
        (("<USER>", "<FBANK>"), "made for FBANK"),
    ],
)
def test_a_wrong_mapping_is_named(run, shifted, change, message):
    write_mapping("map", small_mapping())
    Path("map").write_text(Path("map").read_text().replace(*change))
    err = run("hmm-reest", *TRAIN, "-M", "new", "--mapping", "map", "hmmlist", status=1).err
    assert "map: " in err and message in err
