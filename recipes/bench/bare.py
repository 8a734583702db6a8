"""The Gaussian scorer with no search around it."""

from hkutools.arrays import Floats
from hkutools.jit import kernel
from hkutools.model.scorer import Mixtures, new_emissions, score_block, set_frames


@kernel
def score_all(table: Mixtures, frames: Floats) -> None:
    emissions = new_emissions(table, len(frames), len(frames[:1]))
    set_frames(emissions, frames)
    for block in range(len(emissions.blocks)):
        for mixture in range(len(table.start) - 1):
            score_block(emissions, mixture, block)
