import contextlib
import itertools
import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_cases import MODELS, assert_same_text, mixture

from hkutools.errors import HkuError
from hkutools.formats.lists.model_list import read_model_list
from hkutools.formats.mmf import format_mmf, load_models, parse_mmf, save_models
from hkutools.formats.mmf.numbers import format_text_rows, parse_text_rows
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.model.kind import Kind

SOURCE = (MODELS / "macros").read_text() + (MODELS / "hmmdefs").read_text()
PROTOTYPE = "<BeginHMM> <VecSize> 1 <USER> <NumStates> 3 <State> 2 <Mean> 1 4 <Variance> 1 2 <TransP> 3 0 1 0 0 .5 .5 0 0 0 <EndHMM>"  # noqa: E501


@pytest.fixture
def hmms(tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return load_models(["macros", "hmmdefs"], "list")


def random_set(seed, size=3, name="m"):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 5, 4)
    n = counts.sum()
    weights = np.concatenate([rng.dirichlet(np.full(count, 20)) for count in counts])
    means = rng.normal(size=(n, size)) * 10.0 ** rng.integers(-20, 10, (n, size))
    matrix = np.diag([0, 0.3, 0.3, 0]) + np.diag([1, 0.7, 0.7], 1)
    models = [Hmm(name, (0, 1), 0), Hmm(name + "2", (2, 3), 1)]
    own, variances, starts = np.arange(n), rng.uniform(0.1, 9, (n, size)), np.cumsum([0, *counts])
    logical = {model.name: index for index, model in enumerate(models)}
    return HmmSet(Kind.parse("USER"), means, variances, own, own, starts, own, weights, [matrix] * 2, models, logical)


def test_optional_keywords_any_order_and_a_missing_component(hmms):
    weights, means, variances = mixture(hmms, "a", 2)
    assert weights.tolist() == [0.7, 0, 0.3]
    assert means[[0, 2]].tolist() == [[3, 4], [5, 6]]
    assert variances[[0, 2]].tolist() == [[2, 0.5], [1, 0.25]]
    assert mixture(hmms, "a", 3)[2].tolist() == [[4, 9]]
    assert hmms.variance_floor.tolist() == [0.01, 0.02]
    assert (hmms.set_id, str(hmms.kind), hmms.logical["pause"]) == ("tiny", "USER", hmms.logical["sp"])


def test_regression_classes_and_a_stream_weight_of_one_are_skipped():
    older = SOURCE.replace("0.7 <Mean>", "0.7 <RClass> 5 <Mean>").replace("<Stream>", "<SWeights> 1 1.0 <Stream>")
    assert older != SOURCE
    assert format_mmf(parse_mmf(older.encode(), "file")) == format_mmf(parse_mmf(SOURCE.encode(), "file"))


def test_text_has_htks_layout(hmms):
    save_models(hmms, None, single_file="ours")
    assert_same_text("ours", "htk/text")


def test_binary_has_htks_layout(hmms):
    ours, theirs = format_mmf(hmms, binary=True), Path("htk/binary").read_bytes()
    assert len(ours) == len(theirs)
    assert max(abs(a - b) for a, b in zip(ours, theirs, strict=True)) <= 3  # the last bits of some floats
    save_models(load_models(["htk/binary"], "list"), None, single_file="ours")
    assert_same_text("ours", "htk/text")


@given(st.integers(0, 10**6), st.integers(1, 60), st.booleans(), st.text(min_size=1, max_size=8))
def test_round_trip(seed, size, binary, name):
    hmms = random_set(seed, size, name)
    again = parse_mmf(format_mmf(hmms, binary), "file")
    for model, state in itertools.product(hmms.logical, (2, 3)):
        for found, expected in zip(mixture(again, model, state), mixture(hmms, model, state), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-6)


@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=1, max_size=30))
def test_bulk_formatting_equals_printf(values):
    assert format_text_rows(np.array([values])) == [b" %e" * len(values) % tuple(values) + b"\n"]


