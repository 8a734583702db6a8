import os
from pathlib import Path

import numpy as np
import pytest
from data_folders import load, paths, rows, save, tone, transcripts

from hkutools.data.corpora.data_folder import DataFolder, Entry
from hkutools.errors import HkuError
from hkutools.formats.labels.store import LabelStore, read_mlf

EXPECTED = {"a": "grüß gott", "b_c": "yes, please"}
TABLES = {
    "csv": 'audio,text\nwav/a.wav,grüß gott\nwav/b c.flac,"yes, please"\n',
    "spreadsheet": "sep=;\r\nMy corpus;;\r\n;;\r\nNotes; Transcript ;File Name\r\n"
    "x;grüß  gott;wav\\a.wav\r\n;;\r\n;yes, please;wav\\b c.flac\r\n",
    "quoted": '"","path","sentence"\n"1","wav/a.wav","grüß\ngott"\n"2","wav/b c.flac","yes, please"\n',
    "joined": "path\ttext\nwav/a.wav\tgrüß gott\npath\ttext\nwav/b c.flac\tyes, please",
    "no headings": "wav/a.wav|grüß gott\n\nwav/b c.flac|yes, please\n",
    "blanks": "# by hand\nwav/a.wav  sil grüß gott sil\nwav/b c.flac yes, please\n",
}


@pytest.fixture(autouse=True)
def corpus(run):
    save("my/wav/a.wav", tone(300, 1))
    save("my/wav/b c.flac", tone(500, 1))
    Path("my/t.csv").write_text(TABLES["csv"], "utf-8")


