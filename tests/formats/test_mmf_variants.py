"""Model files in the other forms that HTK takes: oddities, byte orders, input transforms and configuration keys."""

import gzip
import os
import random
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from model_cases import BOTH, MODELS, assert_same_text, format_input_transform, matrix, mixture

from hkutools.errors import HkuError
from hkutools.formats.config.reader import Config
from hkutools.formats.mmf import (
    format_mmf,
    load_models,
    load_prototype,
    parse_mmf,
    read_input_transform,
    save_models,
)

HEAD = "~o <VecSize> 1 <USER>\n"
STATE = "<State> 2 <Mean> 1 4 <Variance> 1 2"
BODY = f"<BeginHMM> <NumStates> 3 {STATE} <TransP> 3 0 1 0 0 .5 .5 0 0 0 <EndHMM>\n"
PLAIN = f'{HEAD}~h "a" {BODY}'
FILES = ["macros", "hmmdefs"]


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    Path("empty.hed").touch()
    Path("a").write_text("a\n")


ODDITIES = {
    "model twice": ('~h "a"', f'~h "a" {BODY.replace("1 4", "1 9")} ~h "a"', "already defined"),
    "state twice": (STATE, f"{STATE.replace('4', '9')} {STATE}", "defined twice"),
    "component twice": ("<Mean>", "<Mixture> 1 .3 <Mean> 1 9 <Variance> 1 9 <Mixture> 1 1 <Mean>", "defined twice"),
    "another kind": ("<USER>", "<USER> ~o <FBANK> ~o <USER>", "kind is USER here"),
    "late options": (f'{HEAD}~h "a" <BeginHMM> <NumStates> 3', "~h a <BeginHMM> <NumStates> 3 <USER> <VecSize> 1", ""),
    "global NumStates": ('\n~h "a" <BeginHMM> <NumStates> 3', ' <NumStates> 3 ~h "a" <BeginHMM>', ""),
    "version 1": ('~h "a" <BeginHMM>', "#!MMF!# a <BeginHMM> <Use> lib", ""),
    "last full stop": ("<EndHMM>", "<EndHMM>\n.", ""),
    "no gconst": ("<TransP>", "<GConst> <TransP>", ""),
    "NaN gconst": ("<TransP>", "<GConst> -nan <TransP>", ""),
    "durations": ("<TransP>", "<Duration> 2 1 1 <TransP>", "durations have no effect"),
    "duration macro": ('~h "a"', '~o <GammaD> ~d d <Duration> 1 1 ~w w <SWeights> 1 1 ~h "a"', "durations"),
    "base classes": (
        "<EndHMM>",
        "<EndHMM> ~b g <MMFIDMASK> * <PARAMETERS> MIXBASE <NUMCLASSES> 1 <CLASS> 1 {*.state[2].mix[1]}",
        "-J",
    ),
    "negative transition": ("0 1 0 0 .5", "0 1 -1e-9 0 .5", "removing that transition"),
}


@pytest.mark.parametrize("name", ODDITIES)
def test_an_oddity_gives_the_plain_model(caplog, name):
    old, new, warning = ODDITIES[name]
    assert old in PLAIN
    hmms = parse_mmf(PLAIN.replace(old, new).encode(), "file")
    assert warning in caplog.text
    assert bool(warning) == bool(caplog.text)
    assert format_mmf(hmms) == format_mmf(parse_mmf(PLAIN.encode(), "file"))
    assert (len(hmms.means), hmms.unlisted) == (1, [])


@pytest.mark.parametrize("name", ODDITIES)
def test_htk_takes_the_oddity_too(htk, name):
    Path("odd").write_text(PLAIN.replace(*ODDITIES[name][:2]))
    htk("HHEd", "-H", "odd", "-w", "theirs", "empty.hed", "a")
    assert [values.tolist() for values in mixture(load_models(["theirs"], "a"), "a", 2)] == [[1], [[4]], [[2]]]


def test_further_oddities(caplog):
    text = PLAIN.replace("0 .5 .5", ".2 .4 .4").replace("<Mean> 1 4", "<NumMixes> 2 ~u other")
    hmms = parse_mmf(text.replace('~h "a"', "~u one <Mean> 1 4 ~u other ~u one ~h <unk>").encode(), "file")
    assert matrix(hmms, "<unk>")[1].tolist() == [0, 0.5, 0.5]
    weights, means, _ = mixture(hmms, "<unk>", 2)
    assert (weights.tolist(), means[0, 0]) == ([1, 0], 4)
    assert "leads to the entry state" in caplog.text


