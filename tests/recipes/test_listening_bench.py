import importlib
import random
import re
import subprocess
import sys

import numpy as np
import pytest
from tiny_corpus import ROOT, environment, run_recipe
from tone_corpus import make_data

BENCH = ROOT / "benchmarks"


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(BENCH)
    return importlib.import_module


def test_the_chance_of_a_lower_confidence_is_that_of_all_pairs(module):
    ones, others = np.random.default_rng(0).integers(5, size=(2, 30))
    pairs = [(one < other) + (one == other) / 2 for one in ones for other in others]
    assert module("transcribing").chance_of_lower(ones, others) == pytest.approx(np.mean(pairs))


@pytest.mark.parametrize("size", [1, 3])
def test_a_planted_fault_is_one_run_of_other_words(module, size):
    words, generator = list("abcabc"), random.Random(0)
    for _ in range(20):
        wrong = module("aligning").planted(words, size, [words], generator)
        changed = [place for place, pair in enumerate(zip(words, wrong, strict=True)) if len({*pair}) == 2]
        assert changed == list(range(changed[0], changed[0] + size))


@pytest.mark.slow
def test_every_part_runs_on_a_recipes_recogniser(tmp_path):
    data, work = make_data(tmp_path / "my data"), tmp_path / "my work"
    run_recipe("phones", data, work, LEXICON=data / "lexicon", SYSTEMS="triphone", WARPS="")
    command = [sys.executable, BENCH / "listening.py", "--minutes", "1", work / "recogniser", data]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rates = [float(rate) for rate in re.findall(r"([\d.]+)% WER", done.stdout)]
    assert len(rates) == 3 and max(rates) < 30
    assert float(re.search(r"([\d.]+)% of the word boundaries", done.stdout)[1]) > 50
    assert re.search(r"a wrong sentence is flagged in [1-9]", done.stdout)
    assert re.findall(r"^(\w+): left out", done.stdout, re.MULTILINE) == ["digits", "guesses"]
