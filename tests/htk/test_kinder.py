"""What HTK's users get stuck on, from the files to the output of training and decoding."""

import re
import shutil
import struct

import numpy as np
import pytest
import soundfile
from htk.cases import DATA

from hkutools.formats.labels.store import read_mlf
from hkutools.formats.mmf import load_models

MODELS = ("-H", "macros", "-H", "hmmdefs")
TRAIN = ("hmm-reest", *MODELS, "-S", "train.scp", "-I", "phones.mlf", "-M", "out", "list")
ALIGN = ("decode", *MODELS, "-S", "test.scp", "-a", "-b", "SIL", "-m", "-I", "words.mlf", "-l", "*", "-i", "out.mlf")
ALIGN += ("dict", "list")
# The last three have a backslash as a second byte: at the start, at the end and alone.
FOREIGN = ["café".encode(), "café".encode("latin-1"), *(word.encode("gbk") for word in ("你好", "乗客", "客乗", "乗"))]


@pytest.fixture(autouse=True)
def folder(tmp_path):
    return shutil.copytree(DATA / "inputs", tmp_path, dirs_exist_ok=True)


def change(folder, names, pattern, new):
    for name in names.split():
        (folder / name).write_bytes(re.sub(pattern, lambda _: new, (folder / name).read_bytes()))


def results(run, folder):
    run(*TRAIN)
    run(*ALIGN)
    return (folder / "out/hmmdefs").read_bytes(), (folder / "out.mlf").read_bytes()


def test_every_missing_model_is_listed_before_training(run, folder):
    change(folder, "phones.mlf", rb'(?<=u3.lab"\n)sil', b"sill")
    change(folder, "phones.mlf", rb'(?<=u9.lab"\n)sil', b"zz")
    lines = (folder / "phones.mlf").read_text().split("\n")
    err = run(*TRAIN, status=1).err
    assert f"phones.mlf:{lines.index('sill') + 1}: sill " in err and "did you mean sil?" in err
    assert f"phones.mlf:{lines.index('zz') + 1}: zz " in err and not (folder / "out").exists()


def test_every_missing_word_is_listed(run, folder):
    change(folder, "words.mlf", rb'(?<=u0.lab"\n)', b"bac\nNEW\n")
    err = run(*ALIGN, status=1).err
    assert "words.mlf:3: bac " in err and "did you mean BAC" in err and "words.mlf:4: NEW " in err


def test_a_missing_transcript_says_what_was_tried(run, folder):
    change(folder, "phones.mlf", rb"\*/u4.lab", b"other/u4.lab")
    err = run(*TRAIN, status=1).err
    assert "speech/u4.lab" in err and '"other/u4.lab"' in err


@pytest.mark.parametrize("word", [b"'em", *FOREIGN])
def test_words_come_out_as_they_went_in(run, folder, word):
    run(*ALIGN)
    expected = (folder / "out.mlf").read_bytes()
    change(folder, "dict words.mlf", rb"\bAB\b", word)
    run(*ALIGN)
    # HTK could not read 'em back without quotes.
    written = b'"\'em"' if word == b"'em" else word
    assert b" AB\n" in expected and (folder / "out.mlf").read_bytes() == expected.replace(b" AB\n", b" %s\n" % written)

    (folder / "gram").write_bytes(b"( SIL " + word + b" SIL )")
    run("net-build", "gram", "net")
    run("decode", *MODELS, "-w", "net", "-o", "ST", "-i", "out.mlf", "dict", "list", "speech/u0.fea")
    assert (folder / "out.mlf").read_bytes().split(b"\n")[2] == written


@pytest.mark.parametrize("phone", [b"3:", *FOREIGN])
def test_odd_phones_are_trained_and_aligned(run, folder, phone):
    aligned = results(run, folder)[1]
    change(folder, "dict list phones.mlf", rb"(?<=\s)b(?=\s)", phone)
    change(folder, "hmmdefs", rb'"b"', b'"' + b"".join(b"\\%03o" % byte for byte in phone) + b'"')
    assert results(run, folder)[1] == aligned.replace(b" b ", b" %s " % phone)
    assert phone.decode("utf-8", "surrogateescape") in load_models(["out/macros", "out/hmmdefs"], "list").logical


