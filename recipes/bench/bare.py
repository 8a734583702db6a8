"""The Gaussian scorer with no search around it."""

from hkutools.arrays import Floats
from hkutools.jit import kernel, signed
from hkutools.model.scorer import Mixtures, new_emissions, request, score_requested, set_frames


@kernel
def score_all(table: Mixtures, frames: Floats) -> None:
    emissions = new_emissions(table, len(frames), signed(1))
    set_frames(emissions, frames)
    for block in range(len(emissions.blocks)):
        count = signed(0)
        for mixture in range(len(table.start) - 1):
            count = request(emissions, count, mixture, signed(0), block)
        score_requested(emissions, count, block)
