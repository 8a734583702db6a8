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
from hkutools.compiled.jit import kernel, signed
from hkutools.formats.mmf import load_models
from hkutools.formats.script import read_script
from hkutools.model.scorer import Mixtures, new_emissions, request, score_requested, set_frames, state_mixtures


@kernel
def score_all(table: Mixtures, frames: Floats) -> None:
    emissions = new_emissions(table, len(frames), signed(1))
    set_frames(emissions, frames)
    for block in range(len(emissions.blocks)):
        count = signed(0)
        for mixture in range(len(table.start) - 1):
            count = request(emissions, count, mixture, signed(0), block)
        score_requested(emissions, count, block)


def main(config: str, script: str, mmf: str, runs: str) -> None:
    frames = np.concatenate([hkutools.read_features(one.path, config=config).data for one in read_script(script)])
    table = state_mixtures(load_models([mmf], None))
    left, right = np.hstack([frames, frames**2]), np.ascontiguousarray(table.terms.T)
    calls = partial(score_all, table, frames), partial(np.matmul, left, right, left @ right)
    times = [[timeit.timeit(call, number=1) for call in calls] for _ in range(int(runs))]
    ours, bare = np.min(times, axis=0) * 1e9 / len(frames) / len(table.terms)
    print(f"{ours:.2f} ns each, {ours / bare:.2f} of a matrix product's {bare:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
