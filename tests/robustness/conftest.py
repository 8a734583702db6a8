import shutil

import pytest
from robustness.workbench import build


@pytest.fixture(scope="session")
def pristine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbench")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.delenv("HCONFIG", raising=False)
        build()
    return folder


@pytest.fixture
def bench(pristine, tmp_path, monkeypatch):
    """A copy of the workbench, as the working folder."""
    folder = shutil.copytree(pristine, tmp_path / "a bench")
    monkeypatch.chdir(folder)
    monkeypatch.delenv("HCONFIG", raising=False)
    return folder
