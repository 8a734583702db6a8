"""decode --tune, against separate calls of decode that are scored one by one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from htk.cases import DATA

from hkutools.evaluation.tuning import Trial, search_penalty
from hkutools.formats.labels.store import LabelStore, read_mlf
from hkutools.formats.lists.script import read_script
from hkutools.formats.mmf import load_models
from hkutools.language.word_alignment import Counts, count_errors, total
from hkutools.training.mapping.file import write_mapping
from hkutools.training.mapping.model import Environments, Mapping

DECODE = ("decode", "-H", "macros", "-H", "hmmdefs", "--jobs", 1, "-S", "test.scp", "-w", "net")
TUNE = (*DECODE, "--tune", "words.mlf")


@pytest.fixture(autouse=True)
def folder(tmp_path):
    return shutil.copytree(DATA / "inputs", tmp_path, dirs_exist_ok=True)


def rows(outcome):
    header, *lines = (line.split("\t") for line in outcome.out.splitlines())
    assert header == ["setting", "scale", "penalty", "words", "sub", "del", "ins", "wer"]
    assert [line[0] for line in lines] == ["tried"] * (len(lines) - 1) + ["best"]
    return [line[1:] for line in lines]


def counted(mlf, ignored=()):
    references, recognised = LabelStore(["words.mlf"]), [transcript.names for _, transcript in read_mlf(mlf)]
    pairs = zip((references.names(source.name) for source in read_script("test.scp")), recognised, strict=True)
    counts = total(count_errors(*([w for w in words if w not in ignored] for words in pair)) for pair in pairs)
    return [str(number) for number in (counts.words, counts.substitutions, counts.deletions, counts.insertions)]


@pytest.mark.parametrize("extra", [[], ["-m"], ["--mapping", "map", "--adapt"]])
def test_each_row_is_what_decode_gives_and_the_best_labels_are_written(run, extra):
    hmms = load_models(["macros", "hmmdefs"], "list")
    classes = Environments(np.arange(2), np.ones(1), np.zeros((1, hmms.size)), np.ones((1, hmms.size)))
    write_mapping("map", Mapping(hmms.kind, classes, np.full((1, hmms.size), 0.3)))
    grid = ["--scales", "0,3", "--penalties", "-60:60:60"]
    *tried, best = rows(run(*TUNE, *grid, *extra, "-i", "best.mlf", "dict", "list"))
    assert [row[:2] for row in tried] == [[scale, penalty] for scale in "03" for penalty in ("-60", "0", "60")]
    for scale, penalty, *counts, _ in tried:
        run(*DECODE, "-s", scale, "-p", penalty, *(o for o in extra if o != "-m"), "-i", "one.mlf", "dict", "list")
        assert counts == counted("one.mlf")
    assert float(best[-1]) == min(float(row[-1]) for row in tried) < max(float(row[-1]) for row in tried)
    run(*DECODE, "-s", best[0], "-p", best[1], *extra, "-i", "one.mlf", "dict", "list")
    assert Path("best.mlf").read_bytes() == Path("one.mlf").read_bytes()


def test_the_line_search_starts_at_p_and_writes_no_labels_unasked(run, folder):
    before = sorted(folder.rglob("*"))
    *tried, best = rows(run(*TUNE, "-p", 60, "--penalty-step", 30, "--ignore", "C", "dict", "list"))
    assert sorted(folder.rglob("*")) == before
    assert [row[1] for row in tried[:2]] == ["60", "30"]
    assert best == min(tried, key=lambda row: float(row[-1]))
    run(*DECODE, "-p", best[1], "-i", "one.mlf", "dict", "list")
    assert best[2:6] == counted("one.mlf", ignored=["C"])


def test_an_utterance_with_no_path_counts_as_deleted(run, folder):
    first, *others = Path("test.scp").read_text().split()
    Path("test.scp").write_text("\n".join(others))
    _, without = rows(run(*TUNE, "--penalties", 0, "dict", "list"))
    Path("test.scp").write_text("\n".join([f"{first}={first}[0,0]", *others]))
    outcome = run(*TUNE, "--penalties", 0, "dict", "list")
    lost = len(LabelStore(["words.mlf"]).names(first))
    assert int(rows(outcome)[-1][4]) == int(without[4]) + lost
    assert outcome.err.count("no path") == 1


@pytest.mark.parametrize(
    ("errors", "tried"),
    [
        ({0: 618, -10: 669, 10: 589, 20: 576, 30: 622}, [0, -10, 10, 20, 30]),
        ({0: 705, -10: 702, -20: 712}, [0, -10, -20]),
        ({0: 500, -10: 505, -20: 499, -30: 499, -40: 500}, [0, -10, -20, -30, -40]),
        (dict.fromkeys(range(-50, 50), 0), [0, -10, -20, 10, 20]),
    ],
)
def test_the_line_search_leaves_a_direction_that_is_clearly_worse_or_flat(errors, tried):
    trials = search_penalty(lambda penalty: Trial(1, penalty, Counts(substitutions=errors[penalty])), 0, 10)
    assert [trial.penalty for trial in trials] == tried


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ((*DECODE, "--penalties", "0,5"), 2, "give them with --tune"),
        ((*DECODE[:-2], "--tune", "words.mlf"), 2, "--tune needs -w"),
        ((*TUNE, "--penalties", "0", "--penalty-step", "5"), 2, "give either"),
        ((*DECODE, "--tune", "other.mlf"), 1, "u0"),
        ((*DECODE, "--tune", "empty.mlf"), 1, "the references have no words"),
    ],
)
def test_bad_usage(run, arguments, status, message):
    Path("other.mlf").write_text('#!MLF!#\n"*/other.lab"\nC\n.\n')
    Path("empty.mlf").write_text('#!MLF!#\n"*.lab"\n.\n')
    assert message in run(*arguments, "dict", "list", status=status).err