@pytest.mark.parametrize("name", FOREIGN[:3])
def test_foreign_names_reach_htk_and_come_back(run, htk, folder, name):
    change(folder, "dict list phones.mlf", rb"(?<=\s)b(?=\s)", name)
    change(folder, "hmmdefs", rb'(?<=")b(?=")', name)
    change(folder, "dict words.mlf", rb"\bAB\b", name + b"2")
    run(*TRAIN)
    run("label-edit", "-l", "*", "-i", "ours.mlf", "/dev/null", "words.mlf")
    htk("HERest", "-H", "out/macros", "-H", "out/hmmdefs", "-S", "train.scp", "-I", "phones.mlf", "list")
    common = ("-H", "out/macros", "-H", "out/hmmdefs", "-S", "train.scp", "-a", "-m", "-o", "S", "-I", "ours.mlf")
    htk("HVite", *common, "-i", "htk.mlf", "dict", "list")
    run("decode", *common, "-i", "out.mlf", "dict", "list")
    ours, theirs = ([found.labels for _, found in read_mlf(mlf)] for mlf in ("out.mlf", "htk.mlf"))
    assert ours == theirs and name + b"2" in (folder / "out.mlf").read_bytes()


def test_an_alignment_with_a_skipped_pause_can_be_trained_on(run, folder):
    run(*ALIGN, "-y", "lab")
    assert re.search(r"^(\d+) \1 sp ", (folder / "out.mlf").read_text(), re.MULTILINE)
    assert "per frame" in run("hmm-reest", *MODELS, "-S", "test.scp", "-I", "out.mlf", "-M", "out", "list").out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_from_windows(run, folder, encoding):
    expected = results(run, folder)
    (folder / "speech").rename(folder / "my speech")
    change(folder, "train.scp test.scp", rb"speech/", b"my speech\\")
    for name in ("train.scp", "test.scp", "phones.mlf", "words.mlf", "dict", "list", "macros", "hmmdefs"):
        (folder / name).write_bytes((folder / name).read_text().replace("\n", "\r\n\r\n").encode(encoding))
    assert results(run, folder) == expected


def test_a_wav_from_a_pipe(run, folder):
    soundfile.write("whole.wav", np.random.default_rng(0).normal(0, 0.1, 4000), 8000, "PCM_16")
    data = (folder / "whole.wav").read_bytes()
    (folder / "piped.wav").write_bytes(data[:4] + b"\xff" * 4 + data[8:40] + struct.pack("<I", 0x7FFFFFFF) + data[44:])
    (folder / "cfg").write_text("SOURCEFORMAT = WAV\nTARGETKIND = MFCC\nTARGETRATE = 100000\n")
    assert not run("feat-extract", "-C", "cfg", "whole.wav", "whole.fea").err
    assert "warning: piped.wav" in run("feat-extract", "-C", "cfg", "piped.wav", "piped.fea").err
    assert (folder / "whole.fea").read_bytes() == (folder / "piped.fea").read_bytes()


def test_a_failed_beam_is_retried_and_what_still_fails_is_listed(run, folder):
    change(folder, "words.mlf", rb'(?<=u1.lab"\n)', b"BAC\n" * 30)
    assert run(*ALIGN, "-t", 1, 0.001, 1, status=1).err.count("no path") == 3
    err = run(*ALIGN, "-t", 1).err
    assert "u1.fea: no path" in err and "skipped 1 of 3" in err
    assert [name for name, _ in read_mlf("out.mlf")] == ["*/u0.rec", "*/u2.rec"]


def test_a_state_with_no_data_keeps_its_parameters(run, folder):
    change(
        folder,
        "hmmdefs",
        rb"0 0.8 0.2 0 0  0 0.5 0.3 0.2 0  0 0 0.6 0.4 0  0 0.2 0 0.4 0.4",
        b"0 0 1 0 0  0 0.5 0.5 0 0  0 0 0.6 0.4 0  0 0 0 0.6 0.4",
    )
    assert "no data" not in run(*TRAIN, "--allow-unseen", "s?l").err
    assert "states with no data keep their parameters: sil[2]" in run(*TRAIN, "--allow-unseen", "sp").err
    sets = (load_models([f"{at}/macros", f"{at}/hmmdefs"], "list") for at in (".", "out"))
    old, new = (h.means[h.component_mean[h.state_start[list(h.hmms[h.logical["sil"]].states)]]] for h in sets)
    assert np.allclose(old[0], new[0]) and not np.allclose(old[1], new[1])


def test_a_probability_below_a_millionth_counts_as_zero(run, folder):
    def recognised(probability):
        entries = [line for line in (folder / "dict").read_text().splitlines() if not line.startswith("AB ")]
        (folder / "tiny.dict").write_text("\n".join([*entries, f"AB {probability} a b sp\n"]))
        line = ("-S", "train.scp", "-r", 0.001, "-w", "net", "-i", "out.mlf", "tiny.dict", "list")
        warnings = run("decode", *MODELS, *line).err
        return {word for _, transcript in read_mlf("out.mlf") for word in transcript.names}, warnings

    words, warnings = recognised(1e-6)
    assert "AB" in words and "counts as 0" not in warnings
    words, warnings = recognised(9e-7)
    assert words and "AB" not in words and "this pronunciation of AB is never recognised" in warnings
