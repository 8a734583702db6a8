"""usage: bare.py CONFIG SCRIPT MMF RUNS

Times the Gaussian scorer, with no search around it, beside a matrix product of the same size.
"""

import sys
import timeit
from functools import partial

import hkutools.cli  # holds BLAS to one thread, so it comes before numpy

# isort: split
import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.lists.script import read_script
from hkutools.formats.mmf import load_models
from hkutools.model.scorer import (
    Mixtures,
    frame_at,
    new_emissions,
    request_state,
    score_requested,
    set_frames,
    state_mixtures,
)
from hkutools.runtime.compiled.jit import kernel, signed
from hkutools.runtime.compiled.simd import LANES


@kernel
def score_all(table: Mixtures, frames: Floats) -> None:
    """Score every mixture on all of `frames` (frames, size)."""
    emissions = new_emissions(table, len(frames), signed(1))
    set_frames(emissions, frames)
    for t in range(0, len(frames), LANES):
        frame, count = frame_at(emissions, t), signed(0)
        for mixture in range(len(table.start) - 1):
            count = request_state(emissions, count, frame, mixture)
        score_requested(emissions, count, frame.block)


def main(config: str, script: str, mmf: str, runs: str) -> None:
    frames = np.concatenate([hkutools.read_features(one.path, config=config).data for one in read_script(script)])
    table = state_mixtures(load_models([mmf], None))
    left, right = np.hstack([frames, frames**2]), np.ones((2 * table.size, table.n_components), np.float32)
    calls = partial(score_all, table, frames), partial(np.matmul, left, right, left @ right)
    times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(int(runs))]
    ours, bare = np.min(times, axis=0) * 1e9 / len(frames) / table.n_components
    print(f"{ours:.2f} ns each, {ours / bare:.2f} of a matrix product's {bare:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
