"""-p N and -p 0 of hmm-reest and svm-estimate."""

import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sampled import word_set, write_task

from hkutools.errors import HkuError
from hkutools.formats.features import Features, read_features, write_features
from hkutools.formats.mmf import load_models
from hkutools.formats.native.accumulators import Accumulators, read_accumulators, write_accumulators
from hkutools.model.kind import Kind
from hkutools.training.mapping.file import read_mapping

MODELS = ["-I", "train.mlf", "-H", "models", "hmmlist"]
ALL = ["acc/HER1.acc", "acc/HER2.acc", "acc/HER3.acc"]


@pytest.fixture
def task(run, tmp_path):
    rng = np.random.default_rng(0)
    write_task(tmp_path, rng, word_set(rng), count=30, distort=lambda index, frames: frames + index % 2)
    for n in (1, 2, 3):
        Path(f"{n}.scp").write_text("".join(f"u{u}.fea\n" for u in range(10 * n - 10, 10 * n)))


@pytest.fixture
def shard(run, task):
    """shard(n, *options) makes acc/HERn.acc again."""

    def make(n, *more):
        return run("hmm-reest", "-p", n, "-S", f"{n}.scp", "-M", "acc", *more, *MODELS)

    for n in (1, 2, 3):
        make(n)
    return make


def merge(run, *arguments, status=0):
    outcome = run("hmm-reest", "-p", 0, "-M", "merged", "-H", "models", "hmmlist", *arguments, status=status)
    assert Path("merged").exists() == (status == 0)
    return outcome


def make_mapping(run, name="map0", classes=2):
    run("env-cluster", "-S", "train.scp", "--classes", classes, "--components", 2, "-o", name)


def assert_same_models(one, other, tolerance=1e-6):
    one, other = (load_models([f"{folder}/models"], "hmmlist") for folder in (one, other))
    assert one.kind == other.kind
    for name in ("means", "variances", "component_weight", "transitions"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), tolerance, tolerance)


def test_the_merge_equals_one_run_in_any_order(run, shard):
    whole = run("hmm-reest", "-S", "train.scp", "-M", "whole", "-s", "whole.stats", *MODELS)
    merged = merge(run, "-s", "merged.stats", "--shards", 3, *ALL)
    assert (merged.out, merged.err) == (whole.out, "")
    assert_same_models("whole", "merged")
    assert Path("merged.stats").read_text() == Path("whole.stats").read_text()
    Path("acc.scp").write_text("\n".join(ALL[::-1]))
    run("hmm-reest", "-p", 0, "-M", "reversed", "-S", "acc.scp", *MODELS)
    assert Path("reversed/models").read_bytes() == Path("merged/models").read_bytes()


def test_the_merge_may_be_given_any_beams(run, shard):
    merge(run, "-t", 200, "-c", 5, *ALL)


def test_single_pass_retraining_carries_the_new_kind(run, task):
    for u in range(30):
        write_features(f"t{u}.fea", Features(read_features(f"u{u}.fea").data * 2, Kind.parse("FBANK"), 100000))
    for name, numbers in {"a": range(15), "b": range(15, 30), "both": range(30)}.items():
        Path(name).write_text("".join(f"u{u}.fea t{u}.fea\n" for u in numbers))
    run("hmm-reest", "-r", "-S", "both", "-M", "whole", *MODELS)
    for n, name in enumerate("ab", 1):
        run("hmm-reest", "-r", "-S", name, "-p", n, *MODELS)
    merge(run, "-r", "HER1.acc", "HER2.acc")
    assert_same_models("whole", "merged")
    assert "<FBANK>" in Path("merged/models").read_text()


@pytest.mark.parametrize("function", ["svm1", "svm2", "exact"])
def test_merged_biases_equal_one_run(run, task, function):
    make_mapping(run)
    common = ["--mapping", "map0", "--function", function, *MODELS]
    whole = run("svm-estimate", "-S", "train.scp", "-o", "whole", *common)
    for n in (1, 2, 3):
        run("svm-estimate", "-S", f"{n}.scp", "-p", n, "--shards", 3, "-M", "acc", *common)
    files = [f"acc/SVM{n}.acc" for n in (3, 1, 2)]
    assert run("svm-estimate", "-p", 0, "-o", "map1", *common, *files).out == whole.out
    one, other = read_mapping("whole"), read_mapping("map1")
    assert one.soft == other.soft and np.abs(one.biases).max() > 0.1
    np.testing.assert_allclose(one.biases, other.biases, atol=1e-5)
    assert "SVM3.acc: made by svm-estimate, not by hmm-reest" in merge(run, *files, status=1).err
    refused = run("svm-estimate", "-p", 0, "-o", "map2", "--mapping", "map1", *MODELS, *files, status=1)
    assert "SVM1.acc: made with another mapping than this merge" in refused.err
    if function != "svm1":
        refused = run("svm-estimate", "-p", 0, "-o", "map2", "--mapping", "map0", *MODELS, *files, status=1)
        assert f"--function was {function}, but is svm1 in this merge" in refused.err


