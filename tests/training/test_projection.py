"""hmm-project: planted directions are found, and the new models are those of the projected data."""

from pathlib import Path

import numpy as np
import pytest
from sampled import word_set, write_task

from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import read_config
from hkutools.formats.lists.script import read_script
from hkutools.formats.mmf import load_models
from hkutools.training.baum_welch.hlda import Scatter, estimate
from hkutools.training.baum_welch.statistics import PassLikelihood


def test_planted_directions_are_found_even_where_only_the_variances_differ():
    rng = np.random.default_rng(0)
    states, frames = 30, 1e5
    means, variances = np.zeros((states, 5)), np.ones((states, 5))
    means[:, :2] = rng.normal(size=(states, 2))  # the third dimension is invisible to plain LDA
    variances[:, :3] = np.exp(rng.normal(size=(states, 3)))
    mixing = rng.normal(size=(5, 5))
    second = [mixing @ (np.diag(v) + np.outer(m, m)) @ mixing.T for m, v in zip(means, variances, strict=True)]
    sums = Scatter(np.full(states, frames), frames * means @ mixing.T, frames * np.array(second), PassLikelihood())
    unmixed = np.abs(estimate(sums, 3) @ mixing)
    assert sorted(unmixed.argmax(axis=1)) == [0, 1, 2]
    assert (np.sort(unmixed, axis=1)[:, -2] < 0.02 * unmixed.max(axis=1)).all()


PROJECT = "hmm-project -C wide.cfg -S train.scp -I train.mlf -H models hmmlist"


@pytest.fixture
def task(run, tmp_path):
    rng = np.random.default_rng(0)
    Path("wide.cfg").write_text("TARGETKIND = USER_D\n")
    return write_task(tmp_path, rng, word_set(rng, size=4), count=150)[0]


def test_the_new_models_describe_the_projected_frames_and_recognise(run, task):
    for jobs in (1, 2):
        run(*PROJECT.split(), "--size", 5, "--jobs", jobs, "-M", f"new{jobs}")
    assert Path("new1/models").read_bytes() == Path("new2/models").read_bytes()
    hmms = load_models(["new1/models"], "hmmlist")
    assert hmms.input_transform.matrix.shape == (5, 8) and str(hmms.kind) == "USER_D"

    # A pass of training on the projected frames has little left to change.
    data = "-C", "wide.cfg", "-S", "train.scp", "-H", "new1/models"
    run("hmm-reest", *data, "-I", "train.mlf", "-M", "again", "hmmlist")
    again = load_models(["again/models"], "hmmlist")
    assert np.abs(again.means - hmms.means).max() < 0.5 * np.sqrt(hmms.variances.max())

    run("decode", *data, "-w", "net", "-i", "out.mlf", "dict", "hmmlist")
    assert float(run("score", "-I", "train.mlf", "hmmlist", "out.mlf").out.split("Acc=")[1].split()[0]) > 95


def test_the_floor_is_a_share_of_the_global_variance_even_if_the_models_had_none(run, task):
    assert load_models(["models"], "hmmlist").variance_floor is None
    run(*PROJECT.split(), "-f", 0.9, "-M", "new")
    hmms = load_models(["new/models"], "hmmlist")
    reader = FeatureReader(read_config(["wide.cfg"]))
    frames = np.concatenate([reader.read(source).data for source in read_script("train.scp")])
    floor = 0.9 * (frames @ hmms.input_transform.matrix.T).var(axis=0)
    assert hmms.variance_floor == pytest.approx(floor, rel=1e-2)
    assert hmms.variances[hmms.component_variance].min(axis=0) == pytest.approx(floor, rel=1e-2)


def test_a_new_floor_stays_out_of_the_files_of_single_models(run, task):
    """HTK refuses such a file if it holds another macro."""
    head, *models = Path("models").read_text().split("~h")
    Path("each").mkdir()
    for model in models:
        Path("each", model.split('"')[1]).write_text(f"{head}~h{model}")
    run(*PROJECT.replace("-H models", "-d each").split(), "-M", "new")
    run(*PROJECT.split(), "-M", "together")
    assert [path.name for path in Path("new").iterdir() if "varFloor1" in path.read_text()] == ["newMacros"]
    floor = load_models(["new/newMacros"], "hmmlist", "new").variance_floor
    assert floor == pytest.approx(load_models(["together/models"], "hmmlist").variance_floor, rel=1e-5)


def test_htk_decodes_with_the_projection(run, htk, task):
    run(*PROJECT.split(), "--size", 5, "-M", "new")
    options = "-C", "wide.cfg", "-S", "train.scp", "-H", "new/models", "-w", "net", "-o", "S", "dict", "hmmlist"
    htk("HVite", "-i", "theirs", *options)
    run("decode", "-i", "ours", *options)
    assert Path("theirs").read_text() == Path("ours").read_text()


def test_features_that_do_not_suit_are_named(run, task):
    assert "more than the features' 8 values" in run(*PROJECT.split(), "--size", 9, "-M", "new", status=1).err
    run(*PROJECT.split(), "-M", "new")
    twice = PROJECT.replace("-H models", "-H new/models").split()
    assert "have an input transform already" in run(*twice, "-M", "again", status=1).err
    Path("wide.cfg").write_text("TARGETKIND = USER_Z\n")
    assert "or to it with further derivatives" in run(*PROJECT.split(), "-M", "other", status=1).err