def test_bulk_parsing_is_exact_or_declines():
    rng = random.Random(0)
    accepted = 0
    for trial in range(3000):
        line = bytearray(b" ".join(b"%e" % (rng.gauss(0, 1) * 10 ** rng.randint(-17, 7)) for _ in range(3)) + b"\n")
        if trial % 3:
            line[rng.randrange(len(line))] = rng.choice(b"0123456789+-.e /:x)\xb5")
        rows, done = parse_text_rows(b" " * 16 + line + b"<" * 8, np.array([16]), np.array([16 + len(line)]), 3)
        if done[0]:
            accepted += 1
            assert rows[0].tolist() == [float(word) for word in line.split()]
    assert accepted > 800


def test_a_shortened_vector_in_htks_layout_is_read():
    lines = format_mmf(random_set(1, size=9)).split(b"\n")
    for at in [number for number, line in enumerate(lines) if line == b"<MEAN> 9"]:
        edited = b"\n".join([*lines[: at + 1], b" 7" * 9, *lines[at + 2 :]])
        assert (parse_mmf(edited, "file").means == 7).all(axis=1).sum() == 1


@pytest.mark.parametrize("binary", [False, True])
def test_unused_macros_and_the_set_id_survive(binary):
    hmms = random_set(2)
    hmms.set_id, hmms.macros = "hku-mapping-1-soft", [Macro("u", "env1.bias1", len(hmms.means), "")]
    hmms.means = np.vstack([hmms.means, [1, 2, 3]])
    again = parse_mmf(format_mmf(hmms, binary), "file")
    assert again.set_id == hmms.set_id
    assert again.means[next(m.index for m in again.macros if m.name == "env1.bias1")].tolist() == [1, 2, 3]


@pytest.mark.parametrize("binary", [False, True])
def test_htk_loads_what_we_write(hmms, htk, binary):
    save_models(hmms, None, binary, single_file="ours")
    Path("empty").touch()
    htk("HHEd", "-H", "ours", "-w", "again", "empty", "list")
    assert_same_text("again", "htk/text")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_text_as_editors_save_it(encoding):
    saved = SOURCE.replace("\n", "\r\n").encode(encoding)
    assert format_mmf(parse_mmf(saved, "file")) == format_mmf(parse_mmf(SOURCE.encode(), "file"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-1 2.5", "-1 nan", "file:5: value 2 of a mean is nan"),
        ("2 3 3", "2 3 0", "file:11: value 2 of a variance is 0, but must be positive"),
        ("7 8", "7", "file:11: expected 2 numbers, but found 1"),
        ("7 8", "7 8,5", "expected a number, but found '8,5'"),
        ("3 0.3", "3 0.5", "weights of a state add up to 1.2"),
        ("<Mixture> 3", "<Mixture> 4", "is 4, but must be from 1 to 3"),
        (".6 .4", ".6 .6", "out of state 2 add up to 1.2"),
        ("0 .6 .4", "1 0 0", "leads to the entry state, and nowhere else"),
        ('2.5 ~v "wide"', '2.5 ~v "wde"', r"not defined \(did you mean wide"),
        ('~h "b"', '~v "wide"', "already defined"),
        ("<State> 2 <Mean> 2 7 8 <Variance> 2 3 3", "", "expected <STATE> 2 of b"),
        ("<Mean> 2 7", "<Mean> 3 7", "vector size is 3 here, but was 2"),
        ("<Mean> 2 7", "<Meen> 2 7", "did you mean <MEAN>"),
        ("<NumStates> 3", "<NumStates> 999999999", "must be from 3 to 2000"),
        ("<diagC>", "<FullC>", "full covariances"),
        ("<VecSize> 2", "<StreamInfo> 2 1 1", "several streams"),
        ("<user>", "", "no parameter kind"),
        ("0 0 0 <EndHMM>\n", "0", "cut short|numbers"),
    ],
)
def test_bad_files_name_the_cause(old, new, message):
    with pytest.raises(HkuError, match=message):
        parse_mmf(SOURCE.replace(old, new).encode(), "file")


