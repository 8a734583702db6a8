import os

import numpy as np
import pytest
from data_folders import load, load_recipe, paths, prepare, rows, tone, transcripts

aurora2 = load_recipe("aurora2")
HERTZ = {
    "TRAIN/CLEAN/FAC_13A.08": 200,
    "TRAIN/CLEAN/MAH_ZO9B.08": 300,
    "TRAIN/CLEAN2/MAH_ZO9B.08": 400,
    "TRAIN/N1_SNR20/FAC_13A.08": 500,
    "TRAIN/N4_SNR5/FAC_13A.08": 600,
    "TESTA/CLEAN1/FAK_7A.08": 700,
    "TESTA/N1_SNR-5/FAK_7A.08": 800,
    "TESTB/N3_SNR10/FAK_7A.08": 900,
    "TESTC/N2_SNR0/FAK_7A.08": 1100,
}


def make_discs(root, order=">i2", case=str.upper):
    for name, hertz in HERTZ.items():
        path = root / ("cd1" if name.startswith("TRAIN") else "cd 2") / case(f"speechdata/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(tone(hertz).astype(order).tobytes())
    return root


@pytest.mark.parametrize(("order", "case"), [(">i2", str.upper), ("<i2", str.lower)])
def test_multi_condition(tmp_path, order, case):
    data = tmp_path / "data"
    prepare(aurora2, make_discs(tmp_path / "discs", order, case), data)
    names = ["MAH_ZO9B_CLEAN2", "FAC_13A_N1_SNR20", "FAC_13A_N4_SNR5"]
    assert transcripts(data / "train.mlf") == dict(zip(names, ["zero oh nine", "one three", "one three"], strict=True))
    assert [row[1] for row in rows(data / "train.conditions")] == ["clean", "subway_20", "exhibition_5"]
    assert dict(rows(data / "utt2spk"))["FAK_7A"] == "FAK"
    expected = {
        "train": [400, 500, 600],
        "train_clean": [300, 200, 200],
        "test/A_subway_clean": [700],
        "test/A_subway_-5": [800],
        "test/B_airport_10": [900],
        "test/C_street_0": [1100],
    }
    for name, pitches in expected.items():
        assert np.array_equal([load(path) for path in paths(data / f"{name}.scp")], [tone(hertz) for hertz in pitches])
    assert transcripts(data / "test/C_street_0.mlf") == {"FAK_7A": "seven"}


@pytest.mark.parametrize("flat", [False, True])
def test_a_copy_with_a_multi_folder(tmp_path, flat):
    train = make_discs(tmp_path / "discs", case=str.lower) / "cd1/speechdata/train"
    for name in ("clean2", "n1_snr20") if flat else ("clean2", "n1_snr20", "n4_snr5"):
        for path in list((train / name).iterdir()):
            os.renames(path, train / "multi" / ("" if flat else name) / path.name)
    prepare(aurora2, tmp_path / "discs", tmp_path / "data")
    names = ["FAC_13A_MULTI", "MAH_ZO9B_MULTI"] if flat else ["MAH_ZO9B_CLEAN2", "FAC_13A_N1_SNR20"]
    assert list(transcripts(tmp_path / "data/train.mlf")) == [*names, "FAC_13A_N4_SNR5"]
    assert len(paths(tmp_path / "data/train_clean.scp")) == 3


def test_clean_training(tmp_path):
    prepare(aurora2, make_discs(tmp_path / "discs"), tmp_path / "data", "--training", "clean")
    assert np.array_equal([load(path) for path in paths(tmp_path / "data/train.scp")], [tone(200), tone(300)])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("TRAIN/N2_SNR5/FAC_1A.08", b"abc", "3 bytes cannot be 16-bit audio"),
        ("TRAIN/N2_SNR5/FAC_1XA.08", b"ab", "expected a name like"),
        ("TRAIN/LOUD/FAC_1A.08", b"ab", "expected a folder named like"),
        ("TESTC/N3_SNR5/FAC_1A.08", b"ab", "subsets 1 to 2 only"),
        ("TRAIN/CLEAN/FAC_13A.08", b"ab", "is the same utterance"),
    ],
)
def test_bad_discs(tmp_path, capsys, name, content, message):
    path = make_discs(tmp_path / "discs") / name
    path.parent.mkdir(parents=True)
    path.write_bytes(content)
    prepare(aurora2, tmp_path / "discs", tmp_path / "data", status=1)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "data/train.scp").exists()


def test_a_folder_without_the_corpus(tmp_path, capsys):
    prepare(aurora2, tmp_path, tmp_path / "data", status=1)
    assert "found no multi training set" in capsys.readouterr().err
