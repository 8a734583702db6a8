"""What one command takes, every command of its kind takes, and to the same effect."""

import gzip
import os
import re
import shutil
from pathlib import Path

import pytest
from robustness.workbench import COMMANDS, UTTERANCES, attempt, contents, succeed

from hkutools.formats.labels.store import LabelStore

_TRANSCRIPTS = re.compile(r"-I (train|words)\.mlf")
# A shard records its settings, and score takes label files for its inputs.
LABELLED = [name for name, line in COMMANDS.items() if _TRANSCRIPTS.search(line) and name not in ("shard", "score")]
OWN_TRAINERS = ["biases", "mce", "sn", "vts", "vts-train", "project", "mmi"]


def written(line):
    shutil.rmtree("out", ignore_errors=True)
    succeed(line)
    return contents("out")


def configure(text):
    with open("cfg", "a") as stream:
        stream.write(text + "\n")


@pytest.mark.slow
def test_every_input_may_be_gzipped(bench):
    def results(line):
        # The recipes' audio.cfg is for HCopy, and stays empty unless the recordings are plain WAV.
        return {path: data for path, data in written(line).items() if path != "audio.cfg"}

    plain = {name: results(line) for name, line in COMMANDS.items()}
    for path in Path().rglob("*"):
        # A recogniser's files are held to their checksums; it is zipped as a whole.
        if path.is_file() and path.suffix != ".acc" and path.parts[0] != "aligner":
            path.write_bytes(gzip.compress(path.read_bytes()))
    assert [name for name, line in COMMANDS.items() if results(line) != plain[name]] == []


@pytest.mark.parametrize("name", LABELLED)
def test_transcripts_may_be_timit_files_under_a_mask(bench, name):
    expected = written(COMMANDS[name])
    store = LabelStore([_TRANSCRIPTS.search(COMMANDS[name])[1] + ".mlf"])
    Path("timit").mkdir()
    for u in range(UTTERANCES):
        lines = (f"{at} {at + 1} {label}\n" for at, label in enumerate(store.names(f"u{u}.fea")))
        Path(f"timit/{u}.lab").write_text("".join(lines))
    configure("LABFILEMASK = u%.*")
    assert written(_TRANSCRIPTS.sub("-G TIMIT -L timit", COMMANDS[name])) == expected


@pytest.mark.parametrize("name", ["reest", "align"])
def test_a_label_mask_that_does_not_match_is_named(bench, name):
    configure("LABFILEMASK = */%%%.mfc")
    assert "u0.fea: LABFILEMASK = */%%%.mfc does not match" in attempt(COMMANDS[name]).err


def test_keys_for_herest_stop_no_other_trainer(bench):
    configure("UPDATEMODE = DUMP\nHADAPT: SWAPXFORMS = T")
    for name in OWN_TRAINERS:
        succeed(COMMANDS[name])
    assert "SWAPXFORMS" in attempt(COMMANDS["reest"]).err
    configure("HADAPT: SWAPXFORMS = F")
    for name in ("reest", "merge"):
        assert "UPDATEMODE = DUMP: saving the merged accumulators is not supported" in attempt(COMMANDS[name]).err


@pytest.mark.parametrize("name", ["vts", "vts-train", "compensated"])
def test_vts_refuses_features_that_are_no_longer_cepstra(bench, name):
    succeed(COMMANDS["project"].replace("--size 3 -M out", "-M projected"))
    done = attempt(COMMANDS[name].replace("-H models", "-H projected/models"))
    assert done.status == 1 and "VTS cannot use models with an input transform" in done.err
    Path("scale").write_text("<VARSCALE> 4 1 1 1 1\n")
    configure("VARSCALEFN = scale\nVARSCALEDIR = .\nVARSCALEMASK = %*")
    assert "VARSCALEFN = scale: VTS needs the cepstra" in attempt(COMMANDS[name]).err


@pytest.mark.parametrize("name", [name for name in ("mllr", "cmllr", "kernel") if name in COMMANDS])
def test_what_was_trained_is_forced_to_the_disk(bench, monkeypatch, name):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda handle: synced.add(os.fstat(handle).st_ino))
    files = written(COMMANDS[name])
    assert files and {os.stat(f"out/{file}").st_ino for file in files} <= synced


def test_live_audio_is_refused_by_name(bench):
    configure("SOURCEKIND = HAUDIO")
    assert "live audio is not supported" in attempt(COMMANDS["decode"]).err


@pytest.mark.parametrize("name", ["lm-decode", "lattices", "lm-net"])
def test_a_class_model_is_not_taken_for_one_of_words(bench, name):
    Path("lm").write_text("CLASS MODEL\n" + Path("lm").read_text())
    assert "class language models are not supported" in attempt(COMMANDS[name]).err