def test_an_empty_file_and_a_file_named_twice():
    Path("nothing").touch()
    assert format_mmf(load_models(["nothing", *FILES, "macros"], "list")) == format_mmf(load_models(FILES, "list"))


@pytest.mark.parametrize("fault", ["<Mean> 1 4 <Variance> 1 0", "<Mixture> 1 .5 <Mean> 1 4 <Variance> 1 2"])
def test_a_fault_matters_only_in_a_listed_model(fault):
    Path("both").write_text(f"{PLAIN}~h b {BODY.replace('<Mean> 1 4 <Variance> 1 2', fault)}")
    assert load_models(["both"], "a").unlisted == ["b"]
    with pytest.raises(HkuError, match="both:3: "):
        load_models(["both"], None)


def test_variances_of_zero_in_a_prototype_or_a_floor(caplog):
    Path("proto").write_text(PLAIN.replace("<Variance> 1 2", "<Variance> 1 0"))
    assert load_prototype([], "proto").variances.tolist() == [[1]]
    assert "proto:2: value 1 of a variance is 0" in caplog.text
    assert load_models(["proto"], "a", allow_blank=True).variances.tolist() == [[1]]
    assert 0 < parse_mmf(f"{PLAIN}~v varFloor1 <Variance> 1 0".encode(), "file").variance_floor[0] < 1e-36


def test_the_checks_can_be_switched():
    Path("light").write_text(PLAIN.replace("<Mean>", "<Mixture> 1 .5 <Mean>"))
    assert load_models(["light"], "a", config=Config.of(CHKHMMDEFS=False)).component_weight.tolist() == [0.5]
    with pytest.raises(HkuError, match="3 models that a lacks"):
        load_models(FILES, "a", config=Config.of(ALLOWOTHERHMMS=False))


def test_the_natural_byte_order_is_htks(run):
    Path("natural").write_text("NATURALWRITEORDER = T\n")
    run("hmm-edit", "-C", "natural", "-B", "-H", "htk/natural", "-w", "ours", "empty.hed", "list")
    ours, theirs = Path("ours").read_bytes(), Path("htk/natural").read_bytes()
    assert max(abs(a - b) for a, b in zip(ours, theirs, strict=True)) <= 3  # the last bits of some floats
    save_models(load_models(["ours"], "list"), None, single_file="text")
    assert_same_text("text", "htk/text")


def test_gzip_in_and_out(run):
    Path("zip").write_text(
        "HMMDEFFILTER = 'gunzip -c $'\nHMMDEFOFILTER = 'gzip -c > $'\nHMMLISTOFILTER = 'gzip -c > $'\n"
    )
    Path("compact.hed").write_text("CO tied\n")
    run("hmm-edit", "-C", "zip", "-B", *BOTH, "-w", "all", "compact.hed", "list")
    assert gzip.decompress(Path("all").read_bytes()).startswith(b"~o\n:")
    assert b"pause sp\n" in gzip.decompress(Path("tied").read_bytes())
    assert format_mmf(load_models(["all"], "tied"), True) == format_mmf(load_models(FILES, "list"), True)


def test_where_models_from_their_own_files_go(run):
    os.mkdir("in")
    for name in "ab":
        Path("in", name).write_text(HEAD + BODY)
    Path("ab").write_text("a\nb\n")
    Path("cfg").write_text("ORPHANMACFILE = all\nSAVEGLOBOPTS = F\n")
    run("hmm-edit", "-C", "cfg", "-d", "in", "-M", "two", "empty.hed", "ab")
    run("hmm-edit", "-C", "cfg", "-d", "in", "-M", "one", "empty.hed", "a")
    assert os.listdir("two") == ["all"]
    assert Path("one/a").read_text().startswith('~h "a"')
    Path("clone.hed").write_text("CL ab\n")
    Path("cfg").write_text("KEEPDISTINCT = T\n")
    run("hmm-edit", "-C", "cfg", "-d", "in", "-M", "cloned", "clone.hed", "ab")
    assert sorted(os.listdir("cloned")) == ["a", "b", "newMacros"]


