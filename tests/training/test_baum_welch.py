import re
from pathlib import Path

import numpy as np
import pytest
from sampled import any_topology, make_set, word_set, write_task

from hkutools.formats.features import Features, read_features, write_features
from hkutools.formats.mmf import load_models, save_models
from hkutools.model.kind import Kind

TRAIN = ("-S", "train.scp", "-I", "train.mlf", "-H", "models")
DECODE = ("-S", "train.scp", "-H", "models", "-i", "out.mlf", "-w", "net", "dict", "hmmlist")


def likelihoods(outcome):
    return [float(value) for value in re.findall(r"per frame = (\S+)", outcome.out)]


@pytest.fixture
def task(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng)
    write_task(tmp_path, rng, hmms, count=20)
    return hmms


@pytest.mark.parametrize(
    "ties",
    ["", "TI s {*.state[2]}\nTI t {(a,b).transP}", "TI v {*.state[3].mix[1].cov}", "TI u {*.state[2].mix[1].mean}"],
)
def test_the_likelihood_never_falls(run, tmp_path, ties):
    rng = np.random.default_rng(1)
    hmms = make_set(rng, {"a": any_topology(rng, 3), "b": any_topology(rng, 3), "t": any_topology(rng, 2, True)})
    write_task(tmp_path, rng, hmms, count=80, length=5)
    hmms.means += rng.normal(0, 1.5, hmms.means.shape)
    save_models(hmms, ".")
    Path("tie.hed").write_text(ties + "\nMU 2 {*.state[2].mix}\n" * (not ties))
    run("hmm-edit", "-H", "models", "-M", ".", "tie.hed", "hmmlist")
    curve = likelihoods(run("hmm-reest", *TRAIN, "-M", "new", "--iterations", 8, "hmmlist"))
    assert np.diff(curve).min() > -1e-5 and curve[-1] > curve[0] + 0.5
    assert re.findall(r"~[stuv] .*", Path("new/models").read_text()) == re.findall(
        r"~[stuv] .*", Path("models").read_text()
    )


def test_planted_parameters_are_recovered(run, tmp_path):
    rng = np.random.default_rng(2)
    truth = word_set(rng, components=[1], size=4)
    write_task(tmp_path, rng, truth, count=300)
    start = truth.copy()
    start.means += rng.normal(0, 0.7, start.means.shape)
    start.variances *= 3
    start.transitions[0][1, 1:3] = 0.1, 0.9
    save_models(start, ".")
    run("hmm-reest", *TRAIN, "-M", "new", "--iterations", 6, "hmmlist")
    found, truth = load_models(["new/models"], "hmmlist"), load_models_of(truth)
    np.testing.assert_allclose(found.means, truth.means, atol=0.2)
    np.testing.assert_allclose(found.variances, truth.variances, rtol=0.2)
    np.testing.assert_allclose(found.transitions, truth.transitions, atol=0.06)


def load_models_of(hmms):
    save_models(hmms, "truth")
    return load_models(["truth/models"], "hmmlist")


def test_bytes_depend_on_neither_jobs_nor_cache(run, tmp_path):
    rng = np.random.default_rng(3)
    write_task(tmp_path, rng, word_set(rng), count=400)
    for jobs, cache in ((1, 400), (3, 0)):
        run("hmm-reest", *TRAIN, "-M", jobs, "--iterations", 2, "--jobs", jobs, "--cache", cache, "hmmlist")
    assert Path("1/models").read_bytes() == Path("3/models").read_bytes()


@pytest.mark.parametrize("flag", "tmvw")
def test_only_what_the_flags_name_is_updated(run, task, flag):
    run("hmm-reest", *TRAIN, "-M", "new", "-u", flag, "hmmlist")
    old, new = (load_models([path], "hmmlist") for path in ("models", "new/models"))
    parts = {"t": "transitions", "m": "means", "v": "variances", "w": "component_weight"}
    changed = [f for f, name in parts.items() if not np.allclose(getattr(old, name), getattr(new, name), atol=1e-5)]
    assert changed == [flag]


