import json
import sys
from pathlib import Path

import numpy as np
import pytest
from noisy_cepstra import clean_set, with_noise, word_errors, write_noisy_task

from hkutools.errors import HkuError
from hkutools.formats.labels.store import Label, read_mlf, write_transcripts
from hkutools.formats.mmf import save_models
from hkutools.training.kernels.machines import read_machines

pytest.importorskip("sklearn")
FILES = ["dict", "hmmlist"]
COMMON = ["-C", "cfg", "-H", "models", "--recognised", "rec.mlf"]
TRAIN = [*COMMON, "-S", "first.scp", "-I", "words.mlf", "-o", "kernel", *FILES]
RESCORE = [*COMMON, "-S", "rest.scp", "--kernel", "kernel", "-i", "out.mlf", *FILES]
DECODE = ["-C", "cfg", "-H", "models", "-w", "net", "-p", -4]


def write(folder, distort):
    """80 utterances to train on and 20 to test. Returns the models and the test words."""
    rng = np.random.default_rng(4)
    hmms = clean_set(rng)
    strings = write_noisy_task(folder, rng, hmms, 100, lambda u, frames: distort(rng, u, frames))
    for name, numbers in (("first", range(80)), ("rest", range(80, 100))):
        (folder / f"{name}.scp").write_text("".join(f"u{u}.fea\n" for u in numbers))
    return hmms, strings[80:]


def recognise(run, *options):
    run("decode", *DECODE, "-S", "train.scp", "-i", "rec.mlf", *options, *FILES)
    run("decode", *DECODE, "-S", "rest.scp", "-i", "before.mlf", *options, *FILES)


@pytest.fixture
def trained(run, tmp_path):
    """The recogniser's model of b is nearly its model of a, so that it confuses the two."""
    hmms, strings = write(tmp_path, lambda rng, u, frames: frames)
    hmms.means[6:12] = hmms.means[:6] + 0.01
    hmms.variances[:12] = 9
    save_models(hmms, ".")
    recognise(run)
    run("kernel-train", *TRAIN, "--pairs", 1)
    return strings