def kaldi(**files):
    Path("k").mkdir()
    usual = {
        "wav.scp": "r1 my/wav/a.wav\nr2 my/wav/b c.flac\n",
        "segments": "u1 r1 0.1 0.4\nu2 r1 0.5 -1\nu3 r2 0 1.01\n",
        "text": "u1 ONE\nu2 TWO 3\nu3 FOUR\n",
        "utt2spk": "u1 ann\nu2 ann\nu3 bob\n",
    }
    for name, text in (usual | files).items():
        if text is not None:
            Path("k", name).write_text(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("style", TABLES)
def test_tables_as_people_save_them(run, style, encoding):
    Path("my/t.csv").write_bytes(TABLES[style].encode(encoding))
    run("import-data", "--train", "my/t.csv", "the data")
    assert transcripts("the data/train.mlf") == EXPECTED
    first, second = paths("the data/train.scp")
    assert first.is_absolute()
    assert [first.stem, second.stem] == list(EXPECTED)
    assert np.array_equal(load(second), tone(500, 1))


def test_accents_are_composed_and_other_encodings_are_named(run):
    Path("my/t.csv").write_text(TABLES["csv"].replace("ü", "u\u0308"), "utf-8")
    run("import-data", "--train", "my/t.csv", "d")
    assert transcripts("d/train.mlf") == EXPECTED
    Path("my/t.csv").write_text(TABLES["csv"], "cp1252")
    assert "not UTF-8" in run("import-data", "--train", "my/t.csv", "d").err
    assert "grüß".encode("cp1252") in Path("d/train.mlf").read_bytes()


def test_optional_columns_and_unique_names(run):
    save("my/other/a.wav", tone(700, 1))
    Path("my/t.csv").write_text(
        "audio;text;speaker;condition;clean;start;end\n"
        "wav/a.wav;x;Ann Lee;car;other/a.wav;0;0,5\n"
        "wav/a.wav;y;Ann Lee;car;other/a.wav;0,5;\n"
        "other/a.wav;z;bob;clean;other/a.wav;;\n"
    )
    Path("my/quiet.csv").write_text("id,audio,text,speaker\n../wav_a,wav/b c.flac,x,eve\n")
    run("import-data", "--train", "my/t.csv", "--test", "my/quiet.csv", "--test", "B_car_5=my/quiet.csv", "d")
    assert rows("d/train.conditions") == [["wav_a", "car"], ["wav_a-2", "car"], ["other_a", "clean"]]
    assert dict(rows("d/utt2spk")) == {"wav_a": "Ann_Lee", "wav_a-2": "Ann_Lee", "other_a": "bob", "wav_a-3": "eve"}
    assert transcripts("d/test/quiet.mlf") == transcripts("d/test/B_car_5.mlf") == {"wav_a-3": "x"}
    assert np.array_equal(load(paths("d/train_clean.scp")[1]), tone(700, 1)[4000:])


def test_kaldi_folder(run):
    kaldi()
    outcome = run("import-data", "--train", "k", "--dev", "k", "--lower-case", "d")
    assert "3 utterances of dev are in train too" in outcome.err
    assert transcripts("d/train.mlf") == {"u1": "one", "u2": 'two "3"', "u3": "four"}
    assert len(read_mlf("d/dev.mlf")) == 3
    assert rows("d/utt2spk")[:3] == [["u1", "ann"], ["u2", "ann"], ["u3", "bob"]]
    for path, samples in zip(
        paths("d/train.scp"), (tone(300, 1)[800:3200], tone(300, 1)[4000:], tone(500, 1)), strict=True
    ):
        assert np.array_equal(load(path), samples)


def test_stereo_is_averaged_with_a_warning_unless_a_channel_is_chosen(run):
    left, right = tone(300, 1), tone(500, 1)
    save("my/wav/a.wav", np.stack([left, right], axis=1))
    assert "channels of 1 files were averaged (first: " in run("import-data", "--train", "my/t.csv", "both").err
    Path("cfg").write_text("STEREOMODE = RIGHT\n")
    assert "averaged" not in run("import-data", "-C", "cfg", "--train", "my/t.csv", "right").err
    assert np.array_equal(load(paths("right/train.scp")[0]), right)

    kaldi(segments="u1 r1 0 1 1\nu2 r1 0 1 0\nu3 r2 0 1 0\n")
    assert "averaged" not in run("import-data", "--train", "k", "sides").err
    assert np.array_equal([load(path) for path in paths("sides/train.scp")[:2]], [right, left])
    for channel, message in (("1", "u3 is in channel 1, but the last here is 0"), ("B", "segments:3: expected a chan")):
        Path("k/segments").write_text(f"u1 r1 0 1\nu2 r1 0 1\nu3 r2 0 1 {channel}\n")
        assert message in run("import-data", "--train", "k", "bad", status=1).err


def test_htk_reads_the_folder(run, htk):
    kaldi()
    run("import-data", "--train", "k", "the data")
    Path("cfg").write_text("SOURCEFORMAT = WAV\n")
    assert htk("HList", "-C", "cfg", "-h", "-z", "-S", "the data/train.scp").count("WAVEFORM") == 3
    Path("none").touch()
    htk("HLEd", "-l", "*", "-i", "out.mlf", "none", "the data/train.mlf")
    assert transcripts("out.mlf")["u2"].replace('"', "").replace("'", "") == "TWO 3"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"wav.scp": "r1 touch ran |\n"}, "wav.scp:1: a piped command is never run"),
        ({"wav.scp": "r1 all.ark:17\n"}, "inside an archive"),
        ({"wav.scp": "r1 gone.wav\n"}, "wav.scp:1: no audio file 'gone.wav'"),
        ({"segments": None}, "no transcript for r1"),
        ({"segments": "u1 r9 0 1\n"}, "segments:1: the recording r9"),
        ({"segments": "u1 r1 0.5 0.2\n"}, "segments:1: expected a start and a later end"),
        ({"segments": "u1 r1 0 9\n", "text": "u1 a\n"}, "does not cover the utterance u1"),
        ({"text": "u1 a\nu1 b\n"}, "text:2: u1 is also on line 1"),
        ({"text": "u1 a\nu2 b\nu3 c\nu4 d\n"}, "text:4: u4 is not in"),
        ({"utt2spk": "u1 ann\n"}, "no speaker for u2"),
    ],
)
def test_bad_kaldi_folder(run, files, message):
    kaldi(**files)
    assert message in run("import-data", "--train", "k", "d", status=1).err
    assert not Path("ran").exists()
    assert not Path("d/train.scp").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "no rows"),
        ("PK\x03\x04", "save it as CSV"),
        ("audio,text\n\nwav/gone.wav,a\n", "t.csv:3: no audio file 'wav/gone.wav'"),
        ("audio,text\nwav/a.wav,yes, please\n", "t.csv:2: 3 cells for 2 columns"),
        ("audio,text\nwav/a.wav\n", "t.csv:2: no transcript"),
        ('audio,text\nwav/a.wav,"a\nwav/a.wav,b\n', "t.csv:2: a quote opens"),
        ("audio,path,text\n", "two columns could be the audio"),
        ("clip,said\nwav/a.wav,a\n", "headings audio and text"),
        ("audio,text\nt.csv,a\n", "t.csv: "),
    ],
)
def test_bad_table(run, table, message):
    Path("my/t.csv").write_text(table)
    assert message in run("import-data", "--train", "my/t.csv", "d", status=1).err


