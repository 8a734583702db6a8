"""Transform, base-class and tree files."""

import contextlib
import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hkutools.errors import HkuError
from hkutools.formats.mmf import load_models
from hkutools.formats.transforms.base_classes import (
    Node,
    format_base_classes,
    format_tree,
    read_base_classes,
    read_tree,
)
from hkutools.formats.transforms.macros import holds_transforms, read_transform_macros
from hkutools.formats.transforms.xform import format_transform, read_transform
from hkutools.training.adaptation.transforms import TransformFolders

DATA = Path(__file__).parent.parent / "data" / "transforms"
HMMS = load_models([str(DATA / "models")], str(DATA / "hmmlist"), None, None)


def stored(name):
    """`together` is a file of several macros."""
    parts = ["rt.base", "rt.tree", "variances.mllr"] if name == "together" else [name]
    return b"".join((DATA / part).read_bytes() for part in parts)


def load(folder, name, data):
    """Use a changed copy of one file, as decode or mllr-adapt would."""
    (folder / name).write_bytes(data)
    if name == "rt.tree":
        return read_tree(str(folder / name))
    if name == "together":
        held = read_transform_macros([str(folder / name)], HMMS)
        return TransformFolders(HMMS, [], held=held).of_speaker("u.mllr").mixtures.terms
    session = "text.mllr" if name == "rt.base" else name
    return TransformFolders(HMMS, [str(folder), str(DATA)]).of_speaker(session).mixtures.terms


def test_text_and_binary_agree():
    text, binary = (read_transform(str(DATA / f"{form}.mllr"), 4) for form in ("text", "binary"))
    assert (text.kind, text.base, text.of_class) == (binary.kind, binary.base, binary.of_class)
    assert text.parts[0].matrix[1].tolist() == [-1.446718e-02, 1.055545, 0, 0]
    for one, other in zip(text.parts, binary.parts, strict=True):
        np.testing.assert_allclose(one(np.eye(4)), other(np.eye(4)), atol=1e-6)


def test_files_are_written_as_htk_writes_them(tmp_path):
    written = format_transform("u.mllr", read_transform(str(DATA / "text.mllr"), 4))
    assert written == (DATA / "text.mllr").read_bytes()
    binary = format_transform("u.mllr", read_transform(str(DATA / "binary.mllr"), 4), ">")
    assert binary == (DATA / "binary.mllr").read_bytes()
    base, nodes = read_tree(str(DATA / "rt.tree"))
    assert nodes == [Node((1, 2)), Node((), (0,)), Node((), (1,))]
    assert format_tree("rt.tree", base, nodes).split() == (DATA / "rt.tree").read_bytes().split()
    classes, count = read_base_classes(str(DATA / "rt.base"), HMMS)
    assert count == 2 and classes[:7].tolist() == [0, 0, 0, 1, 1, 1, 1]
    (tmp_path / "again").write_bytes(format_base_classes("again", classes, HMMS))
    assert read_base_classes(str(tmp_path / "again"), HMMS)[0].tolist() == classes.tolist()


@pytest.mark.parametrize("name", ["variances.mllr", "rt.base", "together"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_files_as_editors_save_them(tmp_path, name, encoding, pack):
    clean = load(tmp_path, name, stored(name))
    changed = pack(stored(name).decode().lower().replace("\n", " \r\n\r\n").encode(encoding))
    assert (load(tmp_path, name, changed) == clean).all()
    assert holds_transforms(str(tmp_path / name)) and not holds_transforms(str(DATA / "models"))


def test_a_header_may_be_left_out(tmp_path):
    whole = stored("text.mllr")
    assert (load(tmp_path, "text.mllr", whole.split(b"\n", 1)[1]) == load(tmp_path, "text.mllr", whole)).all()


def test_a_percent_sign_in_the_mask_of_base_classes_is_any_letter(tmp_path):
    path = tmp_path / "global"
    path.write_text("<MMFIDMASK> set%% <PARAMETERS> MIXBASE <NUMCLASSES> 1 <CLASS> 1 {*.state[2-9].mix[1-9]}")
    assert read_base_classes(str(path), replace(HMMS, set_id="set01")).total == 1
    with pytest.raises(HkuError, match="made for the model sets"):
        read_base_classes(str(path), replace(HMMS, set_id="set1"))


def test_a_wildcard_matches_physical_names(tmp_path):
    aliased = replace(HMMS, logical=HMMS.logical | {"alias": HMMS.logical["b"]})
    others = ",".join(hmm.name for hmm in HMMS.hmms if hmm.name != "a")
    classes = f"<CLASS> 1 {{a*.state[2-9].mix[1-9]}} <CLASS> 2 {{({others}).state[2-9].mix[1-9]}}"
    (tmp_path / "two").write_text(f"<MMFIDMASK> * <PARAMETERS> MIXBASE <NUMCLASSES> 2 {classes}")
    first = read_base_classes(str(tmp_path / "two"), aliased).of_component == 0
    assert (first == np.isin(HMMS.component_state, HMMS.hmms[HMMS.logical["a"]].states)).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("text.mllr", "<VECSIZE> 4", "<VECSIZE> 39", "text.mllr:8: made for vectors of 39"),
        ("text.mllr", "1.121583e+00", "nan", "not a number"),
        ("text.mllr", "MLLRMEAN", "SEMIT", "only MLLRMEAN"),
        ("text.mllr", "<NUMXFORMS> 2", "<NUMXFORMS> 99999999", "must be from 0 to"),
        ("text.mllr", "<CLASSXFORM> 2 2", "<CLASSXFORM> 2 3", "must be from 0 to 2"),
        ("text.mllr", "<CLASSXFORM> 2 2", "", "has 1 classes"),
        ("text.mllr", "<BLOCKINFO> 2 2 2", "<BLOCKINFO> 2 2 3", "cover 5 values"),
        ("text.mllr", "<XFORMSET>", '<PARENTXFORM>~a "text.mllr" <XFORMSET>', "its own parent"),
        ("text.mllr", "MLLRMEAN", "MLLRVAR", "diagonal and positive"),
        ("rt.base", "2 {", "2 {a.state[2].mix[1],", "share a Gaussian"),
        ("rt.base", "2 {a.state[3].mix[1],", "2 {", r"no class, such as a.state\[3\].mix\[1\]"),
        ("rt.base", "2 {a.state[3]", "2 {a.stat[3]", "rt.base:6: expected"),
        ("rt.tree", "<NODE> 1 2 2 3", "<NODE> 1 2 2 1", "two parents"),
        ("rt.tree", "<NODE> 1 2 2 3", "<NODE> 1 1 2", "cannot be reached"),
    ],
)
def test_faults_are_named(tmp_path, name, old, new, message):
    with pytest.raises(HkuError, match=message):
        load(tmp_path, name, (DATA / name).read_text().replace(old, new).encode())


PIECES = st.sampled_from(
    [b"", b"0", b"-1", b"999999999", b"1e39", b"\0", b"\xff\xff", b'"', b"{", b"}", b"*", b"CMLLR"]
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["binary.mllr", "variances.mllr", "rt.base", "rt.tree", "together"])
@settings(max_examples=100)
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES | st.binary(max_size=4)), max_size=3))
def test_damage_gives_a_result_or_one_error(tmp_path, name, edits):
    data = stored(name)
    for where, length, piece in edits:
        at = int(where * len(data))
        data = data[:at] + piece + data[at + length :]
    with contextlib.suppress(HkuError):
        result = load(tmp_path, name, data)
        assert name == "rt.tree" or np.isfinite(result).all()
