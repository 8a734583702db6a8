"""Decision trees, state clustering, and the other commands that use occupancies."""

import contextlib
import itertools
import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from model_cases import assert_same_text, mixture
from triphone_cases import for_each_state, phone_classes, write_triphones

from hkutools.errors import HkuError
from hkutools.formats.config.reader import Config
from hkutools.formats.mmf import format_mmf, load_models, parse_mmf
from hkutools.formats.model_edits.occupation import read_occupation
from hkutools.formats.model_edits.trees import format_trees, parse_trees
from hkutools.formats.transforms.base_classes import read_base_classes, read_tree
from hkutools.pipeline.edit_models import edit_models

DATA = Path(__file__).parents[1] / "data" / "triphones"


@pytest.fixture
def edit(run, tmp_path):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)

    def call(script, *arguments, models="models", names="list", status=0):
        Path("edit.hed").write_text(script)
        return run("hmm-edit", "-H", models, "-M", "out", *arguments, "edit.hed", names, status=status)

    return call


@pytest.mark.parametrize("name", ["trees", "keys", "whole", "clusters", "sizes", "merge"])
def test_the_files_are_hheds(edit, name):
    inputs = {"models": "mixtures", "names": "one"} if name == "merge" else {}
    edit(Path(f"{name}.hed").read_text(), *(["-C", "keys.cfg"] if name == "keys" else []), **inputs)
    assert sorted(os.listdir("out")) == sorted(os.listdir(f"htk/{name}"))
    for file in os.listdir("out"):
        assert_same_text(f"out/{file}", f"htk/{name}/{file}", tolerance=1e-4)


def test_regression_classes_are_hheds_and_the_models_stay(edit):
    edit(Path("classes.hed").read_text())
    assert sorted(os.listdir("out")) == ["rc.base", "rc.tree"]
    hmms = load_models(["models"], "list")
    ours, theirs = (read_base_classes(f"{folder}/rc.base", hmms)[0] for folder in ("out", "htk/classes"))
    assert ours.tolist() == theirs.tolist()
    assert read_tree("out/rc.tree") == read_tree("htk/classes/rc.tree")


def test_an_edit_before_rc_is_not_lost(edit):
    edit("LS stats\nMU 2 {*.state[2].mix}\nRC 2 rc\n")
    assert read_base_classes("out/rc.base", load_models(["out/models"], "list"))[1] == 2


def test_hheds_trees_give_its_unseen_triphones(edit):
    edit("LT htk/trees/trees\nAU list\nAU full", models="htk/trees/models", names="htk/trees/tied")
    ours, theirs = load_models(["out/models"], "full"), load_models(["htk/trees/models"], "htk/trees/tied")
    for name, state in itertools.product(theirs.logical, (2, 3, 4)):
        assert mixture(ours, name, state)[1].tolist() == mixture(theirs, name, state)[1].tolist()


def test_hhed_reads_our_trees(edit, htk):
    edit("RO 10 stats\nAQ\nTN 40 s_ {*.state[2-4]}\nST out/trees\nAU full\nCO out/tied")
    Path("again.hed").write_text("LT out/trees\nAU list\nAU full\nCO tied\n")
    htk("HHEd", "-H", "out/models", "-w", "again", "again.hed", "out/tied")
    assert sorted(Path("tied").read_text().split("\n")) == sorted(Path("out/tied").read_text().split("\n"))


def test_tracing_prints_the_running_total(edit):
    lines = edit("LS stats\nTR 1\nNC 2 a {*-p0+*.state[2]}\nNC 3 b {*-p0+*.state[3]}").out.split("\n")
    n = Path("list").read_text().count("-p0+")
    assert lines[1] == f" NC: Stats {n}->3 [{300 / n:.1f}%] {{ {2 * n}->5 [{250 / n:.1f}%] total }}"


@pytest.fixture
def planted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_triphones(tmp_path, n_phones=9, n_seen=400, size=8, noise=0.1)
    return load_models(["models"], "list")


