import shutil
import tarfile
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from data_folders import audio_bytes, load, load_recipe, paths, prepare, rows, save, tone, transcripts

from hkutools.data.corpora import recorded_noise
from hkutools.errors import HkuError

digits = load_recipe("digits")
sources = digits.sources
SMALL = ("--train-size", 4, "--dev-size", 4)


@pytest.fixture(scope="module")
def corpora(tmp_path_factory):
    """The three sources in miniature. FSDD's test, dev and training takes are tones of 500, 1500 and 2500 Hz."""
    root = tmp_path_factory.mktemp("corpora")
    for take, hertz in ((0, 500), (12, 1500), (20, 2500)):
        for digit in (1, 2, 3):
            save(root / f"fsdd/recordings/{digit}_theo_{take}.wav", tone(hertz))
    lines = []
    for speaker in "abcdef":
        for name, words in ((f"cen1-f{speaker}-b", "OH NINE"), (f"an2-f{speaker}-b", "ERASE ONE")):
            save(root / f"an4/wav/an4_clstk/f{speaker}/{name}.wav", tone(1000, 1, 16000), 16000)
            lines.append(f"<s> {words} </s> ({name})\n")
    (root / "an4/etc").mkdir()
    (root / "an4/etc/an4_train.transcription").write_text("".join(lines[:8]))
    (root / "an4/etc/an4_test.transcription").write_text("".join(lines[8:]))
    for name in recorded_noise.NOISES:
        save(root / f"blanket/data/resources/sounds/{name}.ogg", np.random.default_rng(0).normal(0, 0.1, 16000))
    return root


@pytest.fixture(scope="module")
def data(corpora, tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits") / "my data"
    prepare(digits, folder, "--corpora", corpora, *SMALL, "--jobs", 1)
    return folder


def test_shape(data):
    assert set(Counter(row[1] for row in rows(data / "train.conditions")).values()) == {4}
    assert [len(paths(data / name)) for name in ("train.scp", "dev.scp")] == [17 * 4, 18 * 4]
    assert Counter(path.name[0] for path in data.glob("test/*.scp")) == {"A": 20, "B": 20, "C": 10, "c": 1}
    assert len({path.read_text() for path in data.glob("test/*.mlf")}) == 1
    speakers, heard = dict(rows(data / "utt2spk")), Counter()
    for name in ("train", "dev", "test/C_city_0"):
        assert [path.stem for path in paths(data / f"{name}.scp")] == list(transcripts(data / f"{name}.mlf"))
        heard.update({speakers[base] for base in transcripts(data / f"{name}.mlf")})
    assert heard.pop("theo") == 3
    assert list(heard.values()) == [1] * 6


def test_a_held_out_speaker_is_in_dev_and_test_alone(corpora, tmp_path, capsys):
    both = shutil.copytree(corpora, tmp_path / "corpora")
    for path in list(both.glob("fsdd/recordings/*")):
        shutil.copy(path, path.with_name(path.name.replace("theo", "lucas")))
    prepare(digits, tmp_path / "data", "--corpora", both, *SMALL, "--jobs", 1, "--hold-out", "Theo")
    for name, wanted in (("train", {"lucas"}), ("dev", {"lucas", "theo"}), ("test/clean", {"lucas", "theo"})):
        assert {path.stem.split("_")[1] for path in paths(tmp_path / f"data/{name}.scp")} & {"lucas", "theo"} == wanted
    for names, message in (("teo", "choose from lucas, theo"), ("lucas,theo", "leave some")):
        prepare(digits, tmp_path / "data", "--corpora", both, "--hold-out", names, status=1)
        assert message in capsys.readouterr().err


def test_twins_are_aligned_and_have_a_noise_floor(data):
    conditions = dict(rows(data / "train.conditions"))
    for clean, noisy in zip(paths(data / "train_clean.scp"), paths(data / "train.scp"), strict=True):
        speech, added = load(clean), load(noisy) - load(clean)
        assert 1 < speech[:1900].std() < 20
        if conditions[noisy.stem] == "clean":
            assert not added.any()
        else:
            snr = 10 * np.log10(speech[2600:-2600].var() / added.var())
            assert snr == pytest.approx(int(conditions[noisy.stem].split("_")[1]) + 1, abs=2)


def test_each_part_has_its_own_takes(data):
    for script, hertz in (("train_clean", 2500), ("dev", 1500), ("test/clean", 500)):
        conditions = dict(rows(data / "dev.conditions"))
        chosen = [
            p for p in paths(data / f"{script}.scp") if "theo" in p.stem and conditions.get(p.stem) in (None, "rain_20")
        ]
        found = [np.abs(np.fft.rfft(load(path), 80000)).argmax() / 10 for path in chosen]
        assert found
        assert found == pytest.approx([hertz] * len(found), abs=10)


def test_shared_material_is_noticed(corpora):
    parts = digits.divide(
        sources.read_fsdd(corpora), sources.read_an4(corpora), recorded_noise.read_noises(corpora, 8000), 0
    )
    digits.check_apart(parts)
    for leak in (
        {"digits": parts["train"].digits},
        {"babble_speech": parts["train"].babble_speech},
        {"stretches": {"boat": range(5, 9)}},
    ):
        with pytest.raises(HkuError, match="dev and train would share"):
            digits.check_apart(parts | {"dev": replace(parts["dev"], **leak)})


def test_a_whole_folder_is_not_built_again(data, capsys):
    prepare(digits, data, "--corpora", "nowhere", *SMALL)
    assert "up to date" in capsys.readouterr().err
    prepare(digits, data, "--corpora", "nowhere", *SMALL, "--seed", 1, status=1)
    assert "no recordings here" in capsys.readouterr().err


def test_downloaded_sources_give_the_same_bytes(corpora, data, tmp_path, capsys):
    archives, blanket = [], sources.Source(recorded_noise.REPOSITORY, recorded_noise.COMMIT, "")
    for name, source in (sources.SOURCES | {"blanket": blanket}).items():
        archives.append(tmp_path / f"mirror/{source.repository}/archive/{source.commit}.tar.gz")
        archives[-1].parent.mkdir(parents=True)
        with tarfile.open(archives[-1], "w:gz") as tar:
            tar.add(corpora / name, f"{name}-{source.commit}")
            tar.addfile(tarfile.TarInfo("top/recordings/../../../outside.wav"))
    arguments = (tmp_path / "data", "--mirror", (tmp_path / "mirror").as_uri(), *SMALL, "--jobs", 3)
    whole = archives[1].read_bytes()
    archives[1].write_bytes(whole[: len(whole) // 2])
    prepare(digits, *arguments, status=1)
    assert "cannot fetch it" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "data/sources").iterdir()] == ["fsdd"]
    archives[1].write_bytes(whole)
    prepare(digits, *arguments)
    assert audio_bytes(tmp_path / "data/audio") == audio_bytes(data / "audio")
    assert not list(tmp_path.rglob("outside.wav"))
