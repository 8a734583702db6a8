import gzip
import itertools
import shutil
import subprocess
import sys
import tarfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy_encoder
from left_recogniser import check_recogniser
from tiny_corpus import ROOT, environment, read_results, run_recipe
from tone_corpus import make_data

from hkutools.data.corpora import phone_task
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.mmf import load_models
from hkutools.model.phone_names import model_name, phone_name


@pytest.mark.slow
def test_the_recipe_trains_every_system_and_resumes(tmp_path):
    data, work = make_data(tmp_path / "my data"), tmp_path / "my work"
    lexicon = tmp_path / "my lexicon.gz"
    lexicon.write_bytes(gzip.compress((data / "lexicon").read_bytes()))
    run_recipe("phones", data, work, LEXICON=lexicon)
    results = read_results(work)
    assert list(results) == ["monophone", "triphone", "sat"] and all(one["new"] < 10 for one in results.values())
    _, *fits = (work / "aligned-3/worst-fits").read_text().splitlines()
    assert len(fits) == 48 and fits[0] == "no path\tb-1"
    assert load_models([str(work / "sat/models")], None).input_transform.matrix.shape == (40, 52)
    check_recogniser(work, within=10)
    assert " s\n" not in run_recipe("phones", data, work, LEXICON=lexicon).stderr


def add_hum(data):
    """Two in three training utterances get a hum, and all get clean twins and conditions."""
    names = (data / "train.scp").read_text().split()
    (data / "clean").mkdir()
    for number, name in enumerate(names):
        samples, rate = soundfile.read(shutil.copy(data / name, data / "clean"))
        soundfile.write(data / name, samples + 0.03 * (number % 3 > 0) * np.sin(0.7 * np.arange(len(samples))), rate)
    (data / "train_clean.scp").write_text("".join(f"clean/{name}\n" for name in names))
    conditions = (f"{name} {'hum' if number % 3 else 'clean'}\n" for number, name in enumerate(names))
    (data / "train.conditions").write_text("".join(conditions))


@pytest.mark.slow
@pytest.mark.parametrize("stereo", [True, False])
def test_robust_is_built_with_or_without_twins_and_conditions(tmp_path, stereo):
    data, work = make_data(tmp_path / "my data"), tmp_path / "my work"
    if stereo:
        add_hum(data)
    settings = {} if stereo else {"SYSTEMS": "robust", "WARPS": ""}
    run_recipe("phones", data, work, LEXICON=data / "lexicon", NETWORK_OPTIONS="--width 64 --epochs 30", **settings)
    results = read_results(work)
    assert list(results) == ["monophone", "triphone", "sat"] * stereo + ["robust"] and results["robust"]["new"] < 10
    _, *rows = (line.split("\t") for line in (work / "ingredients.tsv").read_text().splitlines())
    ingredients = ["network", "mapping", "mmi", "all", "mapping-after-mmi", "mapping-unadapted"]
    assert [row[0] for row in rows] == ingredients
    assert (work / "robust/mapping").exists() and not (work / "unmapped/mapping").exists()
    assert (work / "robust/models").read_bytes() != (work / "mapped-sat/models").read_bytes()
    assert ("features-twins" in (work / "network/bands.scp").read_text()) == stereo
    if not stereo:
        assert check_recogniser(work, within=10) == "robust"


@pytest.mark.slow
def test_a_system_on_an_encoder_is_trained_and_packed(tmp_path):
    pytest.importorskip("onnxruntime")
    data, work, encoder = make_data(tmp_path / "my data"), tmp_path / "my work", tmp_path / "my encoder.onnx"
    toy_encoder.write(encoder, width=48)
    run_recipe("phones", data, work, LEXICON=data / "lexicon", ENCODER=encoder, SYSTEMS="encoder", WARPS="")
    assert read_results(work)["encoder"]["new"] < 10
    encoder.unlink()
    assert check_recogniser(work, within=10) == "encoder"


def test_bad_settings(tmp_path):
    settings = {"LEXICON": "a", "SYSTEMS": "encoder"}
    assert "needs ENCODER=FILE" in run_recipe("phones", tmp_path, tmp_path / "work", 2, **settings).stderr
    assert "choose from" in run_recipe("phones", tmp_path, tmp_path / "work", 2, LEXICON="a", SYSTEMS="sta").stderr
    assert "LEXICON=FILE" in run_recipe("phones", tmp_path, tmp_path / "work", 2).stderr
    assert "absent: no such file" in run_recipe("phones", tmp_path, tmp_path / "work", 1, LEXICON="absent").stderr


@pytest.fixture
def data(run, tmp_path):
    return make_data(tmp_path / "data", takes=2)


