import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hkutools.errors import HkuError
from hkutools.formats.config.reader import read_config


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.delenv("HCONFIG", raising=False)

    def call(*texts, encoding="utf-8"):
        paths = [tmp_path / f"{n}.cfg" for n in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text.encode(encoding))
        return read_config(paths)

    return call


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_comments_and_case(load, encoding):
    text = '# note\r\n\r\nnumchans=24 # more\r\nUSEPOWER = true\r\nTARGETRATE = 1e5\r\nBASECLASS = "a #b"'
    config = pickle.loads(pickle.dumps(load(text, encoding=encoding)))
    assert config.integer("NUMCHANS", 0) == 24
    assert config.flag("USEPOWER", False) is True
    assert config.number("TARGETRATE", 0) == 100000
    assert config.text("BASECLASS", "") == "a #b"
    assert config.number("LOFREQ", None) is None


def test_a_prefix_wins_and_then_the_last_file(load, tmp_path, monkeypatch):
    (tmp_path / "env.cfg").write_text("NUMCEPS = 5\nLPCORDER = 7\n")
    monkeypatch.setenv("HCONFIG", str(tmp_path / "env.cfg"))
    config = load("HParm: NUMCHANS = 1\nNUMCEPS = 6", "NUMCHANS = 2\nNUMCEPS = 8")
    assert [config.integer("NUMCHANS", 0, module) for module in ("HPARM", "HWAVE")] == [1, 2]
    assert [config.integer(key, 0) for key in ("NUMCEPS", "LPCORDER")] == [8, 7]
    assert "LPCORDER" in config.describe()


def test_include(load, tmp_path):
    (tmp_path / "base").write_text("NUMCEPS = 5")
    assert load('#include "base"').integer("NUMCEPS", 0) == 5
    with pytest.raises(HkuError, match="include itself"):
        load('#include "0.cfg"')


@pytest.mark.parametrize("line", ["#include base", "# include base # more", "TRACE = 0 #include 'base'"])
def test_include_as_htk_takes_it(load, tmp_path, line):
    (tmp_path / "base").write_text("NUMCEPS = 5")
    assert load(f"# include the energy\nNUMCEPS = 4\n{line}").integer("NUMCEPS", 0) == 5
    with pytest.raises(HkuError, match="cannot include"):
        load("#include absent")


def test_a_setting_may_go_on_in_the_next_line(load):
    assert load("HPARM:\nNUMCEPS\n=\n5\nNUMCEPS = 6").integer("NUMCEPS", 0) == 5
    with pytest.raises(HkuError, match="cfg:1: expected KEY = VALUE"):
        load("NUMCEPS =\nNUMCHANS = 6")


def test_a_misspelt_key_gets_the_nearest(load, caplog):
    load("TRACE = 1\nV1COMPAT = FALSE\nENORMALIZE = F")
    (message,) = caplog.messages
    assert "0.cfg:3" in message and "did you mean ENORMALISE" in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("HWAVEFILTER = 'sox $ -'", "HWAVEFILTER .*is not supported"),
        ("V1COMPAT = T", "V1COMPAT = T"),
        ("NUMCHANS 24", "expected KEY = VALUE"),
        ("NUMCHANS = 2.5", "whole number"),
        ("NUMCHANS = nan", "whole number"),
    ],
)
def test_refusals(load, text, cause):
    with pytest.raises(HkuError, match=f"0.cfg:1: .*{cause}"):
        load(text).integer("NUMCHANS", 0)


@given(st.lists(st.sampled_from([*"=:#'\"\\\n \0é", "NUMCHANS", "HPARM", "#include ", "0x", "1e999", "7"])))
def test_any_text_gives_a_value_or_our_error(load, parts):
    try:
        assert isinstance(load("".join(parts)).integer("NUMCHANS", 0), int)
    except HkuError as error:
        assert ".cfg" in str(error)