def test_our_questions_find_the_planted_classes(planted):
    trees = edit_models(planted, text="LS stats\nAQ\nTN 30 s_ {*.state[2-4]}\nST trees").files["trees"]
    asked = [set(patterns) for patterns in parse_trees(trees.decode(), "trees")[0].values()]
    for members, template in itertools.product(phone_classes(9), ("{}-*", "*+{}")):
        assert set(map(template.format, members)) in asked


@pytest.mark.parametrize("total", [27, 28, 90])
def test_a_total_is_met_with_the_best_splits(planted, total):
    """TB, without merging, makes the same leaves at any threshold that gives as many."""
    start = "RO 20 stats\n" + Path("questions.hed").read_text()
    edited = edit_models(planted, text=f"{start}TN {total} s_ {{*.state[2-4]}}").hmms
    assert edited.n_states == total

    def by_threshold(threshold):
        config = Config.of(TREEMERGE=False)
        return edit_models(planted, text=start + for_each_state(f"TB {threshold}", 9), config=config).hmms

    low, high = 0, 10_000
    while (same := by_threshold(middle := (low + high) / 2)).n_states != total:
        low, high = (middle, high) if same.n_states > total else (low, middle)
    for name, state in itertools.product(planted.logical, (2, 3, 4)):
        np.testing.assert_allclose(mixture(edited, name, state)[1], mixture(same, name, state)[1])


def test_a_leaf_is_fitted_to_all_its_frames(planted):
    edited = edit_models(planted, text="LS stats\nTB 1e9 s {*-p0+*.state[3]}").hmms
    own = [entry for entry in read_occupation("stats") if "-p0+" in entry.name]
    weights = [entry.occupancies[1] for entry in own]
    means, variances = (np.vstack([mixture(planted, entry.name, 3)[i] for entry in own]) for i in (1, 2))
    mean = np.average(means, axis=0, weights=weights)
    variance = np.average(variances + means**2, axis=0, weights=weights) - mean**2
    np.testing.assert_allclose(mixture(edited, own[0].name, 3)[1:], [[mean], [variance]])


def test_a_state_that_two_phones_share_stays_shared(edit):
    Path("two").write_text("p0-p0+p0\np1-p1+p1\n")
    Path("stats").write_text('1 "p0-p0+p0" 5 9 9 9\n2 "p1-p1+p1" 5 9 9 9\n')
    script = "TI both {p0*.state[3],p1*.state[2]}\nMU 2 {*.state[2].mix}\nLS stats\nTN 9 s_ {*.state[2-4]}\nST trees"
    edit(script, names="two")
    Path("new").write_text("x-p0+x\nx-p1+x\n")
    edit("LT trees\nAU new", models="out/models", names="two")
    hmms = load_models(["out/models"], "new")
    assert hmms.hmms[hmms.logical["x-p0+x"]].states[1] == hmms.hmms[hmms.logical["x-p1+x"]].states[0]


def test_one_tree_can_serve_every_phone(planted):
    script = "LS stats\n" + Path("questions.hed").read_text() + "TN 12 s_ {*.state[2-4]}\nAU full"
    edited = edit_models(planted, text=script, config=Config.of(USEMODELNAME=False)).hmms
    assert (edited.n_states, len(edited.logical)) == (12, 9**3)