def test_missing_and_repeated_shards_are_named(run, shard):
    assert "shard 2 is missing" in merge(run, ALL[0], ALL[2], status=1).err
    assert "shard 3 of 3 is missing" in merge(run, "--shards", 3, *ALL[:2], status=1).err
    assert "HER3.acc: it is shard 3, but --shards says there are 2" in merge(run, "--shards", 2, *ALL, status=1).err
    assert "HER4.acc: no such file" in merge(run, *ALL, "acc/HER4.acc", status=1).err
    shutil.copy(ALL[1], "copy")
    assert "copy: shard 2 is repeated: it is also acc/HER2.acc" in merge(run, *ALL, "copy", status=1).err
    shard(2, "--shards", 3)
    assert "shard 3 of 3 is missing" in merge(run, *ALL[:2], status=1).err
    shard(3, "--shards", 4)
    assert "HER3.acc: it is one of 4 shards, but acc/HER2.acc says 3" in merge(run, *ALL, status=1).err
    assert "taking shard 1 to be the last" in merge(run, ALL[0]).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-t", 200], "-t was 200 0 0, but is 0 0 0 in acc/HER1.acc"),
        (["-c", 5], "-c was 5.0, but is 10.0 in acc/HER1.acc"),
        (["-C", "cfg"], "DELTAWINDOW was 3, but is not set in acc/HER1.acc"),
        (["--mapping", "map0"], "made with --mapping, unlike acc/HER1.acc"),
    ],
)
def test_a_shard_with_other_settings_is_named(run, shard, options, message):
    Path("cfg").write_text("DELTAWINDOW = 3\n")
    make_mapping(run)
    shard(2, *options)
    assert f"acc/HER2.acc: {message}" in merge(run, *ALL, status=1).err


def test_a_shard_of_another_pass_is_named(run, shard):
    run("hmm-reest", "-S", "train.scp", "-M", "next", *MODELS)
    run("hmm-reest", "-p", 1, "-S", "1.scp", "-M", "acc", "-I", "train.mlf", "-H", "next/models", "hmmlist")
    (line,) = merge(run, *ALL, status=1).err.splitlines()
    assert "acc/HER1.acc: made with other models" in line


def test_shards_may_share_a_file_but_no_utterance(run, shard, tmp_path):
    Path("3.scp").write_text(f"u20.fea\n{tmp_path}/./u4.fea\n")
    shard(3)
    assert f"HER3.acc: {tmp_path}/u4.fea is also in acc/HER1.acc" in merge(run, *ALL, status=1).err
    Path("3.scp").write_text("u20.fea=u4.fea[0,8]\n")
    shard(3)
    merge(run, *ALL)


def test_a_shard_without_any_path_adds_nothing(run, shard):
    run("hmm-reest", "-p", 0, "-M", "two", *MODELS, *ALL[:2])
    Path("3.scp").write_text("u20.fea[0,1]\nu21.fea[0,1]\n")
    assert "none of this shard's 2 utterances has a path" in shard(3).err
    run("hmm-reest", "-p", 1, "-S", "3.scp", *MODELS)
    assert "none of the 2 utterances has a path" in merge(run, "HER1.acc", status=1).err
    assert "skipped 2 of 22" in merge(run, *ALL).err
    assert Path("two/models").read_bytes() == Path("merged/models").read_bytes()


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("hmm-reest", ["-p", 1, "--iterations", 2], "-p makes one pass"),
        ("hmm-reest", ["--shards", 2], "--shards needs -p"),
        ("hmm-reest", ["-p", 3, "--shards", 2], "not among the shards 1 to 2"),
        ("hmm-reest", ["-p", 0, "--scheduler", "127.0.0.1:1"], "leave out --scheduler"),
        ("svm-estimate", ["--mapping", "m", "-p", 0], "name the new mapping with -o"),
        ("svm-estimate", ["--mapping", "m", "-o", "n", "-M", "acc"], "needs -p N"),
    ],
)
def test_bad_usage(run, command, options, message):
    assert message in run(command, *options, *MODELS, status=2).err


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("first", lambda sums: sums[1:], "HER1.acc: its sums cannot have come from these models"),
        ("occupancy", np.negative, "HER1.acc: its sums cannot have come from these models"),
        ("occupancy", lambda sums: sums * 1e-310, "no finite update"),
        ("first", lambda sums: sums * 1e60, "error: "),
    ],
)
def test_impossible_sums_give_no_models(run, shard, name, change, message):
    good = read_accumulators(ALL[0])
    write_accumulators(ALL[0], replace(good, arrays=good.arrays | {name: change(good.arrays[name])}))
    assert message in merge(run, ALL[0], status=1).err


SMALL = Accumulators("hmm-reest", 1, 2, {"-t": "0"}, ["/a\udcff", "/b\n"], ["b"], 7, -1.5, {"x": np.eye(2)})
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=1), inner, max_size=2),
)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("accumulators") / "small.acc"
    write_accumulators(str(path), SMALL)
    return path.with_name("changed.acc"), path.read_bytes()


def test_a_file_keeps_its_contents_and_any_damage_is_refused(small):
    path, data = small
    path.write_bytes(data)
    np.testing.assert_equal(vars(read_accumulators(str(path))), vars(SMALL))
    for place in range(len(data)):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(HkuError, match=r"changed\.acc"):
                read_accumulators(str(path))
    path.write_bytes(data.replace(b"accumulators 1", b"accumulators 2"))
    with pytest.raises(HkuError, match="version 2; upgrade"):
        read_accumulators(str(path))


@pytest.mark.parametrize("field", list(vars(SMALL)))
@given(value=JSON)
def test_a_wrong_header_under_a_right_checksum_is_read_or_refused(small, field, value):
    path, data = small
    first, header, body = data[:-32].split(b"\n", 2)
    content = b"\n".join([first, json.dumps(json.loads(header) | {field: value}).encode(), body])
    path.write_bytes(content + hashlib.sha256(content).digest())
    try:
        found = read_accumulators(str(path))
    except HkuError as error:
        assert "not valid" in str(error)
    else:
        assert type(getattr(found, field)) is type(getattr(SMALL, field))
