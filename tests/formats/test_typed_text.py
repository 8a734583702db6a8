"""Transcripts for alignment: encodings, label files, timestamps and subtitles."""

import pytest

from hkutools.errors import HkuError
from hkutools.formats.labels.typed_text import read_typed
from hkutools.language.normalisation.lookup import Lexicons
from hkutools.language.normalisation.normaliser import Normaliser

TIMED = {
    "HTK": "0 500000 sil -20.5\n500000 1200000 take -3.5\n1200000 3000000 5\n3000000 3100000 now\n",
    "HTK phrase": '0 1200000 "take 5" -3.5\n1200000 3000000 now\n',
    "TIMIT sentence": "0 46797 take 5 now.\n",
    "TIMIT words": "3050 5723 take\n5723 9000 5\n9000 11517 now\n",
    "Audacity": "0.000000\t1.500000\ttake 5\n\\\t100.0\t900.0\n1,5\t1,5\t\n1,5\t2,25\tnow\n",
    "seconds": "0 1.5 take 5\n1.5 2 now\n",
    "Whisper": "[00:00.000 --> 00:01.500]  take 5\n[00:01.500 --> 00:02.000]  now\n",
    "range": "00:00:00.000 --> 00:00:01.500 take 5\n00:00:01.500 --> 00:00:02.000 now\n",
    "stamps": "[00:00:01] take 5 (00:01:02) now #00:01:05-3#\n",
    "YouTube transcript": "0:00\ntake 5\n1:05\nnow\n",
    "turn headings": "Speaker 1  0:03\ntake 5\n\nAnn Lee  1:10\nnow\n",
    "SRT": "1\n00:00:00,000 --> 00:00:01,500 X1:4 Y1:2\n{\\an8}<I>take</I>\n5\n\n2\n0:0:2,5 --> 0:0:3,0\n"
    '[door slams] (SIGHS) ♪\n<font color="#fff">now</font>{\\i0}\n',
    "WebVTT": "WEBVTT - a title\nKind: captions\n\nSTYLE\n::cue { color: red }\n\nNOTE two\nlines\n\nintro cue\n"
    "00:01.000 --> 00:02.000 align:start\n<v.loud Ann Lee>take&nbsp;<c.red>5</c></v>\n\n"
    "00:02.000 --> 00:03.000\n&gt;&gt; <ruby>now<rt>nau</rt></ruby>\n",
    "rolling": "WEBVTT\n\n00:01.000 --> 00:02.000\n \ntake<00:00:01.500><c> 5</c>\n\n"
    "00:02.000 --> 00:02.010\ntake 5\n \n\n00:02.010 --> 00:03.000\ntake 5\nnow\n",
    "SBV": "0:00:00.599,0:00:04.160\ntake 5\n\n0:00:04.160,0:00:06.770\nnow\n",
    "ASS": "[Script Info]\nTitle: x\n[Events]\nDialogue: 0,0:00:01.00,0:00:02.00,Main,Ann,0,0,0,,{\\b1}take 5,\\Nnow\n",
}


def read_tokens(path, encoding=None):
    return Normaliser(Lexicons()).tokenise(read_typed(path, encoding))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_as_it_was_saved(tmp_path, encoding, caplog):
    (tmp_path / "a").write_bytes("It’s “naïve”\r\n\r\nto ask".encode(encoding))
    found = [(token.word, token.line) for token in read_tokens(tmp_path / "a")]
    assert found == [("It’s", 1), ("naïve", 1), ("to", 3), ("ask", 3)]
    assert ("--encoding" in caplog.text) == (encoding == "cp1252")


def test_a_named_encoding(tmp_path):
    (tmp_path / "a").write_bytes("Привет, мир".encode("cp1251"))
    assert [token.word for token in read_tokens(tmp_path / "a", "cp1251")] == ["Привет", "мир"]
    with pytest.raises(HkuError, match="byte 0: it is not in ascii"):
        read_tokens(tmp_path / "a", "ascii")


@pytest.mark.parametrize("form", TIMED)
def test_times_and_markup_are_not_words(tmp_path, form):
    (tmp_path / "a").write_text(TIMED[form], "utf-8")
    found = read_tokens(tmp_path / "a")
    assert [token.word for token in found] == ["take", "5", "now"]
    assert "now" in TIMED[form].split("\n")[found[-1].line - 1]


@pytest.mark.parametrize("text", ["1914 1918 were hard", "1 2 3\n4 5 6", "9:05 came\n9:10 went (3:16)", "10 20000"])
def test_spoken_numbers_are_not_times(tmp_path, text):
    (tmp_path / "a").write_text(text)
    assert read_typed(tmp_path / "a") == text


@pytest.mark.parametrize(
    ("data", "cause"), [(b"{\\rtf1 hello}", "plain text"), (b"a " * 5_000_000, "100,000 words")], ids=["rtf", "long"]
)
def test_files_that_are_refused(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(HkuError, match=cause):
        read_typed(tmp_path / "a")
