import re
from pathlib import Path

import numpy as np
import pytest
from sampled import word_set, write_task

import hkutools

ROOT = Path(__file__).parent.parent


@pytest.fixture
def transcripts(run, tmp_path):
    rng = np.random.default_rng(0)
    return write_task(tmp_path, rng, word_set(rng, size=8), count=30)[0]


def test_the_manuals_example_gives_what_the_commands_do(run, transcripts, capfdbinary):
    run("env-cluster", "-S", "train.scp", "--classes", 2, "--components", 2, "-o", "map0")
    training = "-I", "train.mlf", "-H", "models", "hmmlist"
    run("svm-estimate", "-S", "train.scp", "--mapping", "map0", "-o", "mapping", *training)
    run("hmm-reest", "--mapping", "mapping", "--iterations", 2, "-M", "same", *training, "u0.fea", "u1.fea", "u2.fea")
    run("svm-apply", "--mapping", "mapping", "u0.fea", "same.fea")
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)[1], {})
    assert [line.split()[2] for line in capfdbinary.readouterr().out.decode().splitlines()] == transcripts[0]
    assert Path("next/models").read_bytes() == Path("same/models").read_bytes()
    np.testing.assert_array_equal(hkutools.read_features("u0-mapped.fea").data, hkutools.read_features("same.fea").data)


def test_the_public_names_are_those_in_the_manual():
    assert set(re.findall(r"^\| `(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)) == set(hkutools.__all__)


def test_bad_features_are_refused_and_short_ones_have_no_path(transcripts):
    recogniser = hkutools.Recogniser(hkutools.Models("models"), "dict", "net")
    assert recogniser.decode(hkutools.Features(np.zeros((2, 8)))) is None
    for data in (np.zeros((9, 7)), np.full((9, 8), np.nan), np.zeros(8)):
        with pytest.raises(hkutools.HkuError):
            recogniser.decode(hkutools.Features(data))


def test_models_beyond_any_feature_are_refused(transcripts):
    Path("far").write_text(re.sub(r"(<MEAN> 8\s+)\S+", r"\g<1>1e30", Path("models").read_text(), count=1))
    with pytest.raises(hkutools.HkuError, match="beyond the limit"):
        hkutools.Models("far")
