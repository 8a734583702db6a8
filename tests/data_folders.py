"""Small audio files for the corpus tests, and reading back what the corpus tools write."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hkutools.formats.lists.script import read_script

RECIPES = Path(__file__).parent.parent / "recipes"


def tone(hertz=440, seconds=0.3, rate=8000, amplitude=3000):
    return np.rint(amplitude * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)).astype(np.int16)


def save(path, samples, rate=8000, **kwargs):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, **kwargs)


def load(path):
    return soundfile.read(path, dtype="int16")[0].astype(float)


def paths(script):
    return [Path(source.path) for source in read_script(script)]


def rows(path):
    return [line.split() for line in Path(path).read_text("utf-8").splitlines()]


def transcripts(mlf):
    entries = Path(mlf).read_text("utf-8").removeprefix("#!MLF!#\n").split("\n.\n")[:-1]
    lines = [entry.split("\n") for entry in entries]
    return {name.removeprefix('"*/').removesuffix('.lab"'): " ".join(words) for name, *words in lines}


def audio_bytes(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*.wav")}


def load_recipe(name):
    """Import recipes/NAME/prepare.py."""
    spec = importlib.util.spec_from_file_location(f"prepare_{name}", RECIPES / name / "prepare.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(RECIPES / name)
        spec.loader.exec_module(module)
    return module


def prepare(recipe, *arguments, status=0):
    with pytest.raises(SystemExit) as stop:
        recipe.main([str(argument) for argument in arguments])
    assert stop.value.code == status
