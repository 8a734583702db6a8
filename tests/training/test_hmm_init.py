import os
import struct
from pathlib import Path

import numpy as np
import pytest
from model_cases import assert_same_text, matrix, mixture

from hkutools.formats.mmf import load_models

PROTOTYPE = """~o <VecSize> 2 <USER>
<BeginHMM> <NumStates> 3 <State> 2 <Mean> 2 5 6 <Variance> 2 1 1 <TransP> 3 0 1 0 0 .9 .1 0 0 0 <EndHMM>"""


def write(path, frames):
    Path(path).write_bytes(struct.pack(">iihh", len(frames), 100000, 8, 9) + frames.astype(">f4").tobytes())


@pytest.fixture
def frames(run):
    """150 utterances, which make two batches, with a mean that drifts."""
    rng = np.random.default_rng(0)
    utterances = [rng.normal([number / 50, -1], [1, 3], (10, 2)).astype(np.float32) for number in range(150)]
    for number, utterance in enumerate(utterances):
        write(f"{number}.fea", utterance)
    Path("train.scp").write_text("".join(f"{number}.fea\n" for number in range(150)))
    Path("labels").write_text('#!MLF!#\n"*.lab"\n0 250000 sil\n250000 560000 one\n560000 790000 sil\n.\n')
    Path("proto").write_text(PROTOTYPE)
    Path("list").write_text("one\nsil\nsp\npause sp\n")
    return np.array(utterances, np.float64)


def test_variances_and_floor_but_not_means(run, frames):
    run("hmm-init", "-S", "train.scp", "-f", 0.1, "-v", 2, "-M", "out", "proto")
    hmms = load_models(["out/vFloors", "out/proto"], None)
    _, means, variances = mixture(hmms, "proto", 2)
    assert means.tolist() == [[5, 6]]
    np.testing.assert_allclose(variances[0], [2, frames[..., 1].var()], rtol=1e-6)
    np.testing.assert_allclose(hmms.variance_floor, 0.1 * variances[0], rtol=1e-6)


def test_one_label_only(run, frames):
    run("hmm-init", "-S", "train.scp", "-m", "-l", "one", "-I", "labels", "-o", "one", "proto")
    np.testing.assert_allclose(load_models(["one"], None).means[0], frames[:, 2:6].mean(axis=(0, 1)), rtol=1e-6)


@pytest.mark.parametrize("options", ["-m -f 0.01", "-v 2.0 -f 0.5 -o new", "-m -l sil -I labels"])
def test_equals_hcompv(run, htk_peer, frames, options):
    os.mkdir("theirs")
    htk_peer("HCompV", *options.split(), "-S", "train.scp", "-M", "theirs", "proto")
    run("hmm-init", *options.split(), "-S", "train.scp", "-M", "ours", "proto")
    assert sorted(os.listdir("ours")) == sorted(os.listdir("theirs"))
    for name in os.listdir("theirs"):
        assert_same_text(f"ours/{name}", f"theirs/{name}")


def test_a_whole_set_with_no_prototype(run, frames):
    arguments = ["-S", "train.scp", "-f", 0.01, "--models", "list", "--states", 4, "--states", "pause=1"]
    run("hmm-init", *arguments, "-M", "out", "--jobs", 1)
    run("hmm-init", *arguments, "-M", "again", "--jobs", 2)
    assert Path("out/models").read_bytes() == Path("again/models").read_bytes()
    hmms = load_models(["out/models"], "list")
    assert {hmm.name: len(hmm.states) for hmm in hmms.hmms} == {"one": 4, "sil": 4, "sp": 1}
    assert matrix(hmms, "sp").tolist() == [[0, 1, 0], [0, 0.6, 0.4], [0, 0, 0]]
    np.testing.assert_allclose(hmms.means, np.tile(frames.mean(axis=(0, 1)), (9, 1)), rtol=1e-6)
    np.testing.assert_allclose(hmms.variance_floor, 0.01 * frames.var(axis=(0, 1)), rtol=1e-6)


def test_a_prototype_may_have_no_variance(run, frames):
    Path("proto").write_text(PROTOTYPE.replace("<Variance> 2 1 1", "<Variance> 2 0 0"))
    run("hmm-init", "-S", "train.scp", "-M", "out", "proto")
    np.testing.assert_allclose(load_models(["out/proto"], None).variances[0], frames.var(axis=(0, 1)), rtol=1e-6)


def test_a_value_far_from_zero_keeps_its_variance(run, frames):
    values = np.array([[2.0**23, 0], [2.0**23 + 1, 1], [2.0**23 + 1, 2]] * 999)
    write("far.fea", values)
    run("hmm-init", "-M", "out", "proto", "far.fea")
    np.testing.assert_allclose(load_models(["out/proto"], None).variances[0], values.var(axis=0), rtol=1e-6)


@pytest.mark.parametrize("design", ["proto", "--models list --states 1"])
def test_binary_models_follow_the_byte_order(run, frames, design):
    Path("cfg").write_text("HCOMPV: SAVEBINARY = T\nNATURALWRITEORDER = T\n")
    run("hmm-init", "-C", "cfg", "-S", "train.scp", "-v", 77, "-o", "new", *design.split())
    assert struct.pack("=ff", 77, 77) in Path("new").read_bytes()


def test_a_whole_set_from_a_prototype(run, frames):
    run("hmm-init", "-S", "train.scp", "-f", 0.01, "-M", "out", "--models", "list", "-B", "proto")
    hmms = load_models(["out/models"], "list")
    assert (os.listdir("out"), hmms.n_states) == (["models"], 3)
    assert matrix(hmms, "sil")[1, 1] == pytest.approx(0.9)
    np.testing.assert_allclose(mixture(hmms, "one", 2)[2][0], frames.var(axis=(0, 1)), rtol=1e-6)
    assert hmms.variance_floor is not None


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("proto flat.fea", 1, "value 2 of the features is the same in all 5 frames"),
        ("other 0.fea", 1, "other has FBANK"),
        ("-l sill -I labels proto 0.fea", 1, "did you mean sil?"),
        ("--models list --states 3 --states sill=1 0.fea", 1, "did you mean sil?"),
        ("--models list --states sil=3 0.fea", 1, "no number of states was given for one, sp"),
        ("--models list --states 0 0.fea", 2, "from 1 to"),
        ("--states 3 0.fea", 2, "--states needs --models"),
        ("-c means 0.fea", 2, "-c needs -k"),
    ],
)
def test_mistakes_are_explained(run, frames, arguments, status, message):
    write("flat.fea", np.column_stack([np.arange(5), np.ones(5)]))
    Path("other").write_text(PROTOTYPE.replace("USER", "FBANK"))
    assert message in run("hmm-init", "-M", "out", *arguments.split(), status=status).err
    assert not Path("out").exists()