def test_the_svms_mend_what_the_models_confuse(run, trained, monkeypatch):
    assert read_machines("kernel").pairs == [(1, 2), (0, 1), (0, 2), (0, 3)]
    first = Path("kernel").read_bytes()
    run("kernel-train", *TRAIN, "--pairs", 1, "--jobs", 2)
    assert Path("kernel").read_bytes() == first
    for name in ("sklearn", "sklearn.svm"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "install 'scikit-learn>=" in run("kernel-train", *TRAIN, status=1).err
    for decision in ("vote", "sequence"):
        run("kernel-rescore", *RESCORE, "--decision", decision)
        before, after = (word_errors(name, trained, "substitutions") for name in ("before.mlf", "out.mlf"))
        assert after < before / 2
    run("kernel-rescore", *RESCORE, "--beta", 0)
    assert Path("out.mlf").read_text() == Path("before.mlf").read_text()


def test_tuning_keeps_what_is_given_and_reports_the_true_count(run, trained):
    tune = [*COMMON, "-S", "rest.scp", "-I", "words.mlf", "--kernel", "kernel", "--tune", "kernel", *FILES]
    done = run("kernel-rescore", *tune, "--epsilon", 0.003, "--decision", "sequence")
    assert read_machines("kernel").rule.epsilon == 0.003
    run("kernel-rescore", *RESCORE)
    before, after = (word_errors(name, trained) for name in ("before.mlf", "out.mlf"))
    assert f"{before} word errors become {after} " in done.err and done.out == f"{after} word errors\n"


def test_an_insertion_a_deletion_and_a_substitution_are_put_right(run, tmp_path):
    write(tmp_path, lambda rng, u, frames: frames)
    run("decode", "-H", "models", "-S", "train.scp", "-a", "-b", "sil", "-I", "words.mlf", "-i", "true.mlf", *FILES)
    truth = [(name, transcript.labels) for name, transcript in read_mlf("true.mlf")]
    spoiled = []
    for u, (name, (start, one, two, three, end)) in enumerate(truth):
        other = "a" if three.name != "a" else "b"
        labels = [start._replace(name="c"), one, *[two] * (u % 2), three._replace(name=other), end]
        spoiled.append((name, [labels]))
    write_transcripts(spoiled, "rec.mlf")
    run("kernel-train", *TRAIN)
    run("kernel-rescore", *RESCORE, "--beta", 1e6)
    for (_, found), (_, expected) in zip(read_mlf("out.mlf"), truth[80:], strict=True):
        assert [label[:3] for label in found.labels] == [label[:3] for label in expected]


def test_hvite_output_is_rescored_alike(run, htk, trained):
    run("kernel-rescore", *RESCORE)
    ours = [transcript.names for _, transcript in read_mlf("out.mlf")]
    htk("HVite", *DECODE[2:], "-S", "rest.scp", "-l", "*", "-o", "C", "-i", "rec.mlf", *FILES)
    run("kernel-rescore", *RESCORE)
    assert [transcript.names for _, transcript in read_mlf("out.mlf")] == ours


def test_one_kernel_serves_both_kinds_of_compensation(run, tmp_path):
    _, strings = write(tmp_path, lambda rng, u, frames: with_noise(rng, frames, [0, 0, 0, -8 if u < 80 else -2]))
    vts = ["--vts", "--vts-exponent", 1]
    recognise(run, *vts)
    run("kernel-train", *TRAIN, *vts)
    run("vts-compensate", "-C", "cfg", "-S", "rest.scp", *vts[1:], "-H", "models", "-M", "sets/loud", "hmmlist")
    Path("conditions").write_text("".join(f"u{u} loud\n" for u in range(100)))
    by_condition = ["--conditions", "conditions", "--condition-dir", "sets"]
    errors = []
    for options in (vts, by_condition, []):
        run("kernel-rescore", *RESCORE, *options, "--beta", 1e6)
        errors.append(word_errors("out.mlf", strings))
    assert max(errors[:2]) < errors[2] / 2
    save_models(clean_set(np.random.default_rng(0), "MFCC_0_D"), "sets/loud")
    assert "sets/loud/models: has other states" in run("kernel-rescore", *RESCORE, *by_condition, status=1).err


def test_bad_recognitions_name_their_cause(run, trained):
    for labels, message in [
        ([Label("a")], "without -o T"),
        ([Label("a", 0, 900000, 0.0, (("a", None),))], "without -m"),
        ([Label("x", 0, 900000)], "x is not among the words"),
        ([Label("a", 0, 900000), Label("b", 100000, 900000)], "in order"),
        ([Label("a", 0, 10**10)], "but the features have"),
    ]:
        write_transcripts([("*/u80.rec", [labels])], "rec.mlf")
        assert message in run("kernel-rescore", *RESCORE, status=1).err
    write_transcripts([("*/u80.rec", [[]])], "rec.mlf")
    assert "skipped 19 of 20" in run("kernel-rescore", *RESCORE).err
    assert "no transcript for u80.lab" in run("kernel-rescore", *RESCORE, "-y", "lab", status=1).err
    assert "for --tune" in run("kernel-rescore", *RESCORE, "-I", "rec.mlf", status=2).err
    assert "--silence" in run("kernel-train", *TRAIN, "--silence", "hush", status=1).err


def test_damaged_kernel_files_are_refused(run, trained):
    text = Path("kernel").read_text()
    for key in (
        "format",
        "version",
        "rule",
        "silence",
        "words",
        "widths",
        "machines",
        "pair",
        "bias",
        "dimensions",
        "weights",
    ):
        for value in (None, "x", [], {}, [[1]], [-1], [10**30], float("nan"), [float("inf")]):
            content = json.loads(text)
            (content if key in content else content["machines"][0])[key] = value
            Path("bad").write_text(json.dumps(content))
            with pytest.raises(HkuError, match=r"^bad: "):
                read_machines("bad")
    for damaged, message in [
        (text[:500], "cut short"),
        (text.replace('"version": 1', '"version": 2'), "version 2"),
        (text.replace('"widths": [24', '"widths": [28'), "give the models that kernel-train had"),
    ]:
        Path("kernel").write_text(damaged)
        assert message in run("kernel-rescore", *RESCORE, status=1).err


def test_training_needs_a_frame_period(run, trained):
    data = Path("u0.fea").read_bytes()
    Path("u0.fea").write_bytes(data[:4] + bytes(4) + data[8:])
    assert "the labels' times mean nothing; set TARGETRATE" in run("kernel-train", *TRAIN, status=1).err