def test_lists_keep_unknown_words_find_speakers_and_take_any_phone(run, data):
    with open(data / "lexicon", "a") as stream:
        stream.write(";;; more\nab(2) b b # rare\nzoo z a:\n")
    done = run("recipes", "phone-lists", data, data / "lexicon", "task")
    assert "mumble" in done.err and "the phones z" in done.err
    assert LabelStore(["task/train.mlf"]).names("a-0.mfc")[1] == "<unk>"
    assert Path("task/unknown-words").read_text() == "6 mumble\n"
    assert {line.split()[1] for line in Path("task/sessions").read_text().splitlines()} >= {"train-a", "dev-g"}
    words = read_dictionary("task/dict").words
    assert "zoo" not in words and len(words["ab"]) == 2
    assert [phone_name(name) for name in words["bé"][0].phones] == ["b", "sp", "3"]
    assert all(name[0].isalpha() or name[0] == "_" for name in Path("task/phones").read_text().split())
    assert len(Path("task/triphones").read_text().split()) == 4 * 6 * 6 + 3


def test_transcripts_take_the_lexicons_letter_case(run, data):
    (data / "lexicon").write_text((data / "lexicon").read_text("utf-8").upper(), "utf-8")
    run("recipes", "phone-lists", data, data / "lexicon", "task")
    assert set(Path("task/lm-text").read_text("utf-8").split()) == {"AB", "BACK", "CAB", "'EM", "BÉ", "mumble"}
    assert Path("task/unknown-words").read_text() == "6 mumble\n"


def test_a_large_phone_set_gets_just_the_triphones_that_sentences_can_need(monkeypatch):
    monkeypatch.setattr(phone_task, "_MOST_TRIPHONES", 0)
    lexicon = {"1": [("a",)], "2": [("b", "c")], "3": [("c", "d", "e", "a")]}
    units = [("sil",), ("spn",), *(variants[0] for variants in lexicon.values())]
    needed = set()
    for left, word, right in itertools.product(units, units[2:], units):
        phones = (left[-1], *word, right[0])
        needed |= {"{}-{}+{}".format(*phones[at : at + 3]) for at in range(len(word))}
    assert sorted(phone_task._triphones("abcde", lexicon)) == sorted(needed)


def test_librispeech_is_downloaded_and_split_by_speaker(tmp_path):
    for part, resource, speakers in (("train-clean-5", 31, [19, 26]), ("test-clean", 12, range(95, 105))):
        for speaker in speakers:
            chapter = tmp_path / "LibriSpeech" / part / str(speaker) / "7"
            chapter.mkdir(parents=True)
            names = [f"{speaker}-7-{number:04d}" for number in range(12)]
            (chapter / f"{speaker}-7.trans.txt").write_text("".join(f"{name} IT'S SO\n" for name in names[::-1]))
            for name in names:
                (chapter / f"{name}.flac").touch()
        (tmp_path / f"mirror/{resource}").mkdir(parents=True)
        with tarfile.open(tmp_path / f"mirror/{resource}/{part}.tar.gz", "w:gz") as tar:
            tar.add(tmp_path / "LibriSpeech" / part, f"LibriSpeech/{part}")

    def prepare(name, *options):
        command = [sys.executable, ROOT / "recipes/librispeech/prepare.py", tmp_path / name, *options]
        subprocess.run(command, env=environment(), check=True)
        scripts = (tmp_path / name / f"{part}.scp" for part in ("train", "dev", "test/clean"))
        return [[Path(line).stem for line in script.read_text().splitlines()] for script in scripts]

    train, dev, test = prepare("local", "--corpora", tmp_path)
    assert (len(train), len(dev)) == (24, 80) and {name.split("-")[0] for name in dev} == set(map(str, range(95, 103)))
    assert test == [f"{speaker}-7-{number:04d}" for speaker in (103, 104) for number in range(5)]
    assert LabelStore([tmp_path / "local/dev.mlf"]).names("95-7-0000.flac") == ["it's", "so"]
    shutil.rmtree(tmp_path / "LibriSpeech")
    assert prepare("fetched", "--mirror", (tmp_path / "mirror").as_uri()) == [train, dev, test]


def test_only_positions_with_enough_examples_get_models_of_their_own():
    lexicon = {"tat": [("t", "a", "t")], "at": [("a", "t")], "a": [("a",)], "unheard": [("t", "t", "a")]}
    named = phone_task._with_word_positions(lexicon, Counter(tat=300, at=100, a=99))
    assert named == {
        "tat": [("t_B", "a", "t")],
        "at": [("a_B", "t")],
        "a": [("a",)],
        "unheard": [("t_B", "t", "a")],
    }
    assert phone_name("t_B") == "t" and phone_name(model_name("t_B")) == "t_B"


def test_a_lexicon_in_another_encoding_is_named(run, data):
    assert "encoding" not in run("recipes", "phone-lists", data, data / "lexicon", "task").err
    (data / "lexicon").write_text((data / "lexicon").read_text("utf-8"), "mac-roman")
    assert "another encoding than" in run("recipes", "phone-lists", data, data / "lexicon", "task").err
