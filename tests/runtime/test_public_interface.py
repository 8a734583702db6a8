"""With a numba that lacks the private parts that we use, kernels still run and give the same bits."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
# One part is really taken away. numba itself needs the others, so they are only reported missing.
WITHOUT = """
import numba.core.cgutils
del numba.core.cgutils.do_boundscheck
from hkutools.runtime.compiled import private
assert not private.HAS_ARRAY_ACCESS
private.HAS_CACHE_HOOKS, private.OPTIONS = False, frozenset()
"""
CHANGED = """
import numba.core.codegen
numba.core.codegen.CPUCodegen.magic_tuple = lambda self, a_new_argument: ()
"""
KERNELS = """
from hkutools.runtime.compiled.jit import inline, kernel
from hkutools.runtime.compiled.simd import add, gather_quad, load_quad, store

@inline
def total(values, rows):
    return add(load_quad(values, 2), gather_quad(values, 1, rows, 0))

@kernel
def f(values, rows):
    store(values, 0, total(values, rows))
"""
VECTORS = """
import numpy as np
from small import f
values = np.arange(64, dtype=np.float32)
f(values, np.array([3, 2, 1, 0], np.uint32))
print(*values[:5])
"""
SUMS = "51.0 36.0 21.0 6.0 4.0\n"
SEARCHES = """
import pathlib
import numpy as np
from sampled import sample, word_set
from search.test_decoder import decoder_for, loop
from hkutools.search.graph.decoder import NBestSearch
from hkutools.search.trellis.forward_backward import forward_backward
rng = np.random.default_rng(0)
hmms = word_set(rng)
frames = sample(rng, hmms, "abca")
decoder, _ = decoder_for(pathlib.Path(), hmms, "a a\\nb b\\nc c\\n", loop("abc"))
found, _ = NBestSearch(decoder).search(frames, 3)
print([one.steps.tolist() for one in found])
print(forward_backward(decoder.acoustics, frames, [0, len(frames)], [found[0].chain]).weight.tolist())
"""


def python(folder, program, own_cache=True):
    (folder / "small.py").write_text(KERNELS)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(TESTS.parent), str(TESTS)])}
    environment.pop("NUMBA_BOUNDSCHECK", None)
    if own_cache:
        environment["NUMBA_CACHE_DIR"] = str(folder / "cache")
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_vectors_work_and_numbas_own_cache_takes_over(tmp_path):
    assert python(tmp_path, WITHOUT + VECTORS).stdout == SUMS
    assert {path.suffix for path in (tmp_path / "cache").rglob("*") if path.is_file()} == {".nbi", ".nbc"}


def test_a_private_part_that_has_changed_its_ways_costs_only_the_cache(tmp_path):
    done = python(tmp_path, CHANGED + VECTORS)
    assert done.stdout == SUMS and done.stderr.count("cannot store the inner loops") == 1


@pytest.mark.slow
def test_the_searches_give_the_same_bits(tmp_path):
    assert python(tmp_path, WITHOUT + SEARCHES).stdout == python(tmp_path, SEARCHES, own_cache=False).stdout
