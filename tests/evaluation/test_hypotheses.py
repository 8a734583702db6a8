"""How the entries of a system's MLF are matched with a task's utterances."""

from pathlib import Path

import pytest

TABLE = ("table", "-o", "results.tsv", "task", "system=said.mlf")


def write_task(sets):
    """Every utterance says "a b"."""
    Path("task/test").mkdir(parents=True)
    Path("task/words.mlf").write_text('#!MLF!#\n"*.lab"\na\nb\n.\n')
    Path("task/dev.scp").write_text("task/mfc/dev/u1.mfc\n")
    for name, bases in sets.items():
        Path(f"task/test/{name}.scp").write_text("".join(f"task/mfc/test-{name}/{base}.mfc\n" for base in bases))


def write_mlf(*entries):
    Path("said.mlf").write_text(
        "#!MLF!#\n" + "".join("\n".join([f'"{name}"', *words, ".\n"]) for name, words in entries)
    )


def rates():
    return [line.split("\t")[-1] for line in Path("results.tsv").read_text().splitlines()[1:]]


@pytest.mark.parametrize("folders", [("*/", "*/"), ("", ""), ("out/", "out/"), ("mfc/test-x/", "*/test-y/")])
def test_entries_are_found_whatever_folder_the_decoder_gave_them(run, folders):
    write_task({"x": ["u1"], "y": ["u2"]})
    write_mlf((f"{folders[1]}u2.rec", "aa"), (f"{folders[0]}u1.rec", "ab"))
    assert not run("recipes", *TABLE).err
    assert rates() == ["0.00", "50.00"]
    done = run("recipes", "errors", "task", "task/test/y.scp", "said.mlf")
    assert (done.out, done.err) == ("1 50.00\n", "")
    Path("task/test").parent.rename("features")
    Path("test-system").mkdir()
    Path("said.mlf").rename("test-system/test.mlf")
    run("report", "--tables-only", ".")
    assert "system is left out" not in Path("report.html").read_text()


def test_recurring_base_names_are_matched_in_order_or_refused(run):
    write_task({"x": ["u1", "u2"], "y": ["u1", "u2"]})
    entries = [("*/u1.rec", "ab"), ("*/u2.rec", "ab"), ("*/u1.rec", "aa"), ("*/u2.rec", "ab")]
    write_mlf(*entries)
    assert "in the order of the task's list" in run("recipes", *TABLE).err
    assert rates() == ["0.00", "25.00"]
    for fewer in (entries[1:], entries[:2]):
        write_mlf(*fewer)
        assert "decode again without -l" in run("recipes", *TABLE, status=1).err


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([("*/other.rec", "ab")], "named like */other.rec, and none is for an utterance to be scored"),
        ([("task/mfc/dev/u1.rec", "ab")], "none is for an utterance to be scored"),
        ([], "it has no entries"),
        ([("test-x/u1.rec", "ab"), ("test-x/u1.rec", "a")], "said.mlf:6: test-x/u1.rec is a second entry"),
    ],
)
def test_an_mlf_for_other_utterances_is_refused(run, entries, cause):
    write_task({"x": ["u1"]})
    write_mlf(*entries)
    assert cause in run("recipes", *TABLE, status=1).err
    assert not Path("results.tsv").exists()


def test_partial_mismatches_are_named(run):
    write_task({"x": ["u1", "u2"]})
    write_mlf(("test-x/u1.rec", "AB"), ("test-x/U2.rec", "ab"))
    warnings = run("recipes", *TABLE).err
    assert "1 of 2 utterances have no entry" in warnings and "(first: test-x/U2.rec)" in warnings
    assert "none of its words is right" in warnings


def test_a_system_is_named_once(run):
    write_task({"x": ["u1"]})
    assert "two systems are called system" in run("recipes", *TABLE, "system=other.mlf", status=2).err
