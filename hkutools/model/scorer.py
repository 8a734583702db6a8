"""The Gaussian scorer: one mixture on one block of 16 frames at a time.

Time is the vector axis, so a search can ask for just the states that its beam keeps and still
run at the speed of a matrix product.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.jit import hot, inline, inner, kernel, signed, unsigned
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.model.simd import LANES, add, exp, fma, load, log, maximum, splat, store, subtract

_FLOOR = -1e25  # the score of a defunct component, and of a frame so far away that float32 overflows


class Mixtures(NamedTuple):
    """Gaussian mixtures laid out for scoring: log w N(x) = offset - sum((a x + b)^2)."""

    start: Ints  # (mixtures + 1,) the first component of each
    terms: Floats  # (components, 2 * size) float32: a and b of each dimension in turn
    offset: Floats  # (components,) float32


def mixtures(start: Ints, weights: Floats, means: Floats, variances: Floats) -> Mixtures:
    """Prepare mixtures for scoring from one weight, mean and variance per component."""
    scale = np.sqrt(0.5 / variances)
    terms = np.empty((len(means), 2 * means.shape[1]), np.float32)
    terms[:, 0::2] = scale
    terms[:, 1::2] = -means * scale
    offset = np.log(np.maximum(weights, MIN_WEIGHT)) - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)
    return Mixtures(start.astype(np.int64), terms, np.where(weights > MIN_WEIGHT, offset, _FLOOR).astype(np.float32))


def state_mixtures(hmms: HmmSet) -> Mixtures:
    """The set's states, ready for scoring."""
    return mixtures(
        hmms.state_start,
        hmms.component_weight,
        hmms.means[hmms.component_mean],
        hmms.variances[hmms.component_variance],
    )


class Emissions(NamedTuple):
    """One utterance's log densities, worked out when first asked for."""

    mixtures: Mixtures
    slots: int
    blocks: Floats  # (blocks, size, LANES) the frames
    scores: Floats  # (slots * mixtures, LANES); block b uses slot b % slots
    held: Ints  # (slots * mixtures,) the block that each row of `scores` holds, or -1
    components: Floats  # (most components, LANES) of the mixture scored last


