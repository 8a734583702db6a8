"""hmm-bootstrap and hmm-refine. tests/cli/test_feature_cases.py compares their models with HInit's and HRest's."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from feature_cases import LABELLED, write_frames, write_inputs
from model_cases import matrix, mixture
from scipy.special import logsumexp
from scipy.stats import norm

from hkutools.formats.mmf import load_models
from hkutools.training.baum_welch import examples


@pytest.fixture
def call(run):
    write_inputs()
    return lambda line, status=0: run(*line.split(), status=status)


def likelihoods(text):
    return [float(number) for number in re.findall(r"(?:LogP|iter \d+) = *(\S+)", text)]


def test_planted_mixtures_are_found_and_the_likelihood_never_falls(call):
    first = call(f"hmm-bootstrap -T 1 {LABELLED} -o one mixed").out
    second = call(f"hmm-refine -T 1 {LABELLED} -M out one").out
    assert "24 Observation Sequences Loaded" in first and "Estimation converged" in first
    assert "24 Examples loaded" in second and "using 24 examples  change =" in second
    curve = likelihoods(first) + likelihoods(second)
    assert len(curve) > 4 and np.diff(curve).min() > -1e-4
    _, means, _ = mixture(load_models(["out/one"], None), "one", 3)
    np.testing.assert_allclose(np.sort(means, axis=0), [[-3, 4], [0, 7]], atol=0.5)


@pytest.mark.parametrize(("command", "combine"), [("hmm-bootstrap -n", max), ("hmm-refine", logsumexp)])
def test_the_printed_likelihood_against_every_path(call, command, combine):
    call(f"hmm-bootstrap {LABELLED} -i 0 tee")
    hmms, frames = load_models(["tee"], None), np.random.default_rng(1).normal(2, 2, (4, 2)).astype(np.float32)
    write_frames("x.fea", frames)
    density = norm.logpdf(frames[:, None], hmms.means, np.sqrt(hmms.variances)).sum(axis=2)
    with np.errstate(divide="ignore"):
        arcs = np.log(matrix(hmms, "tee"))
    scores = [
        arcs[[0, *path], [*path, 4]].sum() + density[range(4), np.array(path) - 1].sum()
        for path in itertools.product((1, 2, 3), repeat=4)
    ]
    printed = likelihoods(call(f"{command} -T 1 -i 1 -m 1 -v 0.1 -M out tee x.fea").out)
    assert printed == [pytest.approx(combine(scores), abs=1e-3)]


def test_jobs_do_not_change_the_bytes(call, monkeypatch):
    monkeypatch.setattr(examples, "_BATCH_FRAMES", 50)
    for jobs in (1, 2):
        call(f"hmm-bootstrap {LABELLED} --jobs {jobs} -M {jobs} mixed")
        call(f"hmm-refine {LABELLED} --jobs {jobs} -B -M {jobs} {jobs}/mixed")
    assert Path("1/mixed").read_bytes() == Path("2/mixed").read_bytes()


def test_short_examples_are_named_once(call):
    write_frames("short.fea", np.zeros((2, 2)))
    assert "1 of 13 examples have under 3 frames" in call("hmm-bootstrap -S train.scp proto short.fea").err
    assert call("hmm-refine -S train.scp proto short.fea").err.count("short.fea: no path") == 1


def test_a_narrow_gaussian_is_dropped(call):
    call(f"hmm-bootstrap {LABELLED} mixed")
    call(f"hmm-refine {LABELLED} -i 1 -M kept mixed")
    kept = load_models(["kept/mixed"], None)
    least = kept.variances.min(axis=1)
    Path("cfg").write_text(f"HREST: VDEFUNCT = {np.sort(least)[:2].mean()}")
    call(f"hmm-refine -C cfg {LABELLED} -i 1 -M out mixed")
    weights = load_models(["out/mixed"], None).component_weight
    assert weights[least.argmin()] == 0 and np.count_nonzero(weights) == 5 and weights.sum() == pytest.approx(3)


def test_timit_labels(call):
    for name, block in re.findall(r'"(\w+)\.lab"\n(.*?)\.\n', Path("timed.mlf").read_text(), re.DOTALL):
        Path(f"{name}.phn").write_text(re.sub(r"\d+", lambda time: str(int(time[0]) // 625), block))
    call("hmm-bootstrap -S train.scp -G TIMIT -X phn -F HTK -l one -M timit proto")
    call(f"hmm-bootstrap {LABELLED} -M htk proto")
    assert Path("timit/proto").read_bytes() == Path("htk/proto").read_bytes()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"hmm-bootstrap {LABELLED} -m 25 proto", "one has 24 examples, and -m asks for 25"),
        (f"hmm-refine {LABELLED}s proto", "did you mean one?"),
        ("hmm-bootstrap -m 1 wide flat.fea", "do not make 5 clusters"),
        ("hmm-bootstrap -m 1 -v 0 proto flat.fea", "raise -v"),
        ("hmm-refine -m 1 proto short.fea", "none of the 1 utterances has a path"),
        ("hmm-refine -m 1 proto broad.fea", "MFCC with 3 values"),
    ],
)
def test_mistakes_are_explained(call, line, cause):
    for name, shape in {"flat": (60, 2), "short": (2, 2), "broad": (9, 3)}.items():
        write_frames(f"{name}.fea", np.full(shape, 0.1))
    assert cause in call(f"{line} -M out", status=1).err
    assert not Path("out/proto").exists()