@pytest.mark.parametrize("name", ["hmmdefs", "text", "binary"])
@pytest.mark.slow
def test_a_damaged_file_gives_a_valid_set_or_our_error(name):
    rng = random.Random(name)
    whole = SOURCE.encode() if name == "hmmdefs" else (MODELS / "htk" / name).read_bytes()
    refused = 0
    for _ in range(int(os.environ.get("FUZZ_CASES", 400))):
        at, other = rng.randrange(len(whole)), rng.randrange(len(whole))
        piece = rng.choice([b"", rng.randbytes(1), b"%d" % rng.randrange(10), whole[other : other + rng.randrange(40)]])
        try:
            hmms = parse_mmf(whole[:at] + piece + whole[at + rng.choice([0, 1, 1, 9, 10**6]) :], "file")
        except HkuError:
            refused += 1
        else:
            assert (hmms.variances[hmms.component_variance] > 0).all()
            assert np.isfinite(hmms.means[hmms.component_mean]).all()
            assert parse_mmf(format_mmf(hmms), "file").logical.keys() == hmms.logical.keys()
    assert refused


def test_all_missing_models_are_named_at_once(hmms):
    Path("list").write_text("a\n\nsill\nb\nzz\n")
    with pytest.raises(HkuError, match=r"list: 2 models .* sill on line 3 \(did you mean sil\?\), zz on line 5"):
        load_models(["macros", "hmmdefs"], "list")


def test_unlisted_models_leave_the_pools_with_a_warning(hmms, caplog):
    Path("list").write_text("sp\n")
    fewer = load_models(["macros", "hmmdefs"], "list")
    assert (fewer.n_states, len(fewer.means), len(fewer.variances), len(fewer.transitions)) == (1, 1, 3, 1)
    assert mixture(fewer, "sp", 2)[2].tolist() == [[1, 2]]
    save_models(fewer, "out")
    assert "not in the model list: a, b, sil" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"), [("a b c\n", ":1: expected"), ("a b\na c\n", ":2: a stands"), ("", "empty")]
)
def test_bad_model_lists(tmp_path, text, message):
    (tmp_path / "list").write_text(text)
    with pytest.raises(HkuError, match=message):
        read_model_list(tmp_path / "list")


def test_a_folder_of_prototypes_stays_inside_the_output_folder(hmms):
    Path("in/deep").mkdir(parents=True)
    Path("in/x.def").write_text(PROTOTYPE)
    Path("in/deep/y.def").write_text(PROTOTYPE)
    Path("list").write_text("../x\ny\n")
    save_models(load_models([], "list", "in/deep", "def"), "out", extension="new")
    assert sorted(os.listdir("out")) == ["x.new", "y.new"]
    assert load_models(["out/y.new"], None).means.tolist() == [[4]]


def test_nan_is_never_written(hmms):
    hmms.means[0, 0] = np.nan
    with pytest.raises(HkuError, match="a mean has become nan"):
        save_models(hmms, "out")
    assert not Path("out").exists()


def test_two_files_of_one_name_are_not_merged(hmms):
    Path("other").mkdir()
    shutil.copy("hmmdefs", "other/macros")
    with pytest.raises(HkuError, match="would be saved here"):
        save_models(load_models(["macros", "other/macros"], "list"), "out")


@pytest.mark.parametrize("folder", [".", "new"])
def test_a_save_killed_at_any_step_never_gives_a_mixed_set(hmms, monkeypatch, caplog, folder):
    changed = hmms.copy()
    changed.variances *= 2  # in both files
    save_models(hmms, "start")
    os.chdir("start")
    snapshots = []

    def then_copy(function):
        def step(*arguments):
            function(*arguments)
            snapshots.append(shutil.copytree(".", Path(f"../killed{len(snapshots)}").resolve()))

        return step

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "link"):
            patch.setattr(os, name, then_copy(getattr(os, name)))
        save_models(changed, folder)

    outcomes = set()
    for snapshot in snapshots:
        paths = [str(snapshot / folder / name) for name in ("macros", "hmmdefs")]
        found = None
        with contextlib.suppress(HkuError):
            found = format_mmf(load_models(paths, None))
        outcomes.add(found)
        save_models(changed, str(snapshot / folder))
        assert format_mmf(load_models(paths, None)) == format_mmf(changed)
        assert sorted(os.listdir(snapshot / folder)) == ["hmmdefs", "macros"]
    assert outcomes == {format_mmf(changed), format_mmf(hmms) if folder == "." else None}
    assert ("did not finish" in caplog.text) == (folder == ".")
