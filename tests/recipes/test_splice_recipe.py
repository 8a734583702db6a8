import pytest
from left_recogniser import check_recogniser
from tiny_corpus import make_data, read_results, run_recipe

from hkutools.training.mapping.file import read_mapping


@pytest.mark.slow
def test_the_recipe_learns_a_mapping_for_each_condition(tmp_path):
    work = tmp_path / "my work"
    run_recipe("splice", make_data(tmp_path / "my data"), work, NH=2, MCE_OPTIONS="--epochs 1")
    results = read_results(work)
    assert list(results) == ["baseline", "splice", "splice-mce"]
    assert all(tests["A_hum_15"] < 25 for tests in results.values())
    # Of the five conditions, only clean speech is its own twin.
    biases = abs(read_mapping(str(work / "stereo" / "mapping")).biases).reshape(5, -1).max(axis=1)
    assert biases[0] < 1e-3 and (biases[1:] > 1).all()
    # One tone in hiss fits this system's silence better than any word. The recipe's grammar forces a word on it.
    check_recogniser(work, options=["--whole"])


def test_data_without_twins_is_refused_before_any_work(tmp_path):
    data = make_data(tmp_path / "data", train=5, dev=1, test=1)
    (data / "train_clean.scp").unlink()
    assert "train_clean.scp: no such file" in run_recipe("splice", data, tmp_path / "work", status=1).stderr
    assert not (tmp_path / "work" / "features").exists()
