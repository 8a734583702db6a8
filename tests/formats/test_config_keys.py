import re
import sys
from pathlib import Path

import pytest

from hkutools.cli.hku import COMMANDS
from hkutools.errors import HkuError
from hkutools.formats.config import keys
from hkutools.formats.config.keys.rules import Status
from hkutools.formats.config.reader import Config, Setting, read_config

HTK_KEYS = Path(__file__).parents[1] / "data/config_keys.txt"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.delenv("HCONFIG", raising=False)

    def call(text, command):
        (tmp_path / "cfg").write_text(text.replace("; ", "\n"))
        return read_config([tmp_path / "cfg"], command)

    return call


def with_status(status):
    return [
        (module, key) for module, rules in keys.TABLE.items() for key, rule in rules.items() if rule.status == status
    ]


def test_the_table_has_every_key_of_htk_under_its_module():
    rows = [line.split(": ") for line in HTK_KEYS.read_text().splitlines()[1:]]
    assert len(rows) > 30
    assert [(module, key) for module, names in rows for key in names.split() if key not in keys.TABLE[module]] == []


def test_every_command_has_its_modules():
    take_no_configuration = {
        "encoder-export",
        "report",
        "recipes",
        "htk-links",
        "transcribe",
        "align",
        "scp",
        "worst-fits",
    }
    assert set(COMMANDS) - set(keys.COMMAND_MODULES) <= take_no_configuration
    assert set().union(*map(keys.modules_of, keys.COMMAND_MODULES)) == set(keys.TABLE)


def test_a_refused_key_stops_the_commands_that_use_its_module_and_no_other():
    for module, key in with_status(Status.REFUSED):
        config = Config((Setting(keys.prefix_of(key, module), key, "77"),))
        for command in keys.COMMAND_MODULES:
            if module in keys.modules_of(command):
                with pytest.raises(HkuError, match=f"{key} = 77 .*is not supported"):
                    config.for_command(command)
            elif key not in keys.FILTERS:
                assert config.for_command(command).command == command


def test_a_key_without_effect_says_why():
    assert all(re.search(r"\w \w", keys.TABLE[module][key].note) for module, key in with_status(Status.INERT))


def test_a_key_for_another_tool_is_passed_over(load, caplog):
    load("HRESULTS: NISTSCORE = T; HMMIREST: NOVELTY = 1; HLANGMODFILTER = 'xz -dc $'; MPE = T", "feat-extract")
    load("SIDEXFORMMASK = %%%*; HPARM: V1COMPAT = T", "score")
    assert not caplog.messages


def test_a_prefix_reaches_only_its_module(load, caplog):
    text = "HCOMPV: SAVEBINARY = T; TARGETKIND = MFCC_D; HCOPY: TARGETKIND = MFCC"
    assert load(text, "hmm-init").flag("SAVEBINARY", False)
    assert not load(text, "hmm-reest").flag("SAVEBINARY", False)
    assert not caplog.messages
    assert load(text, "feat-extract").text("TARGETKIND", "") == "MFCC_D"
    assert "cfg:3: TARGETKIND has no effect after HCOPY:" in caplog.text and "is HPARM" in caplog.text


def test_a_prefix_can_switch_a_refused_key_off(load):
    assert load("HPARM: V1COMPAT = F; V1COMPAT = T", "feat-list").command == "feat-list"


def test_byte_order(load):
    natural = "<" if sys.byteorder == "little" else ">"
    assert load("HSHELL: NATURALWRITEORDER = T", "hmm-reest").write_order == natural
    assert load("HWAVE: NATURALWRITEORDER = T", "hmm-reest").write_order == ">"


@pytest.mark.parametrize(
    "value", ["gunzip -c $", "/bin/zcat $", "gzip -d -c $", "gzip -cd < $", "gunzip<$", "gzip -d -c $.gz"]
)
def test_a_filter_that_gunzips_is_accepted(load, value):
    assert load(f"HDICTFILTER = '{value}'", "decode").text("HDICTFILTER", "") == value


@pytest.mark.parametrize(
    "value", ["gzip -c $", "zcat $ | sort", "xz -dc $", "zcat $.gz && touch made", "zcat $.gz;touch made"]
)
def test_any_other_filter_is_refused_and_not_run(load, value, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(HkuError, match="no setting is run as a command"):
        load(f"HDICTFILTER = '{value}'", "decode")
    monkeypatch.setenv("HDICTFILTER", value)
    with pytest.raises(HkuError, match="the environment: HDICTFILTER"):
        load("", "decode")
    assert not Path("made").exists()
