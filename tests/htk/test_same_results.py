"""decode against HVite and hmm-reest against HERest: on stored output, and live on other data."""

import shutil

import numpy as np
import pytest
from htk.cases import CASES, COUNTERPART, DATA, assert_same, call, check, collect
from htk.inputs import write_inputs

from hkutools.formats.mmf import load_models


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(DATA / "inputs", tmp_path, dirs_exist_ok=True)
    (tmp_path / "out").mkdir()
    return tmp_path


def ours(run, folder, name):
    command, arguments = call(name)
    return collect(folder, name, run(command, "--jobs", 1, *arguments).out)


@pytest.mark.parametrize("name", CASES)
def test_stored(run, folder, name):
    check(name, ours(run, folder, name), (DATA / "expected" / f"{name}.txt").read_text())


@pytest.mark.parametrize("name", CASES)
def test_live(run, htk_peer, folder, name):
    write_inputs(folder, seed=3)
    command, arguments = call(name)
    theirs = collect(folder, name, htk_peer(COUNTERPART[command], *arguments))
    check(name, ours(run, folder, name), theirs)


def test_the_comparison_tells_options_apart():
    for first, second in [("words", "penalty"), ("words", "narrow-beam"), ("train-u-m", "train-u-mv")]:
        with pytest.raises(AssertionError):
            assert_same(*((DATA / "expected" / f"{name}.txt").read_text() for name in (first, second)))


def test_a_gaussian_shared_by_mixtures_does_not_change_their_weights(run, folder):
    """HERest fails this, so the untied set stands in for it."""
    gaussian = "<MEAN> 2 0 1 <VARIANCE> 2 1 2"
    weights = []
    for macro, use in [(f'~m "both" {gaussian}', '~m "both"'), ("", gaussian)]:
        (folder / "more").write_text(f"~o <VECSIZE> 2 <USER> {macro}")
        text = (DATA / "inputs/hmmdefs").read_text().replace('~u "centre" ~v "spread"', use)
        (folder / "hmmdefs").write_text(text)
        assert text.count(use) == 2
        files = ["macros", "more", "hmmdefs"]
        run("hmm-reest", *(f"-H{name}" for name in files), "-S", "train.scp", "-I", "phones.mlf", "-M", "out", "list")
        new = load_models([f"out/{name}" for name in files], "list")
        state = new.hmms[new.logical["c"]].states[0]
        weights.append(new.component_weight[new.state_start[state] : new.state_start[state + 1]])
    assert np.allclose(*weights) and not np.allclose(weights[0], [0.7, 0.3], atol=1e-3)
