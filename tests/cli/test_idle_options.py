"""An option that cannot change the result is named."""

import numpy as np
import pytest
from sampled import word_set, write_task

DATA = "-S train.scp -H models"


@pytest.fixture(autouse=True)
def task(tmp_path):
    rng = np.random.default_rng(0)
    write_task(tmp_path, rng, word_set(rng), count=4)


@pytest.mark.parametrize(
    ("line", "idle", "message"),
    [
        (f"decode {DATA} -w net -i out dict hmmlist", "-I train.mlf", "-I, -L and -X have no effect"),
        (f"decode {DATA} -w net -n 2 2 -i out dict hmmlist", "--ignore SIL", "--ignore SIL has no effect"),
        ("hmm-init -S train.scp -M new --models hmmlist --states 2", "-I train.mlf", "no effect without -l"),
    ],
)
def test_a_warning(run, line, idle, message):
    assert "no effect" not in run(*line.split()).err
    assert message in run(*line.split(), *idle.split()).err


@pytest.mark.parametrize("name", ["hmm-reest", "sn-train", "vts-train"])
def test_unknown_letters_of_u_are_refused(run, name):
    assert "x is not supported: choose from" in run(name, "-M", "new", "-u", "mx", "hmmlist", status=2).err
