"""Kernels are compiled once, wherever the package lies and however many commands start at once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hkutools

CALLEE = "from hkutools.runtime.compiled.jit import inner\n\n@inner\ndef scale(x):\n    return {} * x\n"
CALLER = """from hkutools.callee import scale
from hkutools.runtime.compiled.jit import kernel

@kernel
def f(x):
    return scale(x) + 1
"""
PROGRAM = "import logging; from hkutools.caller import f; logging.basicConfig(level='INFO'); print(f(10))"
COMPILED, CACHED = ("21", True), ("21", False)


@pytest.fixture
def package(tmp_path):
    """Just the compiling part of the package, and two small kernels."""
    folder = tmp_path / "site" / "hkutools"
    folder.mkdir(parents=True)
    source = Path(hkutools.__file__).parent
    for name in ("__init__", "version", "errors", "moved"):
        shutil.copy(source / f"{name}.py", folder)
    shutil.copytree(source / "runtime", folder / "runtime", ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "callee.py").write_text(CALLEE.format(2))
    (folder / "caller.py").write_text(CALLER)
    return folder


def calls(package, home, count=1):
    """What each of `count` simultaneous processes prints, and whether it says that it is compiling."""
    environment = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    settings = {"cwd": package.parent, "env": environment | {"HOME": str(home)}, "text": True}
    command = [sys.executable, "-B", "-c", PROGRAM]
    started = [
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **settings) for _ in range(count)
    ]
    return [(out.strip(), "compiling" in err) for out, err in (process.communicate() for process in started)]


def test_simultaneous_first_runs_leave_one_cache_and_write_nothing_into_the_package(package, tmp_path):
    before = sorted(package.iterdir())
    first = calls(package, tmp_path, 3)
    assert COMPILED in first and set(first) <= {COMPILED, CACHED}
    assert calls(package, tmp_path) == [CACHED]
    suffixes = [path.suffix for path in (tmp_path / ".cache/hkutools").iterdir()]
    assert [suffix for suffix in suffixes if suffix != ".direct"] == [".kernel"] * 2
    assert sorted(package.iterdir()) == before


def test_without_a_home_the_package_holds_the_cache_and_without_either_kernels_still_run(package):
    # Nothing can be made under a file, even by root.
    home = package / "errors.py"
    assert calls(package, home) + calls(package, home) == [COMPILED, CACHED]
    shutil.rmtree(package / "__pycache__")
    (package / "__pycache__").touch()
    assert calls(package, home) == [COMPILED]


def test_a_damaged_file_or_a_changed_callee_is_compiled_again(package, tmp_path):
    calls(package, tmp_path)
    for path in (tmp_path / ".cache/hkutools").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert calls(package, tmp_path) == [COMPILED]
    (package / "callee.py").write_text(CALLEE.format(3))
    assert calls(package, tmp_path) == [("31", True)]


def test_a_new_caller_links_to_a_callee_from_the_cache(package, tmp_path):
    calls(package, tmp_path)
    (package / "caller.py").write_text(CALLER.replace("+ 1", "+ 2"))
    assert calls(package, tmp_path) == [("22", True)]
    assert len(list((tmp_path / ".cache/hkutools").glob("scale-*"))) == 1


@pytest.mark.parametrize(
    ("definition", "use", "before", "after"),
    [
        ("({}, 0)", "VALUE[0]", "1", "2"),
        ("np.array([{}, 0])", "VALUE[0]", "1", "2"),
        ("np.dtype([('a', '{}')])", "np.zeros(1, VALUE).itemsize", "i1", "i2"),
        ("np.{}", "np.zeros(1, VALUE).itemsize", "int8", "int16"),
        ("collections.namedtuple('VALUE', '{}')", "VALUE(1, 2).a", "a b", "b a"),
        ("{}", "constants.VALUE", "1", "2"),
    ],
)
def test_a_changed_constant_in_another_module_is_compiled_in(package, tmp_path, definition, use, before, after):
    imported = "from hkutools import constants" if "constants" in use else "from hkutools.constants import VALUE"
    (package / "caller.py").write_text(f"import numpy as np\n{imported}\n{CALLER.replace('+ 1', '+ ' + use)}")
    for value, result in ((before, "21"), (after, "22")):
        (package / "constants.py").write_text(f"import collections, numpy as np\nVALUE = {definition.format(value)}\n")
        assert calls(package, tmp_path) == [(result, True)]
