import contextlib
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from model_cases import BOTH, MODELS, assert_same_text, matrix, mixture

from hkutools.errors import HkuError
from hkutools.formats.mmf import format_mmf, load_models, parse_mmf
from hkutools.pipeline.edit_models import edit_models


@pytest.fixture
def edit(run, tmp_path):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)

    def call(script, *arguments, status=0):
        Path("edit.hed").write_text(script)
        return run("hmm-edit", *BOTH, "-M", "out", *arguments, "edit.hed", "list", status=status)

    return call


def result():
    return load_models(["out/macros", "out/hmmdefs"], None)


def test_every_command_gives_htks_files(edit):
    edit(Path("all.hed").read_text())
    assert Path("tied").read_text() == Path("htk/tied").read_text()
    for name in ("macros", "hmmdefs"):
        assert_same_text(f"out/{name}", f"htk/{name}")


@pytest.mark.parametrize(
    "script",
    [
        "MU 9 {*.state[2-3].mix}",
        "MU +2 {(a,pause).state[2].mix}",
        "TI s {*.state[2]}",
        "TI t {(b,a).transP,sil.transP}",
        "TI t {(sil,a).transP}",
        "TI m {(b,sil).state[2-3].mix[1]}",
        "TI u {*.state[2].mix[1-3].mean}\nMU 2 {b.state[2].mix}",
        "TI v {s*.state[2-3].mix[1].cov}\nCL triphones",
        "TI s {(b,sil).state[3]}\nUT {b.state[3]}",
        "TI both {(b,sil)}",
    ],
)
def test_equals_hhed(edit, htk_peer, script):
    edit(script + "\n")
    os.mkdir("theirs")
    htk_peer("HHEd", *BOTH, "-M", "theirs", "edit.hed", "list")
    for name in ("macros", "hmmdefs"):
        assert_same_text(f"out/{name}", f"theirs/{name}")


def test_a_split_first_fills_the_defunct_component(edit):
    edit("MU 3 {a.state[2].mix}")
    weights, means, _ = mixture(result(), "a", 2)
    step = 0.2 * np.sqrt([2, 0.5])
    assert weights.tolist() == [0.35, 0.35, 0.3]
    np.testing.assert_allclose(means, [np.add([3, 4], step), np.subtract([3, 4], step), [5, 6]], rtol=1e-6)


def test_transitions_are_rescaled(edit):
    edit("# skips\nat 2 4 .5 {a.TRANSP}\nRT 3 3\n  { a.transP }\nAT 1 2 0.2 {a.transP}")
    assert matrix(result(), "a")[:3].tolist() == [[0, 1, 0, 0], [0, 0.3, 0.2, 0.5], [0, 0, 0, 1]]


def test_a_macro_moves_ahead_of_a_new_user(edit, run):
    text = Path("hmmdefs").read_text()
    Path("first").write_text(text[text.index('~h "b"') :])
    Path("second").write_text(text[: text.index('~h "b"')])
    Path("edit.hed").write_text("TI s {(a,b).state[3]}")
    run("hmm-edit", "-H", "macros", "-H", "first", "-H", "second", "edit.hed", "list")
    assert mixture(load_models(["macros", "first", "second"], "list"), "b", 3)[2].tolist() == [[4, 9]]


def test_one_file_for_each_model_and_back(edit, run):
    Path("distinct").write_text("KEEPDISTINCT = T\nSAVEBINARY = T\n")
    edit("CL list", "-C", "distinct", "-o", "def")
    assert Path("out/sil.def").read_bytes().startswith(b"~o\n:")
    Path("edit.hed").write_text("")
    run("hmm-edit", "-H", "out/macros", "-H", "out/hmmdefs", "-d", "out", "-x", "def", "-w", "all", "edit.hed", "list")
    assert_same_text("all", "htk/text")


def test_show_trace_and_an_empty_match(edit):
    outcome = edit("TR 1\nTI T {(a,b).transP}\nSH\nMU 2 {sill.state[2].mix}\nMU 2 {pause.state[2].mix}", "-z")
    assert "1.Name: a\n   TransP:  ~t:T\n  State 3:  Mix 1:  ~v:wide\n" in outcome.out
    assert "edit.hed:2: TI: 2 transition matrices" in outcome.err
    assert "edit.hed:4: MU did nothing" in outcome.err
    assert "did you mean sil?" in outcome.err
    assert "there is no model pause" in outcome.err


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("CO new\n\nSS 4", "edit.hed:3: SS (several streams) is not supported"),
        ("XX", "unknown command XX"),
        ("MU 2 {a.state[2]}", "MU works on whole mixtures"),
        ("MU 2 {a.state[2].mix", "the end of the file"),
        ("MU 99999 {a.state[2].mix}", "from 1 to 32767"),
        ("MU +32767 {a.state[2].mix}", "the limit is 32767"),
        ("TI x {a.transP,b.state[2]}", "one type of item"),
        ("TI x {*.state[2].mix}", "tied-mixture"),
        ("TI x {*.transP}", "3 and 4 states"),
        ("TI wide {b.state[2].mix[1].cov}", "already exists"),
        ("CO new\nAT 2 9 0.1 {a.transP}", "edit.hed:2: AT: there can be no transition from 2 to 9"),
        ("RT 1 2 {a.transP}", "the only one out of state 1"),
        ("CL all.hed", "is this a model list?"),
        ("CL list\nCL triphones\nCL list", "no model to copy: a for a"),
    ],
)
def test_a_bad_script_is_explained_and_writes_nothing(edit, script, message):
    assert message in edit(script, status=1).err
    assert not Path("out").exists()
    assert not Path("new").exists()


@pytest.mark.slow
def test_a_damaged_script_gives_a_loadable_set_or_our_error(edit):
    rng, whole = random.Random(0), Path("all.hed").read_bytes()
    hmms = load_models(["macros", "hmmdefs"], "list")
    finished = 0
    for _ in range(int(os.environ.get("FUZZ_CASES", 300))):
        at, other = rng.randrange(len(whole)), rng.randrange(len(whole))
        piece = rng.choice([b"", rng.randbytes(1), whole[other : other + rng.randrange(30)]])
        Path("edit.hed").write_bytes(whole[:at] + piece + whole[at + rng.randrange(3) :])
        edited = None
        with contextlib.suppress(HkuError):
            edited = edit_models(hmms, "edit.hed").hmms
        if edited:
            finished += 1
            assert parse_mmf(format_mmf(edited), "file").n_states == edited.n_states
    assert finished


def test_numba_is_not_imported():
    code = "import sys, hkutools.pipeline.edit_models, hkutools.formats.mmf; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