@pytest.mark.parametrize(("apply", "least"), [("T", [1.9, 0.5]), ("F", [0.5, 0.5])])
def test_a_floor_from_a_file(edit, apply, least):
    Path("vFloors").write_text("~v varFloor1\n<Variance> 2\n 1.9 0.1\n")
    Path("cfg").write_text(f"HHED: APPLYVFLOOR = {apply}\n")
    edit("FV vFloors", "-C", "cfg")
    hmms = load_models(["out/models"], "list")
    assert hmms.variance_floor.tolist() == [1.9, 0.1]
    np.testing.assert_allclose(hmms.variances[hmms.component_variance].min(axis=0), least, atol=0.05)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("TB 1 s {*-p0+*.state[2]}", "edit.hed:1: TB: no statistics have been loaded"),
        ("LS list", "list:1: expected a number, a model's name"),
        ("LS stats\nTN 18 s {*.state[2-4]}\nAU one", "there is no model of m for m"),
        ("LS stats\nTB 1 s {*-p0+*.state[2-3]}", "one state number"),
        ("MU 2 {*.state[2].mix}\nLS stats\nTB 1 s {*-p0+*.state[2]}", "build them before MU"),
        ("TB -1 s {*.state[2]}", "expected a threshold from 0"),
        ("NC 2 s {*.transP}", "NC works on states"),
        ("QS q {p0-*}\nQS q {p1-*}", "already another question called q"),
        ("AU full", "there are no trees"),
        ("LS stats\nTN 9 s {*.state[2-3]}\nAU full", "there is no tree p0[4] for p0-p0+p1"),
        ("LS stats\nTN 18 s {*.state[2-4]}\nUT {*.state[2]}\nAU full", "has been untied"),
        ("LT htk/trees/trees", "load the models that were tied with these trees"),
        ("FV mixtures", 'there is no ~v "varFloor1"'),
    ],
)
def test_a_bad_script_is_explained_and_writes_nothing(edit, script, message):
    assert message in edit(script, status=1).err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("0 q -1 a", "node -1 of p is not defined"),
        ("0 q -1 -1", "two branches"),
        ("0 q -1 a\n-1 q 0 a", "two branches"),
        ("0 q a a\n-1 q a a", "no earlier node"),
        ("0 r a a", "question r is not defined"),
    ],
)
def test_a_tree_must_be_a_tree(nodes, message):
    with pytest.raises(HkuError, match=message):
        parse_trees(f"QS q {{a}}\np\n{{\n{nodes}\n}}\n", "trees")


def test_odd_names_survive_a_tree_file():
    text = """QS "it's" { "a.b-*","*+\\\\" }\n"'a b[2]"\n{\n0 "it's" "1" "ä"\n}\n"""
    questions, trees = parse_trees(text, "trees")
    assert (questions, trees[0].phone, trees[0].leaves) == ({"it's": ("a.b-*", "*+\\")}, "'a b", ["1", "ä"])
    assert parse_trees(format_trees(questions, trees).decode(), "trees") == ({"it's": ("*+\\", "a.b-*")}, trees)


@pytest.mark.parametrize("victim", ["stats", "htk/trees/trees", "sizes.hed", "trees.hed"])
@pytest.mark.slow
def test_a_damaged_file_gives_a_loadable_set_or_our_error(edit, victim):
    rng, whole = random.Random(victim), Path(victim).read_bytes()
    hmms, script = load_models(["models"], "list"), victim
    if victim == "stats":
        script = "edit.hed"
        Path(script).write_text("RO 5 stats\nAQ\nTN 25 s {*.state[2-4]}\nFA 0.1\nPS 2 0.2\nRC 3 rc")
    elif not victim.endswith(".hed"):
        hmms, script = load_models(["htk/trees/models"], "htk/trees/tied"), "edit.hed"
        Path(script).write_text(f"LT {victim}\nAU list\nAU full")
    finished = 0
    for _ in range(int(os.environ.get("FUZZ_CASES", 30))):
        at, other = rng.randrange(len(whole)), rng.randrange(len(whole))
        piece = rng.choice([b"", rng.randbytes(1), b"%d" % rng.randrange(10), whole[other : other + rng.randrange(30)]])
        Path(victim).write_bytes(whole[:at] + piece + whole[at + rng.randrange(3) :])
        edited = None
        with contextlib.suppress(HkuError):
            edited = edit_models(hmms, script).hmms
        if edited:
            finished += 1
            assert parse_mmf(format_mmf(edited), "file").size == 2
    assert finished
