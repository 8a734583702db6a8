import importlib
import shutil
import subprocess
from dataclasses import dataclass

import numpy  # noqa: F401  (loads BLAS, for the controller to find)
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import ThreadpoolController

BLAS = ThreadpoolController()

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def run(capfdbinary, tmp_path, monkeypatch):
    """run("decode", "-C", ..., status=0) runs a command in this process, inside tmp_path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HCONFIG", raising=False)

    def call(name, *arguments, status=0):
        main = importlib.import_module(f"hkutools.cli.{name.replace('-', '_')}").main
        capfdbinary.readouterr()
        # A command of its own holds BLAS to one thread, but here numpy was loaded before it could.
        with pytest.raises(SystemExit) as stop, BLAS.limit(limits=1):
            main([str(argument) for argument in arguments], prog_name=name)
        out, err = (data.decode("utf-8", "surrogateescape") for data in capfdbinary.readouterr())
        assert stop.value.code == status, err
        return Outcome(status, out, err)

    return call


@pytest.fixture
def htk(tmp_path):
    """htk("HVite", ...) runs one of HTK's tools inside tmp_path; the test is skipped without HTK."""
    if not shutil.which("HVite"):
        pytest.skip("HTK is not on PATH")

    def call(*arguments):
        done = subprocess.run([str(a) for a in arguments], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return call


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Captured messages may hold labels that are not UTF-8, which xdist cannot send between processes."""
    report = yield
    report.sections = [(name, text.encode("utf-8", "backslashreplace").decode()) for name, text in report.sections]
    return report
