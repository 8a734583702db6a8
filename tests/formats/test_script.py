import pytest

from hkutools.errors import HkuError
from hkutools.formats.lists.script import Source, gather, parse_source, read_copies, read_pairs, read_script


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my data").mkdir()
    for name in ("a.wav", "b.wav", "my data/c d.wav", "snr=5.wav"):
        (tmp_path / name).touch()

    def write(text):
        (tmp_path / "list").write_text(text, newline="")
        return "list"

    return write


def test_extended_names(script):
    assert parse_source("one.fea=a.wav[3,9]") == Source("one.fea", "a.wav", 3, 9)
    assert parse_source("a.wav[0,0]") == Source("a.wav", "a.wav", 0, 0)
    assert parse_source("one=a.wav") == Source("one", "a.wav")
    assert parse_source("snr=5.wav").path == "snr=5.wav"
    assert parse_source("out/snr=5/new.fea").path == "out/snr=5/new.fea"
    with pytest.raises(HkuError, match=r"list:2: .*first <= last"):
        read_script(script("a.wav\nx=a.wav[9,3]"))


def test_spaces_quotes_and_backslashes(script):
    text = 'a.wav b.wav\r\n\r\nmy data/c d.wav\r\n"my data/c d.wav"\r\nmy data\\c d.wav\r\nno such/e.wav'
    paths = [source.path for source in gather(["first"], script(text))]
    assert paths == ["first", "a.wav", "b.wav", *["my data/c d.wav"] * 3, "no such/e.wav"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("my data/c d.wav new out/c d.fea", [("my data/c d.wav", "new out/c d.fea")]),
        ("my data/c d.wav new/c.fea", [("my data/c d.wav", "new/c.fea")]),
        ("'my data/c d.wav'\t\"x y\"", [("my data/c d.wav", "x y")]),
        ("a.wav a.fea b.wav b.fea", [("a.wav", "a.fea"), ("b.wav", "b.fea")]),
        ("a.wav\nout\\a.fea", [("a.wav", "out/a.fea")]),
    ],
)
def test_pairs(script, text, expected):
    assert [(a.path, b.path) for a, b in read_pairs(script(text))] == expected


def test_a_plain_list_is_not_taken_for_pairs(script):
    # HTK would write the features of a.wav over b.wav.
    with pytest.raises(HkuError, match="list:1: expected two file names"):
        read_pairs(script("a.wav\nb.wav"))


def test_joins_and_errors(script):
    ((sources, target),) = read_copies(script("a.wav + b.wav ab.fea"))
    assert [s.path for s in (*sources, target)] == ["a.wav", "b.wav", "ab.fea"]
    with pytest.raises(HkuError, match="list:2: expected two file names"):
        read_pairs(script("a.wav a.fea\nb.wav"))
    with pytest.raises(HkuError, match="lists no files"):
        gather([], script("\n"))
