"""Systems that cover only some test sets, and the tables of held-out conditions."""

from pathlib import Path

import pytest

# The words that each system gets wrong, of four.
WRONG = {
    "all": {"A_car_10": 1, "A_car_5": 2, "B_rain_5": 4},
    "some": {"A_car_10": 2, "A_car_5": 4},
    "better": {"A_car_10": 2, "A_car_5": 1},
}
TABLE = ["table", "-o", "results.tsv", ".", *(f"{name}={name}.mlf" for name in WRONG)]


@pytest.fixture
def task(tmp_path):
    (tmp_path / "test").mkdir()
    (tmp_path / "words.mlf").write_text('#!MLF!#\n"*/u.lab"\na\na\na\na\n.\n')
    for system, tests in WRONG.items():
        entries = (f'"{test}/u.rec"\n' + "b\n" * wrong + "a\n" * (4 - wrong) + ".\n" for test, wrong in tests.items())
        (tmp_path / f"{system}.mlf").write_text("#!MLF!#\n" + "".join(entries))
        (tmp_path / f"{system}.sets").write_text("\n".join(tests))
    for test in WRONG["all"]:
        (tmp_path / "test" / f"{test}.scp").write_text(f"{test}/u.mfc\n")


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_systems_are_compared_only_on_the_same_sets(run, task):
    assert rows(run("recipes", *TABLE).out) == [
        "WER in % A B mean change",
        "all 37.50 100.00 68.75",
        "",
        "On 2 of the 3 test sets:",
        "WER in % A mean change",
        "all 37.50 37.50",
        "some 75.00 75.00 +100.0%",
        "better 37.50 37.50 +0.0%",
    ]
    assert "some\tB_rain_5" not in Path("results.tsv").read_text()
    Path("some.sets").write_text("A_car_15\n")
    assert "some.sets:1: there is no test set A_car_15" in run("recipes", *TABLE, status=1).err


def test_held_out_conditions_are_reported_apart(run, task):
    run("recipes", *TABLE)
    held_out = ["held-out", "--noise", "car", "--snr", 5, "results.tsv"]
    found = rows(run("recipes", *held_out, "some=better").out)
    assert "A car 50.00 100.00 75.00" in found
    assert "5 dB: better 1 25.00 0.00 0.00 25.00 -75.0%" in found
    assert "car: better 2 37.50 0.00 0.00 37.50 -50.0%" in found
    assert "different test sets" in run("recipes", *held_out, "all=some", status=1).err


def test_a_task_without_test_sets(run, task):
    Path("test").rename("elsewhere")
    assert "no test sets" in run("recipes", *TABLE, status=1).err