def test_floors_hold(run, task):
    run("hmm-reest", *TRAIN, "-M", "new", "-v", 1.25, "-w", 25000, "hmmlist")
    new = load_models(["new/models"], "hmmlist")
    assert new.variances.min() == 1.25 and new.component_weight.min() < 0.251
    assert np.sum(new.component_weight == 0.25) > 0


def test_constant_features_leave_no_zero_variance(run, tmp_path):
    rng = np.random.default_rng(0)
    write_task(tmp_path, rng, word_set(rng), distort=lambda _, frames: frames * [1, 1, 0])
    assert "variances fell to zero" in run("hmm-reest", *TRAIN, "-M", "new", "hmmlist").err
    assert load_models(["new/models"], "hmmlist").variances.min() > 1e-6


def shorten(name):
    stored = read_features(name)
    write_features(name, Features(stored.data[:2], stored.kind, stored.period), False, False)


@pytest.mark.parametrize("command", ["hmm-reest", "decode"])
def test_an_utterance_with_no_path_is_named_skipped_and_counted(run, task, command):
    arguments, output = ((*TRAIN, "-M", "new", "hmmlist"), "new") if command == "hmm-reest" else (DECODE, "out.mlf")
    for index in range(1, 20):
        shorten(f"u{index}.fea")
    kept = Path("u0.fea").read_bytes()
    shorten("u0.fea")
    assert "none of the 20 utterances has a path" in run(command, *arguments, status=1).err
    assert not Path(output).exists()
    Path("u0.fea").write_bytes(kept)
    err = run(command, *arguments).err
    assert "u7.fea: no path" in err and "u0.fea" not in err and "skipped 19 of 20" in err
    assert Path(output).exists()


@pytest.mark.parametrize("fault", ["missing", "truncated", "kind", "size", "nan"])
@pytest.mark.parametrize("command", ["hmm-reest", "decode"])
def test_a_bad_file_is_named_in_one_line(run, task, command, fault):
    path, stored = Path("u5.fea"), read_features("u5.fea")
    if fault == "missing":
        path.unlink()
    elif fault == "truncated":
        path.write_bytes(path.read_bytes()[:-5])
    elif fault == "nan":
        path.write_bytes(path.read_bytes()[:-4] + b"\x7f\xc0\0\0")
    else:
        kind, data = (Kind.parse("FBANK"), stored.data) if fault == "kind" else (stored.kind, stored.data[:, :2])
        write_features(path, Features(data, kind, stored.period), False, False)
    arguments = (*TRAIN, "-M", "new", "hmmlist") if command == "hmm-reest" else DECODE
    lines = [line for line in run(command, *arguments, status=1).err.splitlines() if "compiling" not in line]
    assert len(lines) == 1 and "u5.fea" in lines[0]
    assert not Path("new").exists() and not Path("out.mlf").exists()


def test_every_unknown_label_is_listed_with_its_line(run, task):
    lines = Path("train.mlf").read_text().split("\n")
    lines[2], lines[3], lines[7] = "A", "zebra", "zebra"
    Path("train.mlf").write_text("\n".join(lines))
    for outcome in (
        run("hmm-reest", *TRAIN, "-M", "new", "hmmlist", status=1),
        run("decode", *TRAIN, "-a", "-i", "out.mlf", "dict", "hmmlist", status=1),
    ):
        first, second = outcome.err.splitlines()
        assert "train.mlf:3: A is not in" in first and "did you mean a?" in first
        assert "train.mlf:4: zebra is not in" in second and "1 more" in second


def test_a_network_word_that_the_dictionary_lacks_is_named(run, task):
    Path("dict").write_text("a a\nb b\n")
    (line,) = run("decode", *DECODE, status=1).err.splitlines()
    assert "net:4: c is not in the dictionary dict" in line
