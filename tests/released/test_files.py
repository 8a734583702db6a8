"""Files that earlier releases wrote still open, and give what those made of them."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import packed
import pytest
import soundfile
from tiny_corpus import ROOT

from hkutools.data.corpora.data_folder import DataFolder

MODELS = "-C cfg -H models"
DECODE = f"decode {MODELS} -S train.scp -w net"
SECOND = ROOT / "tests/data/released/task-0.2.0"
NUMBER = r"(?<![\w.])-?\d+\.\d+(?:e[-+]\d+)?"


@pytest.fixture(autouse=True)
def task(tmp_path):
    shutil.copytree(ROOT / "tests/data/released/task-0.1.0", tmp_path, dirs_exist_ok=True)


def assert_same(found, expected):
    assert re.sub(NUMBER, "", found) == re.sub(NUMBER, "", expected)
    numbers = [np.array(re.findall(NUMBER, text), float) for text in (found, expected)]
    np.testing.assert_allclose(*numbers, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("line", "output"),
    [
        (f"hmm-reest {MODELS} -M out -p 0 --shards 1 hmmlist HER1.acc", "models"),
        (f"svm-estimate {MODELS} --mapping map -o out/map -p 0 --shards 1 hmmlist SVM1.acc", "map"),
        (f"{DECODE} -i out/mapped.mlf --mapping map dict hmmlist", "mapped.mlf"),
        (f"{DECODE} -i out/transformed.mlf -k -J xforms mllr --sessions conditions dict hmmlist", "transformed.mlf"),
        (
            f"kernel-rescore {MODELS} -S train.scp --recognised rec.mlf --kernel kernel --margin -0.5"
            " -i out/rescored.mlf dict hmmlist",
            "rescored.mlf",
        ),
    ],
)
def test_accumulators_mappings_transforms_and_kernels(run, line, output):
    run(*line.split())
    assert_same(Path("out", output).read_text(), Path("expected", output).read_text())


def test_the_sums_for_a_mappings_matrices(run):
    options = f"{MODELS} --function affine --min-frames 2 -o merged -p 0 --shards 1"
    run("svm-estimate", *options.split(), "--mapping", SECOND / "affine", "hmmlist", SECOND / "matrix-sums.acc")
    assert_same(Path("merged").read_text(), (SECOND / "expected/affine").read_text())


def test_a_zipped_recogniser_with_an_ngram_and_a_first_pass(run):
    words = ["cab", "ab", "sack"]
    soundfile.write("a.wav", packed.say_phones(map(packed.LEXICON.get, words)), 16000, "PCM_16")
    assert run("transcribe", SECOND / "two-passes.zip", "a.wav").out.split()[1:] == words


def test_a_zipped_recogniser_with_a_bottleneck_network(run):
    words = ["up", "high", "down"]
    soundfile.write("a.wav", packed.say_words(words), 8000, "PCM_16")
    assert run("transcribe", SECOND / "bottleneck.zip", "a.wav").out.split()[1:] == words


def test_a_released_shard_merges_with_a_new_one(run):
    shutil.copy("u0.fea", "again.fea")
    Path("again.mlf").write_text(Path("train.mlf").read_text().replace("u0.lab", "again.lab"))
    run("hmm-reest", *MODELS.split(), "-I", "again.mlf", "-p", 2, "hmmlist", "again.fea")
    run("hmm-reest", *MODELS.split(), "-M", "out", "-p", 0, "--shards", 2, "hmmlist", "HER1.acc", "HER2.acc")
    assert Path("out/models").read_text() != Path("expected/models").read_text()


def test_a_released_corpus_is_known_to_be_whole(tmp_path):
    stamp = json.loads(Path(tmp_path, "corpus.json").read_text()) | {"path": str(tmp_path / "data")}
    for name in stamp["lists"]:
        (tmp_path / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "data" / name).write_text(f'"{tmp_path}/u0.fea"\n')
    (tmp_path / "data/corpus.json").write_text(json.dumps(stamp))
    assert DataFolder(tmp_path / "data", {"corpus": "imported"}).is_whole()
    assert not DataFolder(tmp_path / "data", {"corpus": "another"}).is_whole()


def test_the_formats_that_only_users_read_are_written_as_they_were(run):
    scored = run("score", "--json", "-e", "???", "sil", "-I", "words.mlf", "hmmlist", "rec.mlf").out
    assert json.loads(scored) == json.loads(Path("score.json").read_text())
    options = "-S train.scp -I train.mlf -M out --environments 2 --iterations 1 --classes 2 hmmlist"
    run("sn-train", *MODELS.split(), *options.split())
    found, released = (Path(name).read_text().splitlines() for name in ("out/environments", "environments"))
    assert found[0] == released[0]
    assert [len(line.split()) for line in found] == [len(line.split()) for line in released]
