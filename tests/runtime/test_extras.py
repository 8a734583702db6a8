"""The advice for a missing extra."""

import importlib.util
import shlex
import shutil
import sys

import pytest

from hkutools.runtime import extras


@pytest.fixture(autouse=True)
def in_an_environment(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/my env/bin/python")
    monkeypatch.setattr(sys, "prefix", "/my env")


def only(monkeypatch, modules="", programs=""):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name in modules.split())
    monkeypatch.setattr(shutil, "which", lambda name: f"/bin/{name}" if name in programs.split() else None)


@pytest.mark.parametrize(
    ("modules", "programs", "start"),
    [
        ("pip", "uv", "'/my env/bin/python' -m pip install"),
        ("ensurepip", "uv", "uv pip install --python '/my env/bin/python'"),
        ("ensurepip", "pip", "'/my env/bin/python' -m ensurepip && '/my env/bin/python' -m pip install"),
        ("", "pip", "/bin/pip --python '/my env/bin/python' install"),
    ],
)
def test_the_command_suits_the_environment(monkeypatch, modules, programs, start):
    only(monkeypatch, modules, programs)
    command = extras.install_advice("report").partition("with: ")[2]
    assert command.startswith(start) and shlex.split(command)[-1].startswith("matplotlib>=")


def test_an_installed_package_reads_its_metadata(monkeypatch, tmp_path):
    (tmp_path / "hkutools-9.dist-info").mkdir()
    requirements = ["numpy>=2", 'one>=1; extra == "report"', 'two; extra == "report"', 'three; extra == "other"']
    lines = ["Name: hkutools", *(f"Requires-Dist: {requirement}" for requirement in requirements)]
    (tmp_path / "hkutools-9.dist-info/METADATA").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(extras, "_CHECKOUT", tmp_path)
    assert extras.extra_requirements("report") == ["one>=1", "two"]


def test_a_system_python_is_left_alone(monkeypatch):
    monkeypatch.setattr(extras, "_is_externally_managed", lambda: True)
    assert "-m venv hku-env && hku-env/bin/pip install" in extras.install_advice("report")
