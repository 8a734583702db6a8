"""CMLLR and speaker-adaptive training, on two speakers with planted transforms who take turns."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from sampled import word_set, write_task

from hkutools.formats.mmf import load_models, save_models
from hkutools.formats.transforms.xform import read_transform
from hkutools.training.adaptation import alignment

COUNT = 160  # two batches
SPEECH = ["-I", "train.mlf", "-H", "models", "--sessions", "sessions"]
DATA = ["-S", "train.scp", *SPEECH]
THROUGH = ["-a", "-J", "xf", "cmllr", "-E", "xf", "cmllr"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("speakers"), np.random.default_rng(0)
    hmms = word_set(rng, "abcdef", size=4, components=(2, 3), spread=1.5)
    hmms.variances *= 0.3
    planted = [(np.eye(4) + rng.normal(0, 0.12, (4, 4)), rng.normal(0, 0.6, 4)) for _ in range(2)]

    def distort(u, frames):
        matrix, offset = planted[u % 2]
        return (frames - offset) @ np.linalg.inv(matrix).T

    write_task(folder, rng, hmms, COUNT, 6, distort)
    (folder / "sessions").write_text("".join(f"u{u} speaker{u % 2}\n" for u in range(COUNT)))
    (folder / "cmllr.cfg").write_text("TRANSKIND = CMLLR\n")
    return folder, hmms, planted


@pytest.fixture
def task(run, written, tmp_path):
    """Leaves the speakers' transforms in xf."""
    shutil.copytree(written[0], tmp_path, dirs_exist_ok=True)
    run("hmm-reest", "-C", "cmllr.cfg", *DATA, "-u", "a", "--iterations", 4, "-K", "xf", "cmllr", "hmmlist")
    return written[1:]


def models(folder):
    return load_models([f"{folder}/models"], "hmmlist")


def assert_same_models(one, other, tolerance=1e-5):
    for name in ("means", "variances", "component_weight", "transitions"):
        np.testing.assert_allclose(getattr(models(one), name), getattr(models(other), name), tolerance, tolerance)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_planted_transforms_are_recovered(run, task):
    recognising = ["-S", "train.scp", *SPEECH[2:], "-w", "net", "--dictionary", "dict", "-p", -3]
    printed = run("mllr-adapt", *recognising, "--iterations", 4, "-K", "ours", "cmllr", "hmmlist").out
    assert "2 sessions: 2 with full" in printed
    for folder in ("xf", "ours"):
        for speaker, (matrix, offset) in enumerate(task[1]):
            found = read_transform(f"{folder}/speaker{speaker}.cmllr", 4)
            assert found.kind == "CMLLR"
            np.testing.assert_allclose(found.parts[0].matrix, matrix, atol=0.04)
            np.testing.assert_allclose(found.parts[0].offset, offset, atol=0.06)


def test_a_planted_covariance_is_recovered(run, tmp_path):
    rng = np.random.default_rng(1)
    hmms = word_set(rng, size=3, components=(1,), spread=30.0)
    hmms.variances[:] = 1
    mixing = np.eye(3) + rng.normal(0, 0.3, (3, 3))

    def distort(_, frames):
        means = hmms.means[np.linalg.norm(frames[:, None] - hmms.means, axis=2).argmin(axis=1)]
        return means + (frames - means) @ mixing.T

    write_task(tmp_path, rng, hmms, 100, 8, distort)
    Path("cfg").write_text("TRANSKIND = MLLRCOV\n")
    run("hmm-reest", "-C", "cfg", "-S", "train.scp", *SPEECH[:4], "-u", "a", "-K", "xf", "hmmlist")
    matrix = read_transform("xf/fea", 3).parts[0].matrix
    np.testing.assert_allclose(np.linalg.inv(matrix.T @ matrix), mixing @ mixing.T, atol=0.08)


