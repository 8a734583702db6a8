"""Several files that are replaced as one step."""

import os
import shutil
from pathlib import Path

import pytest

from hkutools.errors import HkuError
from hkutools.formats.native.bottleneck import read_bottleneck
from hkutools.runtime.journal import PREVIOUS, write_together

NETWORK = Path(__file__).parent.parent / "data/released/bottleneck-1/network"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("models", ["new/models", "new/deeper/models"])
def test_a_file_cannot_have_the_name_of_another_outputs_folder(models):
    with pytest.raises(HkuError, match="new: this is a folder"):
        write_together({models: b"1", "new": b"2"})
    assert os.listdir() == ["new"] and not os.path.exists(models)


def test_a_folder_does_not_stop_an_interrupted_step_from_being_undone():
    os.mkdir("new")
    os.mkdir(PREVIOUS)
    Path(PREVIOUS, "new").touch()
    write_together({"a": b"1", "b": b"2"})
    assert sorted(os.listdir()) == ["a", "b", "new"]


def test_a_network_from_an_interrupted_step_is_passed_over_as_its_models_are(caplog):
    os.mkdir(PREVIOUS)
    shutil.copy(NETWORK, PREVIOUS)
    Path("network").write_text("the newer network")
    assert read_bottleneck("network").period == read_bottleneck(str(NETWORK)).period
    assert "did not finish" in caplog.text
