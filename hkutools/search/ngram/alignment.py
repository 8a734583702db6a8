"""The models within words. The search keeps only the words' edges, so each word is aligned again between them."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Mixtures, frame_at, new_emissions, set_frames, state_score
from hkutools.runtime.compiled.jit import kernel, signed
from hkutools.search.ngram.models import Models, advance
from hkutools.search.ngram.space import DEAD, QUEUED, cell_type, single

_KEPT_BLOCKS = 32  # a lattice's words go over the same frames again and again


class Stretch(NamedTuple):
    """A word's models, and the frames from `start` up to `end` that they take."""

    models: Sequence[int]
    start: int
    end: int
    skip_last: float  # the log probability of passing the last model by


def align(
    models: Models, mixtures: Mixtures, scale: float, frames: Floats, stretches: Sequence[Stretch]
) -> list[list[tuple[int, float]]]:
    """For each model of each stretch: the frame before which it ends, and its score. Empty if they do not fit."""
    if not stretches:
        return []
    chains = np.concatenate([stretch.models for stretch in stretches]).astype(np.int64)
    sizes = [len(stretch.models) for stretch in stretches]
    spans = np.array([(stretch.start, stretch.end) for stretch in stretches], np.int64)
    skips = np.array([stretch.skip_last for stretch in stretches], np.float64)
    ends = np.full(len(chains), -1, np.int64)
    scores = np.zeros(len(chains))
    cells = np.zeros(max(sizes) + 1, cell_type(models.width))
    words = _Words(chains, np.cumsum([0, *sizes]), spans, skips, ends, scores)
    _align(models, mixtures, float(scale), np.require(frames, np.float32, ["C", "W"]), words, cells)
    pairs = zip(ends.tolist(), scores.tolist(), strict=True)
    return [[pair for pair in islice(pairs, size) if pair[0] >= 0] for size in sizes]


class _Words(NamedTuple):
    chains: Ints  # (models,) of all the words in turn
    firsts: Ints  # (words + 1,) offsets into it
    spans: Ints  # (words, 2)
    skips: Floats  # (words,)
    ends: Ints  # (models,) this and the next are the result
    scores: Floats


@kernel
def _align(models: Models, mixtures: Mixtures, scale: float, frames: Floats, words: _Words, cells: np.ndarray) -> None:
    """Viterbi along each word's chain. `cells` has one for each model of the longest, and a spare one."""
    emissions = new_emissions(mixtures, len(frames), signed(_KEPT_BLOCKS))
    set_frames(emissions, frames)
    emitted = np.zeros(len(mixtures.start), np.float32)
    for word in range(len(words.skips)):
        first = words.firsts[word]
        size = words.firsts[word + 1] - first
        start = words.spans[word, 0]
        length = words.spans[word, 1] - start
        # What leaves each model after each frame. A token's record is the frame at which it entered.
        exits = np.empty((length, size), QUEUED)
        for k in range(size):
            cells[k].model = words.chains[first + k]
            cells[k].entry = 0 if k == 0 else DEAD
            cells[k].entry_record = 0
            for i in range(len(cells[k].score)):
                cells[k].score[i] = DEAD
        for t in range(length):
            frame = frame_at(emissions, start + t)
            for k in range(size - 1, -1, -1):
                for i in range(len(cells[k].score)):
                    state = signed(models.states[cells[k].model, i])
                    emitted[state] = scale * state_score(emissions, frame, state)
                advance(models, emitted, emitted, single(0), cells[k], cells[-1], exits[t, k])
                cells[k + 1].entry = exits[t, k].exit
                cells[k + 1].entry_record = t + 1

        last = size - 1
        if last > 0 and exits[-1, last - 1].exit + words.skips[word] > exits[-1, last].exit:
            words.ends[first + last] = start + length
            words.scores[first + last] = words.skips[word]
            last -= 1
        if exits[-1, last].exit > DEAD:
            end = length
            for k in range(last, -1, -1):
                leaving = exits[end - 1, k]
                words.ends[first + k] = start + end
                end = leaving.exit_record
                words.scores[first + k] = leaving.exit - (exits[end - 1, k - 1].exit if k else 0)