def test_the_default_keeps_the_spread_that_a_transform_of_the_means_loses(run, tmp_path):
    """In noise the frames follow the means less closely, and least squares then draws all the means together."""
    rng = np.random.default_rng(2)
    hmms = word_set(rng, "abcdef", size=4, spread=1.5)
    write_task(tmp_path, rng, hmms, 60, 6, lambda _, frames: 0.6 * frames + rng.normal(0, 1.2, frames.shape))
    for kind, options in {"means": ["--kind", "means", "--classes", 1], "default": []}.items():
        run("mllr-adapt", "-S", "train.scp", *SPEECH[:4], *options, "-K", kind, "hmmlist")
    means, default = (read_transform(f"{kind}/fea", 4) for kind in ("means", "default"))
    assert (means.kind, default.kind) == ("MLLRMEAN", "CMLLR")
    assert np.linalg.det(means.parts[0].matrix) < 0.5 < np.linalg.det(default.parts[0].matrix)


def test_training_through_the_transforms_finds_the_speakers_common_models(run, task):
    printed = run("hmm-reest", *DATA, *THROUGH, "--iterations", 3, "-M", "sat", "hmmlist").out
    scores = [float(value) for value in re.findall(r"per frame = (\S+)", printed)]
    assert scores == sorted(scores) and len(set(scores)) == 3
    run("hmm-reest", *DATA[:6], "--iterations", 3, "-M", "plain", "hmmlist")
    sat, plain = (np.median(models(folder).variances / task[0].variances) for folder in ("sat", "plain"))
    assert 0.9 < sat < 1.1 < 1.3 < plain
    assert np.median(np.abs(models("sat").means - task[0].means)) < 0.05


@pytest.mark.parametrize("config", ["", "ALIGNMODELMMF = models"])
def test_shards_add_up_to_one_run(run, task, config):
    Path("cfg").write_text(config)
    run("hmm-reest", "-C", "cfg", *DATA, *THROUGH, "-M", "whole", "hmmlist")
    for shard in (1, 2):
        files = [f"u{u}.fea" for u in range(COUNT) if (u < 50) == (shard == 1)]
        run("hmm-reest", "-C", "cfg", *SPEECH, *THROUGH, "-p", shard, "-M", "acc", "hmmlist", *files)
    merge = ["-p", 0, "-H", "models", "-M", "merged", "hmmlist", "acc/HER1.acc", "acc/HER2.acc"]
    run("hmm-reest", *merge)
    assert_same_models("whole", "merged")
    run("hmm-reest", "-C", "cfg", *SPEECH[:4], "-p", 2, "-M", "acc", "hmmlist", *files)
    assert "-a was not set" in run("hmm-reest", *merge, status=1).err


def test_a_tied_set_aligns_as_its_untied_copy_does(run, task):
    Path("tie").write_text("TI s {(a,b).state[3]}\nTI t {*.transP}")
    Path("untie").write_text("UT {(a,b).state[3]}")
    run("hmm-edit", "-H", "models", "-M", "tied", "tie", "hmmlist")
    run("hmm-edit", "-H", "tied/models", "-M", "untied", "untie", "hmmlist")
    Path("cfg").write_text("ALIGNMODELMMF = tied/models")
    run("hmm-reest", "-C", "cfg", *DATA[:4], "-H", "untied/models", "-M", "two", "hmmlist")
    run("hmm-reest", *DATA[:4], "-H", "untied/models", "-u", "mvw", "-M", "one", "hmmlist")
    assert models("two").n_states > models("tied").n_states
    assert_same_models("one", "two", 1e-3)


def test_long_runs_are_cut_with_no_effect(run, task, monkeypatch):
    run("mllr-adapt", *DATA, "--kind", "cmllr", "--classes", 3, "--min-frames", 300, "-K", "xf", "cmllr", "hmmlist")
    assert len(read_transform("xf/speaker0.cmllr", 4).parts) > 1
    run("hmm-reest", *DATA, *THROUGH, "-M", "whole", "hmmlist")
    monkeypatch.setattr(alignment, "_MAX_COPIES", 500)
    run("hmm-reest", *DATA, *THROUGH, "-M", "cut", "hmmlist")
    assert_same_models("whole", "cut")


