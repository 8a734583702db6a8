"""A cached kernel runs without numba being imported, and behaves as it does with it."""

import os
import subprocess
import sys

import pytest

from hkutools.runtime.compiled import private

pytestmark = pytest.mark.skipif(not private.HAS_KNOWN_RUNTIME, reason="this numba always loads kernels itself")

KERNELS = """
import math
from typing import NamedTuple
import numpy as np
from hkutools.runtime.compiled.jit import kernel

class Pair(NamedTuple):
    values: np.ndarray
    count: int

@kernel
def grown(pair, step):
    if pair.count < 0:
        raise ValueError("a negative count")
    values = np.empty(len(pair.values))
    for index in range(len(values)):
        values[index] = math.exp(pair.values[index]) + step
    return Pair(values, pair.count + 1)

@kernel
def first(values):
    return values[0]
"""
CALLS = """
import sys
import numpy as np
from small import Pair, first, grown

def calls():
    values = np.arange(6.0) / 7
    pairs = [Pair(values, 1), Pair(values[::2], 2), Pair(values.astype(np.float32), 3)]
    found = [grown(pair, step=0.5) for pair in pairs]
    try:
        grown(Pair(values, -1), 0.5)
    except ValueError as error:
        return [(type(pair).__name__, pair.values.tolist(), pair.count) for pair in found], str(error)
"""
REPORT = "print(calls(), 'numba' in sys.modules)\n"
OWN_USE = """
import numba
assert numba._helperlib and numba.core.runtime._nrt_python
assert numba.njit(lambda count: np.ones(count))(3).tolist() == [1, 1, 1]
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("direct")
    (folder / "small.py").write_text(KERNELS)

    def run(program, **settings):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | settings
        command = [sys.executable, "-c", CALLS + program]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run


@pytest.fixture(scope="module")
def by_numba(python):
    """What the calls give when numba compiles and runs them, which fills the cache."""
    found, imported = python(REPORT).rsplit(" ", 1)
    assert imported == "True" and "Pair" in found and "a negative count" in found
    return found


def test_results_and_errors_are_the_same_without_numba(python, by_numba):
    assert python(REPORT) == f"{by_numba} False"


def test_a_program_may_use_numba_before_or_after(python, by_numba):
    assert python(OWN_USE + REPORT) == f"{by_numba} True"
    kept = "kept = grown(Pair(np.zeros(9), 0), 0.5)\n"
    assert python(kept + OWN_USE + "del kept\n" + REPORT) == f"{by_numba} True"


def test_threads_may_load_and_compile_at_once(python, by_numba):
    program = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(8) as pool:
    new = pool.submit(first, np.ones(1, np.int8))
    results = [pool.submit(calls) for _ in range(50)]
print(new.result(), *{str(result.result()) for result in results})
"""
    assert python(program) == f"1 {by_numba}"


def test_a_missing_symbol_or_another_setting_leaves_the_call_to_numba(python, by_numba):
    missing = "from hkutools.runtime.compiled import direct; direct._runtime().symbols.clear()\n"
    assert python(missing + REPORT) == f"{by_numba} True"
    assert python(REPORT, NUMBA_NUM_THREADS="7") == f"{by_numba} True"


def test_arguments_that_only_numba_can_type_still_work(python):
    assert python("print(first(b'a'))") == "97"
