import importlib
from dataclasses import dataclass

import numpy  # noqa: F401  (loads BLAS, for the controller to find)
import pytest
from hypothesis import HealthCheck, settings
from live_htk import HtkError, run_htk, why_not_live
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
def htk_peer(tmp_path):
    """htk_peer("HVite", ...) gives a tool's output, run inside tmp_path. If HTK fails, the test is skipped."""
    if reason := why_not_live():
        pytest.skip(reason)
    return lambda *arguments: run_htk(arguments, tmp_path).stdout


@pytest.fixture
def htk(htk_peer):
    """Like `htk_peer`, for files that we wrote. If HTK rejects one with a numbered error, that is our failure."""

    def call(*arguments):
        try:
            return htk_peer(*arguments)
        except HtkError as error:
            assert error.number is None, error
            raise

    return call


def pytest_addoption(parser):
    parser.addoption("--htk", action="store_true", help="Run only the live comparisons with the HTK on PATH.")


def pytest_collection_modifyitems(config, items):
    """The tests that run HTK are kept apart, so that no other result depends on which HTK is on PATH."""
    wanted = config.getoption("--htk")
    config.hook.pytest_deselected(items=[item for item in items if ("htk_peer" in item.fixturenames) != wanted])
    items[:] = [item for item in items if ("htk_peer" in item.fixturenames) == wanted]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A failure of HTK's own is a skip that names it."""
    try:
        return (yield)
    except HtkError as error:
        pytest.skip(str(error))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Captured messages may hold labels that are not UTF-8, which xdist cannot send between processes."""
    report = yield
    report.sections = [(name, text.encode("utf-8", "backslashreplace").decode()) for name, text in report.sections]
    return report