def outputs(run, name, *sharing):
    tree = ["--kind", "cmllr", "--classes", 3, "--min-frames", 300]
    run("mllr-adapt", *DATA, *THROUGH, *tree, "--iterations", 2, *sharing, "-K", name, "second", "hmmlist")
    run("hmm-reest", "-C", "cmllr.cfg", *DATA, "-u", "a", *sharing, "-K", name, "first", "hmmlist")
    through = ["-a", "-J", name, "second", "-J", "xf", "-E", name, "second"]
    run("hmm-reest", *DATA, *through, "--iterations", 2, *sharing, "-M", name, "-B", "hmmlist")
    return contents(name)


def test_the_bytes_do_not_depend_on_jobs(run, task):
    assert outputs(run, "one", "--jobs", 1) == outputs(run, "three", "--jobs", 3)


@pytest.mark.slow
def test_a_cluster_gives_the_same_bytes(run, task, tmp_path_factory):
    pytest.importorskip("distributed")
    from dask_cluster import LoopbackCluster

    with LoopbackCluster(tmp_path_factory.mktemp("dask")) as cluster:
        assert outputs(run, "there", "--scheduler", cluster.staff(1).address) == outputs(run, "here")


def test_one_file_of_transforms_is_loaded_with_the_models(run, task):
    run("mllr-adapt", "-C", "cmllr.cfg", *DATA, "--iterations", 4, "-z", "all", "-K", "together", "cmllr", "hmmlist")
    assert len(contents("together")) == 3
    run("hmm-reest", *DATA, "-a", "-J", "xf", "cmllr", "-M", "apart", "hmmlist")
    run("hmm-reest", *DATA, "-H", "together/all", "-a", "-J", "together", "cmllr", "-M", "loaded", "hmmlist")
    assert contents("apart") == contents("loaded")


@pytest.mark.parametrize(
    ("options", "config", "status", "message"),
    [
        ("-u am", "", 2, "a goes alone"),
        ("-u s", "", 2, "semi-tied"),
        ("-u pt", "", 2, "cannot update transitions"),
        ("-u a -p 0", "", 2, "-u a has no merge"),
        ("-a", "", 2, "-a needs -J"),
        ("-a -J xf other", "", 1, "found no transform speaker0.other, speaker1.other in xf"),
        ("-E means m", "", 1, "means/speaker0.m: models can be trained through CMLLR parents (-E) alone"),
        ("-u a -E xf cmllr -K out cmllr", "", 1, "both a transform and its parent"),
        ("-u a -E xf cmllr -K out x", "PAXFORMMASK = *u%*", 1, "found no transform 0.cmllr"),
        ("-a -J xf cmllr", "INXFORMMASK = x%", 1, "give INXFORMMASK a mask for the whole path"),
        ("", "VARFLOORPERCENTILE = 100", 1, "cfg:1: VARFLOORPERCENTILE = 100: expected a percentage"),
        ("", "MINFORPROB = -1", 1, "expected a width"),
        ("-u pm", "MAPTAU = -1", 1, "expected a number from 0"),
        ("", "ALIGNMODELMMF = short/models", 1, "has 2 states, but the"),
        ("", "ALIGNMODELMMF = single/models\nALIGNCOMPLEVEL = T", 1, "needs as many components"),
        ("-u a -K out -M out -s stats", "", 0, "-M, -s have no effect with -u a"),
        ("-u a -K out -z all", "", 0, "-z has no effect"),
        ("-u a -K out", "REGTREE = mine", 0, "set ADAPTKIND = TREE too"),
        ("-u pm -v 1 -M out", "", 0, "-v has no effect with -u p"),
        ("-K x -l 3 -M out", "", 0, "-K, -l have no effect without -u a"),
    ],
)
def test_doubtful_requests_are_named(run, task, options, config, status, message):
    rng = np.random.default_rng(0)
    save_models(word_set(rng, "abcdef", states=2, size=4), "short")
    save_models(word_set(rng, "abcdef", size=4, components=(1,)), "single")
    if "means" in options:
        run("mllr-adapt", *DATA, "--kind", "means", "-K", "means", "m", "hmmlist")
    Path("cfg").write_text(config)
    before = Path("models").read_bytes()
    assert message in run("hmm-reest", "-C", "cfg", *options.split(), *DATA, "hmmlist", status=status).err
    assert Path("out").exists() == (status == 0) and Path("models").read_bytes() == before