def test_a_set_of_several_files_is_synced_before_and_after_the_swap(monkeypatch):
    hmms, steps = load_models(FILES, "list"), []
    sync, swap = os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda handle: steps.append(os.fstat(handle).st_ino) or sync(handle))
    monkeypatch.setattr(os, "replace", lambda *paths: steps.append("swap") or swap(*paths))
    save_models(hmms, None)
    before, after = steps[: steps.index("swap")], steps[steps.index("swap") :]
    assert {os.stat(name).st_ino for name in (*FILES, ".")} <= set(before)
    assert os.stat(".").st_ino in after


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("tying", ["trees", "keys"])
def test_phone_models_are_read_alike_in_any_layout(binary, tying):
    folder = MODELS.parent / "triphones" / "htk" / tying
    spaced = parse_mmf((folder / "models").read_bytes().replace(b"\n", b" \n"), "file")
    again = parse_mmf(format_mmf(spaced, binary), "file")
    assert (again.hmms, again.macros) == (spaced.hmms, spaced.macros)
    for pool in ("means", "variances", "component_mean", "component_variance", "state_start", "component_weight"):
        np.testing.assert_allclose(getattr(again, pool), getattr(spaced, pool), rtol=1e-6)


def test_an_input_transform_is_saved_as_hhed_saves_it(run):
    Path("set.hed").write_text("XF project\n")
    run("hmm-edit", *BOTH, "-w", "ours", "set.hed", "list")
    assert_same_text("ours", "htk/projected")
    save_models(load_models(["htk/projected.bin"], "list"), None, single_file="again")
    assert_same_text("again", "htk/projected")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", [None, "lda"])
def test_an_input_transform_survives_edits(run, binary, name):
    transform = replace(read_input_transform("project"), name=name, before_qualifiers=True)
    save_models(load_models(FILES, "list").with_transform(transform), None, binary)
    run("hmm-edit", *BOTH, "-M", "out", "all.hed", "list")
    kept = load_models(["out/macros", "out/hmmdefs"], None).input_transform
    assert format_input_transform(kept) == format_input_transform(transform)
    assert kept.apply(np.array([[1.0, 2, 4]]), "file").tolist() == [[9, -1]]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", [None, "lda"])
def test_htk_loads_our_input_transform(htk, binary, name):
    transform = replace(read_input_transform("project"), name=name)
    save_models(load_models(FILES, "list").with_transform(transform), None, binary)
    htk("HHEd", *BOTH, "-w", "again", "empty.hed", "list")
    assert load_models(["again"], "list").input_transform.matrix.tolist() == transform.matrix.tolist()


def test_a_transform_that_is_only_named_is_looked_for():
    Path("named").write_text(PLAIN.replace("<USER>", '<USER> <InputXForm> ~j "project"'))
    assert load_models(["named"], "a").input_transform.log_det == 1.5
    os.renames("project", "xforms/project")
    assert load_models(["named"], "a", transform_folders=["xforms"]).input_transform.log_det == 1.5
    assert load_models(["named"], "a", config=Config.of(MATTRANFN="xforms/project")).input_transform.log_det == 1.5
    assert load_models(FILES, "list", config=Config.of(MATTRANFN="xforms/project")).input_transform.log_det == 1.5
    with pytest.raises(HkuError, match='named:1: ~j "project" is not defined'):
        load_models(["named"], "a")


def test_a_transform_for_another_set_is_refused():
    with pytest.raises(HkuError, match="is for the sets big%, but this set's id is tiny"):
        load_models(FILES, "list").with_transform(replace(read_input_transform("project"), mask="big%"))


@pytest.mark.parametrize("binary", [False, True])
def test_a_damaged_transform_is_finite_or_refused(binary):
    rng, whole = random.Random(0), format_input_transform(read_input_transform("project"), binary)
    refused = 0
    for _ in range(int(os.environ.get("FUZZ_CASES", 300))):
        at = rng.randrange(len(whole))
        Path("damaged").write_bytes(whole[:at] + rng.randbytes(rng.randrange(3)) + whole[at + rng.choice([0, 1, 99]) :])
        try:
            transform = read_input_transform("damaged")
        except HkuError:
            refused += 1
        else:
            assert np.isfinite(transform.matrix).all()
    assert refused
