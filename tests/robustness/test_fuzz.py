"""Every reader gives a result or our own error, and what it accepts is safe to use.

FUZZ_CASES sets the number of damaged copies of each kind of file. Set NUMBA_BOUNDSCHECK=1 for a long run.
"""

import os
from functools import partial
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from robustness.mutation import NUMBERS, PIECES, TARGETS, mutated, use

pytestmark = pytest.mark.slow

CASES = int(os.environ.get("FUZZ_CASES", 12))


@pytest.mark.parametrize("kind", TARGETS)
def test_seeded_mutations(bench, kind):
    target = TARGETS[kind]
    assert use(target, bytes, min) == 0, "the undamaged file must be accepted"
    for seed in range(CASES):
        random = Random(f"{kind} {seed}")
        print("seed", seed)
        use(target, partial(mutated, random, target), random.choice)


@pytest.mark.parametrize("kind", TARGETS)
def test_splices_that_hypothesis_chooses(bench, kind):
    pieces = st.sampled_from(NUMBERS + PIECES) | st.binary(max_size=8) | st.text(max_size=4).map(str.encode)

    @settings(max_examples=max(CASES // 4, 1))
    @given(st.lists(st.tuples(st.integers(0, 2**16), st.integers(0, 8), pieces), min_size=1, max_size=3), st.data())
    def check(splices, data):
        def damage(content):
            for place, length, piece in splices:
                at = place % (len(content) + 1)
                content = content[:at] + piece + content[at + length :]
            return content

        use(TARGETS[kind], damage, lambda names: data.draw(st.sampled_from(names)))

    check()
