"""The forward-backward algorithm: Gaussian occupancies for each frame, given each utterance's chain of models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.model.scorer import Mixtures, new_emissions, set_frames
from hkutools.runtime.compiled.jit import kernel, signed
from hkutools.search.acoustics import Acoustics, longest
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.progress import hint_at_beam, progress_bar
from hkutools.search.topology import LOG_TINY, Topology
from hkutools.search.trellis.backward import backward
from hkutools.search.trellis.forward import MIN_OCCUPANCY as MIN_OCCUPANCY
from hkutools.search.trellis.forward import Entries as Entries
from hkutools.search.trellis.forward import OccupancyAccumulator, forward, new_accumulator, new_entries
from hkutools.search.trellis.storage import SLACK, Recursion, new_trellis

TRELLIS_CELLS = 2**23  # 64 MB; longer utterances are done in segments


@dataclass
class Occupancies:
    """The result of forward-backward on a batch: log likelihoods, Gaussian posteriors and transition counts.

    Entry i says that `component[i]` emitted row `frame[i]` with probability `weight[i]`.
    """

    log_likelihood: Floats  # (utterances,) -inf where there is no path
    entry_start: Ints  # (utterances + 1,) each utterance's entries are contiguous
    frame: Ints
    component: Ints
    weight: Floats
    transitions: Floats  # expected counts over all utterances, laid out as Topology.matrices
    position: Ints  # (frames,) the likeliest state, counted along the chain with each entry as a state too
    remaining: Floats  # (frames,) the log probability of this frame and the rest, from that state

    @property
    def aligned(self) -> Bools:
        """Whether each utterance had a path, as (utterances,)."""
        found: Bools = np.isfinite(self.log_likelihood)
        return found


class _BatchInputs(NamedTuple):
    """A batch and its settings, as the kernel takes them."""

    frames: Floats  # (frames, size)
    starts: Ints  # (utterances + 1,)
    most_frames: int  # the length of the longest utterance
    chains: Ints  # every utterance's models in turn
    chain_starts: Ints  # (utterances + 1,)
    beams: Floats  # (tries,)
    best_path: bool
    min_occupancy: float
    storage: Floats  # (cells,) the memory that holds the trellis
    progress: Ints  # (1,)


@kernel
def _run(
    topology: Topology, table: Mixtures, batch: _BatchInputs, log_likelihood: Floats, entry_start: Ints
) -> tuple[Entries, OccupancyAccumulator]:
    """Align every utterance, filling in `log_likelihood` (utterances,) and `entry_start` (utterances + 1,)."""
    emissions = new_emissions(table, batch.most_frames, signed(1))
    recursion = Recursion(topology, emissions, batch.best_path, batch.progress)
    sums = new_accumulator(topology, len(table.start) - 1, len(batch.frames), batch.min_occupancy)
    entries, used = new_entries(12 * len(batch.frames)), signed(0)
    for u in range(len(log_likelihood)):
        first, end = batch.starts[u], batch.starts[u + 1]
        chain = batch.chains[batch.chain_starts[u] : batch.chain_starts[u + 1]]
        set_frames(emissions, batch.frames[first:end])
        trellis = new_trellis(topology, chain, end - first, batch.storage)
        for beam in batch.beams:
            batch.progress[0] = 2 * first
            total = backward(recursion, trellis, beam)
            if total > LOG_TINY:
                log_likelihood[u] = total
                entries, used = forward(recursion, trellis, beam, first, sums, entries, used)
                break
        entry_start[u + 1] = used
    return entries, sums


def forward_backward(
    acoustics: Acoustics,
    frames: Floats,
    starts: Ints,
    chains: Sequence[Ints],
    beam: Beam = NO_BEAM,
    best_path: bool = False,
    min_occupancy: float = MIN_OCCUPANCY,
) -> Occupancies:
    """Align each utterance, rows starts[u]:starts[u + 1] of `frames`, with its chain of models.

    With `best_path` this is Viterbi alignment: all the probability goes to the best state sequence.
    """
    frames, starts = acoustics.checked(frames, starts)
    joined = np.concatenate([np.empty(0, np.int64), *chains]).astype(np.int64)
    if len(chains) != len(starts) - 1 or not np.all((joined >= 0) & (joined < len(acoustics.topology.tee))):
        raise ValueError(f"expected {len(starts) - 1} chains of indices of the set's models")
    chain_starts = np.cumsum([0, *map(len, chains)], dtype=np.int64)
    first_state = acoustics.topology.first
    columns = np.concatenate([[0], np.cumsum(first_state[joined + 1] - first_state[joined] + 1)])[chain_starts]
    lengths, widths = starts[1:] - starts[:-1], columns[1:] - columns[:-1] + SLACK
    cells, most_frames = int(((lengths + 2) * widths).max(initial=0)), longest(starts)
    if beam.width <= 0 and most_frames:
        hint_at_beam(most_frames, cells // most_frames)
    log_likelihood = np.full(len(chains), -np.inf)
    entry_start = np.zeros(len(chains) + 1, np.int64)
    batch = _BatchInputs(
        frames=frames,
        starts=starts,
        most_frames=most_frames,
        chains=joined,
        chain_starts=chain_starts,
        beams=np.array(beam.widths()),
        best_path=best_path,
        min_occupancy=min_occupancy,
        storage=np.empty(min(cells, TRELLIS_CELLS)),
        progress=np.zeros(1, np.int64),
    )
    with progress_bar(batch.progress, most_frames, 2 * len(frames)):
        entries, sums = _run(acoustics.topology, acoustics.mixtures, batch, log_likelihood, entry_start)
    entries = entries.first(entry_start[-1])
    return Occupancies(
        log_likelihood=log_likelihood,
        entry_start=entry_start,
        frame=entries.frame,
        component=entries.component,
        weight=entries.weight,
        transitions=sums.transitions,
        position=sums.position,
        remaining=sums.remaining,
    )