def test_mixed_rates_need_a_choice_and_a_failure_keeps_the_old_folder(run):
    run("import-data", "--train", "my/t.csv", "d")
    save("my/wav/b c.flac", tone(900, 1, 16000), 16000)
    assert "choose a --rate" in run("import-data", "--train", "my/t.csv", "d", status=1).err
    assert np.array_equal(load(paths("d/train.scp")[1]), tone(500, 1))
    run("import-data", "--train", "my/t.csv", "--rate", 8000, "d")
    assert load(paths("d/train.scp")[1])[100:-100] == pytest.approx(tone(900, 1)[100:-100], abs=10)


def test_users_files_are_not_lost(run):
    save("theirs/audio/precious.wav", tone())
    assert "did not write" in run("import-data", "--train", "my/t.csv", "theirs", status=1).err
    run("import-data", "--train", "my/t.csv", "--test", "old=my/t.csv", "d")
    Path("d/test/mine.scp").touch()
    run("import-data", "--train", "my/t.csv", "d")
    assert os.listdir("d/test") == ["mine.scp"]
    Path("again.csv").write_text("d/audio/train/a.wav,a\n")
    assert "which is replaced" in run("import-data", "--train", "again.csv", "d", status=1).err


def build(folder):
    with folder.building():
        folder.add_lists([Entry(folder.add_audio("train", "u", tone(), 8000), ["a"])], [], {}, "")


def test_a_folder_is_whole_only_with_its_settings_place_and_files():
    build(DataFolder("d", {"seed": 0}))
    assert DataFolder("d", {"seed": 0}).is_whole()
    assert not DataFolder("d", {"seed": 1}).is_whole()
    os.symlink("d", "e")
    assert not DataFolder("e", {"seed": 0}).is_whole()
    os.unlink("d/audio/train/u.wav")
    assert not DataFolder("d", {"seed": 0}).is_whole()


def test_an_interrupted_move_does_not_look_finished(monkeypatch):
    folder, replace = DataFolder("d", {}), os.replace
    build(folder)

    def failing(source, target):
        if Path(target) == folder.path / "train.mlf":
            raise OSError(28, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(HkuError, match="No space"):
        patch.setattr(os, "replace", failing)
        build(folder)
    assert not folder.is_whole()
    assert not Path("d/train.scp").exists()
    build(folder)
    assert folder.is_whole()


def test_common_voice_as_it_is_published(run):
    headings = "client_id path sentence_id sentence sentence_domain up_votes down_votes age gender accents segment"
    sentences = ['"Yes, he said', '"No" is all.', 'so it ends"', '"""Bye,"" said Al."', "plain"]
    lines = [headings.replace(" ", "\t")]
    for number, sentence in enumerate(sentences):
        save(f"cv/clips/c{number}.wav", tone(300, 1))
        lines.append(f"s{number % 2}\tc{number}.wav\tf00\t{sentence}\t\t2\t0\t\t\t\t")
    Path("cv/train.tsv").write_text("\n".join(lines) + "\n")
    run("import-data", "--train", "cv/train.tsv", "d")
    store = LabelStore(["d/train.mlf"])
    assert [" ".join(store.names(f"c{n}.wav")) for n in range(5)] == [*sentences[:3], '"Bye," said Al.', "plain"]
    assert Path("d/utt2spk").read_text().split()[:4] == ["c0", "s0", "c1", "s1"]


@pytest.mark.parametrize(
    "table",
    [
        'audio\ttext\tspeaker\nwav/a.wav\t"yes\nplease"\tann\n',
        'audio\ttext\nwav/a.wav\t"yes\nplease"\n',
        'audio\ttext\nwav/a.wav\t"yes\tplease"\n',
    ],
)
def test_a_quoted_cell_of_a_spreadsheets_tsv_may_hold_a_tab_or_a_line_end(run, table):
    Path("my/t.tsv").write_text(table)
    run("import-data", "--train", "my/t.tsv", "d")
    assert transcripts("d/train.mlf") == {"a": "yes please"}