@inner
def _aligned(count: int) -> Floats:
    """Float32 storage that starts on a cache line, so that no vector straddles two."""
    raw = np.empty(count + LANES, np.float32)
    skip = (LANES - signed(raw.ctypes.data) // 4 % LANES) % LANES
    return raw[skip : skip + count]


@inner
def new_emissions(table: Mixtures, most_frames: int, kept_blocks: int) -> Emissions:
    """Room for utterances of up to `most_frames`; a search that revisits frames keeps several blocks."""
    count, size = len(table.start) - 1, table.terms.shape[1] // 2
    n_blocks = max(1, (most_frames + LANES - 1) // LANES)
    slots = max(1, min(n_blocks, kept_blocks, 2**21 // count))
    widest = 1
    for mixture in range(count):
        widest = max(widest, table.start[mixture + 1] - table.start[mixture])
    return Emissions(
        table,
        slots,
        _aligned(n_blocks * size * LANES).reshape(n_blocks, size, LANES),
        _aligned(slots * count * LANES).reshape(slots * count, LANES),
        np.empty(slots * count, np.int32),
        _aligned(widest * LANES).reshape(widest, LANES),
    )


@hot
def set_frames(emissions: Emissions, frames: Floats) -> None:
    """Start on a new utterance."""
    blocks, last = emissions.blocks, len(frames) - 1
    for block in range((last + LANES) // LANES):
        for lane in range(LANES):
            t = min(block * LANES + lane, last)
            for d in range(frames.shape[1]):
                blocks[block, d, lane] = frames[t, d]
    for row in range(len(emissions.held)):
        emissions.held[row] = -1


@hot
def _square(x: Any, terms: Floats, component: Any, column: Any, total: Any) -> Any:
    z = fma(x, splat(terms[component, column]), splat(terms[component, column + unsigned(1)]))
    return fma(z, z, total)


@hot
def _finish(offset: float, total: Any, out: Floats, row: int, best: Any) -> Any:
    score = maximum(subtract(splat(offset), total), splat(_FLOOR))
    store(out, row * LANES, score)
    return maximum(score, best)


@hot
def score_block(emissions: Emissions, mixture: int, block: int) -> int:
    """Score a mixture on a block. Its components' scores are left in `emissions.components`.

    Returns the row of `emissions.scores` that holds the result.
    """
    terms, offset = emissions.mixtures.terms, emissions.mixtures.offset
    blocks, out = emissions.blocks, emissions.components
    first, end = emissions.mixtures.start[mixture], emissions.mixtures.start[mixture + 1]
    size = blocks.shape[1]
    base = block * size * LANES
    best = splat(_FLOOR)
    c = first
    # Several Gaussians at once share each load of x and hide the latency of the sums.
    while end - c >= 3 and end - c != 4:
        one = two = three = splat(0.0)
        for d in range(size):
            x, column = load(blocks, base + d * LANES), unsigned(2 * d)
            one = _square(x, terms, unsigned(c), column, one)
            two = _square(x, terms, unsigned(c + 1), column, two)
            three = _square(x, terms, unsigned(c + 2), column, three)
        best = _finish(offset[c], one, out, c - first, best)
        best = _finish(offset[c + 1], two, out, c + 1 - first, best)
        best = _finish(offset[c + 2], three, out, c + 2 - first, best)
        c += 3
    while c < end:
        other = min(c + 1, end - 1)
        one = two = splat(0.0)
        for d in range(size):
            x, column = load(blocks, base + d * LANES), unsigned(2 * d)
            one = _square(x, terms, unsigned(c), column, one)
            two = _square(x, terms, unsigned(other), column, two)
        best = _finish(offset[c], one, out, c - first, best)
        best = _finish(offset[other], two, out, other - first, best)
        c += 2
    if end - first > 1:
        total = splat(0.0)
        for m in range(end - first):
            total = add(total, exp(subtract(load(out, m * LANES), best)))
        best = add(best, log(total))
    row = first_row(emissions, block) + mixture
    store(emissions.scores, row * LANES, best)
    emissions.held[row] = block
    return row


@inline
def first_row(emissions: Emissions, block: int) -> int:
    """The row of `held` that belongs to mixture 0 in this block."""
    return 0 if emissions.slots == 1 else block % emissions.slots * (len(emissions.mixtures.start) - 1)


@hot
def component_posteriors(emissions: Emissions, mixture: int, block: int) -> None:
    """Leave in `emissions.components` each component's share of the mixture, frame by frame."""
    out = emissions.components
    total = load(emissions.scores, score_block(emissions, mixture, block) * LANES)
    for m in range(emissions.mixtures.start[mixture + 1] - emissions.mixtures.start[mixture]):
        store(out, m * LANES, exp(subtract(load(out, m * LANES), total)))


@kernel
def _score_frames(table: Mixtures, frames: Floats, mixture: int, scores: Floats, posteriors: Floats) -> None:
    emissions = new_emissions(table, signed(LANES), signed(1))
    for start in range(0, len(frames), LANES):
        part = frames[start : start + LANES]
        set_frames(emissions, part)
        component_posteriors(emissions, mixture, signed(0))
        for lane in range(len(part)):
            scores[start + lane] = emissions.scores[mixture, lane]
            for m in range(posteriors.shape[1]):
                posteriors[start + lane, m] = emissions.components[m, lane]


def score_frames(table: Mixtures, mixture: int, frames: Floats) -> tuple[Floats, Floats]:
    """One mixture's log densities (frames,) and component posteriors (frames, components)."""
    if frames.shape[1] * 2 != table.terms.shape[1]:
        raise ValueError(f"found vectors of {frames.shape[1]} values, expected {table.terms.shape[1] // 2}")
    scores = np.empty(len(frames), np.float32)
    posteriors = np.empty((len(frames), table.start[mixture + 1] - table.start[mixture]), np.float32)
    _score_frames(table, np.ascontiguousarray(frames, np.float32), int(mixture), scores, posteriors)
    return scores, posteriors
