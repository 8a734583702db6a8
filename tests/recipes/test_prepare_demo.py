import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from data_folders import RECIPES, audio_bytes, load_recipe, paths, prepare, transcripts

demo = load_recipe("demo")


def test_voices_are_apart():
    voices = [voice for part in demo.VOICES.values() for voice in part]
    assert len(voices) == len(set(voices))


def test_a_missing_extra_names_its_install_line(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    prepare(demo, tmp_path / "data", status=1)
    assert "install 'espeakng-loader>=" in capsys.readouterr().err


@pytest.mark.slow
def test_the_same_corpus_from_a_long_install_path_with_spaces(tmp_path):
    loader = pytest.importorskip("espeakng_loader")
    # The library takes an unknown variant for the plain voice, without a word.
    assert {v for part in demo.VOICES.values() for v in part} <= set(os.listdir(f"{loader.get_data_path()}/voices/!v"))
    far = tmp_path / ("a long name " * 12 + "x") / ("y" * 150)
    shutil.copytree(Path(loader.__file__).parent, far / "espeakng_loader", ignore=shutil.ignore_patterns("[!e]*_dict"))
    for name, search in (("near", [RECIPES.parent]), ("far away", [far, RECIPES.parent])):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, search))}
        command = [sys.executable, RECIPES / "demo/prepare.py", name, "--strings", "12"]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    data = tmp_path / "far away"
    assert audio_bytes(data) == audio_bytes(tmp_path / "near")
    assert [path.stem for path in paths(data / "train.scp")] == list(transcripts(data / "train.mlf"))
    assert len(list(data.glob("test/*.scp"))) == 16
    assert "SYNTHETIC" in (data / "README").read_text()
