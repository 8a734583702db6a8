"""GMM log likelihoods, computed on demand for one block of 16 frames at a time.

Time is the vector axis, so a search can ask for just the states that its beam keeps and still
run at the speed of a matrix product. A search needs only this much:

    emissions = new_emissions(table, most_frames, kept_blocks)
    set_frames(emissions, frames)
    frame = frame_at(emissions, t)
    state_score(emissions, frame, state)

Scoring many states in one go is quicker, so a search that knows which it will want can first
`request_state` each and then call `score_requested`. No other module reads `Mixtures.terms` or the cache.
"""

from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.runtime.compiled.jit import hot, inline, inner, kernel, signed, unsigned
from hkutools.runtime.compiled.simd import (
    LANES,
    QUAD,
    above,
    add,
    bits,
    exp,
    fma,
    gather_quad,
    load,
    load_quad,
    load_three,
    log,
    maximum,
    splat,
    splat_quad,
    store,
    subtract,
    trailing_zeros,
)

_FLOOR = -1e25  # the score of a defunct component, and of a frame so far away that float32 overflows
_GROUP = 48  # about this many components are scored before they are summed


class Mixtures(NamedTuple):
    """Gaussian mixtures laid out for scoring: log w N(x) = offset - sum((a x + b)^2)."""

    start: Ints  # (mixtures + 1,) the first component of each
    terms: Floats  # (components, 2 * size) float32: a and b of each dimension in turn
    offset: Floats  # (components,) float32
    n_views: int = 1  # see `in_views`
    view_of: Ints = np.empty(0, np.int64)  # (components,) if there are several

    @property
    def size(self) -> int:
        """The number of values in a frame."""
        return int(self.terms.shape[1]) // 2 * self.n_views

    @property
    def n_components(self) -> int:
        """The number of Gaussians in all the mixtures together."""
        return len(self.offset)

    def is_finite(self) -> bool:
        """Whether every Gaussian is within the range of float32."""
        return bool(np.isfinite(self.terms).all() and np.isfinite(self.offset).all())

    def copy(self) -> Mixtures:
        """Return a copy that `assign` can change without changing this one."""
        return self._replace(terms=self.terms.copy(), offset=self.offset.copy())

    def assign(self, components: Ints, weights: Floats, means: Floats, variances: Floats) -> None:
        """Give these components new parameters, in place. Each argument has a row for each of them."""
        changed = mixtures(self.start[:1], weights, means, variances)
        self.terms[components] = changed.terms
        self.offset[components] = changed.offset

    def in_views(self, view: Ints, log_jacobians: Floats) -> Mixtures:
        """Return the table for CMLLR (fMLLR) with several regression classes.

        Each frame then holds several views side by side: the feature vector under each class's transform. Component c
        is scored on view `view[c]`, and gains that view's entry of `log_jacobians`.
        """
        offset = self.offset + log_jacobians.astype(np.float32)[view]
        return self._replace(offset=offset, n_views=len(log_jacobians), view_of=view.astype(np.int64))


def mixtures(start: Ints, weights: Floats, means: Floats, variances: Floats) -> Mixtures:
    """Prepare mixtures for scoring from one weight, mean and variance per component."""
    scale = np.sqrt(0.5 / variances)
    terms = np.empty((len(means), 2 * means.shape[1]), np.float32)
    terms[:, 0::2] = scale
    terms[:, 1::2] = -means * scale
    offset = np.log(np.maximum(weights, MIN_WEIGHT)) - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)
    return Mixtures(start.astype(np.int64), terms, np.where(weights > MIN_WEIGHT, offset, _FLOOR).astype(np.float32))


def state_mixtures(hmms: HmmSet) -> Mixtures:
    """Prepare the GMMs of the set's tied states for scoring."""
    return mixtures(
        hmms.state_start,
        hmms.component_weight,
        hmms.means[hmms.component_mean],
        hmms.variances[hmms.component_variance],
    )


@inline
def scale_and_shift(table: Mixtures, component: int, dimension: int) -> tuple[float, float]:
    """Return the a and b for which a x + b = (x - mean) / (deviation √2), in one dimension of one Gaussian."""
    row = unsigned(component)
    return table.terms[row, unsigned(2 * dimension)], table.terms[row, unsigned(2 * dimension + 1)]


class Emissions(NamedTuple):
    """A cache of one utterance's state log likelihoods, each computed when it is first needed."""

    mixtures: Mixtures
    slots: int
    blocks: Floats  # (blocks, size, LANES) the frames
    scores: Floats  # (slots * mixtures, LANES); block b uses slot b % slots
    held: Ints  # (slots * mixtures,) the block that each row of `scores` holds, or -1
    requested: Ints  # (mixtures,) the mixtures that wait to be scored
    members: Ints  # the components of the mixtures being scored
    components: Floats  # (members, LANES) their scores
    work: Floats  # scratch


class Frame(NamedTuple):
    """Where the scores of one frame are kept. A search gets it from `frame_at` and only hands it back."""

    block: int
    lane: int
    base: int  # the row of `Emissions.scores` that belongs to mixture 0


@inner
def _aligned(count: int) -> Floats:
    """Allocate float32 storage that starts on a cache line, so that no vector straddles two."""
    raw = np.empty(count + LANES, np.float32)
    skip = (LANES - signed(raw.ctypes.data) // 4 % LANES) % LANES
    return raw[skip : skip + count]


@inner
def new_emissions(table: Mixtures, most_frames: int, kept_blocks: int) -> Emissions:
    """Allocate a cache for utterances of up to `most_frames`. A search that revisits frames keeps several blocks."""
    count, size = len(table.start) - 1, table.terms.shape[1] // 2 * table.n_views
    n_blocks = max(1, (most_frames + LANES - 1) // LANES)
    slots = max(1, min(n_blocks, kept_blocks, 2**21 // count))
    widest = 1
    for mixture in range(count):
        widest = max(widest, table.start[mixture + 1] - table.start[mixture])
    room = widest + _GROUP + 2
    return Emissions(
        table,
        slots,
        _aligned(n_blocks * size * LANES).reshape(n_blocks, size, LANES),
        _aligned(slots * count * LANES).reshape(slots * count, LANES),
        np.empty(slots * count, np.int32),
        np.empty(count, np.uint32),
        np.empty(room, np.uint32),
        _aligned(room * LANES).reshape(room, LANES),
        _aligned(room * LANES),
    )


@hot
def set_frames(emissions: Emissions, frames: Floats) -> None:
    """Load a new utterance, `frames` (frames, size) in float32, and empty the cache."""
    blocks, last = emissions.blocks, len(frames) - 1
    for block in range((last + LANES) // LANES):
        for lane in range(LANES):
            t = unsigned(min(block * LANES + lane, last))
            for d in range(frames.shape[1]):
                blocks[block, d, lane] = frames[t, d]
    for row in range(len(emissions.held)):
        emissions.held[row] = -1


@hot
def _square(x: Any, terms: Floats, component: Any, column: Any, total: Any) -> Any:
    """Return `total` + (a x + b)^2 in all LANES, for the a and b at `column` of a component."""
    z = fma(x, splat(terms[component, column]), splat(terms[component, column + unsigned(1)]))
    return fma(z, z, total)


@hot
def _finish(offset: float, total: Any, out: Floats, row: int) -> None:
    """Store `offset` - `total` as one row of `out` (members, LANES)."""
    store(out, row * LANES, maximum(subtract(splat(offset), total), splat(_FLOOR)))


@inline
def _score_members(emissions: Emissions, count: int, block: int) -> None:
    """Score the first `count` Gaussians of `emissions.members` into `emissions.components` (members, LANES)."""
    terms, offset = emissions.mixtures.terms, emissions.mixtures.offset
    blocks, members, out = emissions.blocks, emissions.members, emissions.components
    size = blocks.shape[1]
    base, row = block * size * LANES, 0
    # Several Gaussians at once share each load of x and hide the latency of the sums.
    while count - row >= 3 and count - row != 4:
        a, b, c = unsigned(members[row]), unsigned(members[row + 1]), unsigned(members[row + 2])
        one = two = three = splat(0.0)
        for d in range(size):
            x, column = load(blocks, base + d * LANES), unsigned(2 * d)
            one = _square(x, terms, a, column, one)
            two = _square(x, terms, b, column, two)
            three = _square(x, terms, c, column, three)
        _finish(offset[a], one, out, row)
        _finish(offset[b], two, out, row + 1)
        _finish(offset[c], three, out, row + 2)
        row += 3
    while row < count:
        a, b = unsigned(members[row]), unsigned(members[min(row + 1, count - 1)])
        one = two = splat(0.0)
        for d in range(size):
            x, column = load(blocks, base + d * LANES), unsigned(2 * d)
            one = _square(x, terms, a, column, one)
            two = _square(x, terms, b, column, two)
        _finish(offset[a], one, out, row)
        _finish(offset[b], two, out, row + 1)
        row += 2


@inline
def _score_members_in_views(emissions: Emissions, count: int, block: int) -> None:
    """Score the first `count` Gaussians of `emissions.members`, each on its own view of the frames."""
    table, blocks, members = emissions.mixtures, emissions.blocks, emissions.members
    size = table.terms.shape[1] // 2
    for row in range(0, count, 2):
        a, b = unsigned(members[row]), unsigned(members[min(row + 1, count - 1)])
        base_a = (block * table.n_views + table.view_of[a]) * size * LANES
        base_b = (block * table.n_views + table.view_of[b]) * size * LANES
        one = two = splat(0.0)
        for d in range(size):
            one = _square(load(blocks, base_a + d * LANES), table.terms, a, unsigned(2 * d), one)
            two = _square(load(blocks, base_b + d * LANES), table.terms, b, unsigned(2 * d), two)
        _finish(table.offset[a], one, emissions.components, row)
        _finish(table.offset[b], two, emissions.components, row + 1)


@inline
def _sum_members(emissions: Emissions, begin: int, end: int, base: int) -> None:
    """Combine the components' scores, by log-sum-exp, into those of the mixtures `requested[begin:end]`.

    Each stage runs over them all, so that the processor never waits for one mixture's exp and log.
    """
    start, requested = emissions.mixtures.start, emissions.requested
    parts, scores, work = emissions.components, emissions.scores, emissions.work
    rows = 0
    for i in range(begin, end):
        mixture = requested[unsigned(i)]
        first, rows = rows, rows + start[mixture + unsigned(1)] - start[mixture]
        best = load(parts, first * LANES)
        for row in range(first + 1, rows):
            best = maximum(load(parts, row * LANES), best)
        store(scores, (base + mixture) * LANES, best)
        for row in range(first, rows):
            store(work, row * LANES, subtract(load(parts, row * LANES), best))
    if rows == end - begin:
        return
    for row in range(0, rows, 3):
        store(work, row * LANES, exp(load_three(work, row * LANES)))
    rows = 0
    for i in range(begin, end):
        mixture = requested[unsigned(i)]
        first, rows = rows, rows + start[mixture + unsigned(1)] - start[mixture]
        total = load(work, first * LANES)
        for row in range(first + 1, rows):
            total = add(total, load(work, row * LANES))
        store(work, (i - begin) * LANES, total)
    for row in range(0, end - begin, 3):
        store(work, row * LANES, log(load_three(work, row * LANES)))
    for i in range(begin, end):
        at = (base + requested[unsigned(i)]) * LANES
        store(scores, at, add(load(scores, at), load(work, (i - begin) * LANES)))


@hot
def score_requested(emissions: Emissions, count: int, block: int) -> None:
    """Score the first `count` mixtures of `emissions.requested` on the frames from `block` * LANES on."""
    start, end = emissions.mixtures.start, 0
    while end < count:
        begin, members = end, signed(0)
        while end < count and members < _GROUP:
            mixture = emissions.requested[unsigned(end)]
            for c in range(start[mixture], start[mixture + unsigned(1)]):
                emissions.members[unsigned(members)] = c
                members += 1
            end += 1
        if emissions.mixtures.n_views == 1:
            _score_members(emissions, members, block)
        else:
            _score_members_in_views(emissions, members, block)
        _sum_members(emissions, signed(begin), signed(end), _first_row(emissions, block))


@inline
def _first_row(emissions: Emissions, block: int) -> int:
    """Return the row of `held` that belongs to mixture 0 in this block."""
    return 0 if emissions.slots == 1 else block % emissions.slots * (len(emissions.mixtures.start) - 1)


@inline
def request(emissions: Emissions, count: int, mixture: int, base: int, block: int) -> int:
    """Add a mixture to the `count` requested so far, unless it is scored or requested. Returns the new count."""
    if emissions.held[unsigned(base + mixture)] == block:
        return count
    emissions.held[unsigned(base + mixture)], emissions.requested[unsigned(count)] = block, mixture
    return count + 1


@inline
def frame_at(emissions: Emissions, t: int) -> Frame:
    """Return the handle by which to ask for the scores of frame t."""
    block = t // LANES
    return Frame(block, t % LANES, _first_row(emissions, block))


@inline
def request_state(emissions: Emissions, count: int, frame: Frame, state: int) -> int:
    """Queue a state to be scored on this frame. Follow with `score_requested(emissions, count, frame.block)`."""
    return request(emissions, count, signed(state), frame.base, frame.block)


@inline
def state_score(emissions: Emissions, frame: Frame, state: int) -> float:
    """Return a state's log likelihood for the frame, computing it unless it is cached."""
    row = unsigned(frame.base + signed(state))
    if emissions.held[row] != frame.block:
        _score_block(emissions, signed(state), frame.block)
    return emissions.scores[row, unsigned(frame.lane)]


@inline
def quad_scores(emissions: Emissions, frame: Frame, states: Ints, first: int) -> Any:
    """Gather the log likelihoods of QUAD states, from `states[first]` on. One that was not requested is undefined."""
    return gather_quad(emissions.scores, frame.base * LANES + frame.lane, states, first)


@hot
def _score_block(emissions: Emissions, mixture: int, block: int) -> int:
    """Score one mixture. Its components' scores are left in `emissions.components`.

    Returns the row of `emissions.scores` that holds the result.
    """
    row = _first_row(emissions, block) + mixture
    emissions.held[row], emissions.requested[0] = block, mixture
    score_requested(emissions, signed(1), block)
    return row


@inline
def request_live(
    emissions: Emissions, count: int, frame: Frame, states: Ints, values: Floats, scored: Ints, at: int, floor: float
) -> int:
    """Queue for scoring those of a model's `states` (n,) whose `values[at : at + n]` are above `floor`.

    Each sets its bit in `scored`, which is as long as `values`, at the index of the first value of its quad.
    """
    n = len(states)
    for j in range(0, n, QUAD):
        live = bits(above(load_quad(values, at + j), splat_quad(floor)))
        if n > QUAD:
            # In a long model the next state is nearly always wanted soon, and costs less now than alone.
            live |= live << 1
        live &= (1 << min(n - j, QUAD)) - 1
        fresh = live & ~scored[unsigned(at + j)]
        scored[unsigned(at + j)] |= live
        while fresh:
            count = request_state(emissions, count, frame, states[unsigned(j + trailing_zeros(fresh))])
            fresh &= fresh - 1
    return count


@hot
def component_posteriors(emissions: Emissions, mixture: int, block: int) -> None:
    """Compute the posteriors of a mixture's components in a block, for `component_posterior` to read."""
    out = emissions.components
    total = load(emissions.scores, _score_block(emissions, mixture, block) * LANES)
    for m in range(emissions.mixtures.start[mixture + 1] - emissions.mixtures.start[mixture]):
        store(out, m * LANES, exp(subtract(load(out, m * LANES), total)))


@inline
def component_posterior(emissions: Emissions, member: int, lane: int) -> float:
    """Read one component's posterior in one frame of the block. It is valid until something else is scored."""
    return emissions.components[member, lane]


@kernel
def _score_frames(table: Mixtures, frames: Floats, mixture: int, scores: Floats, posteriors: Floats) -> None:
    """Fill `scores` (frames,) and `posteriors` (frames, components) from `frames` (frames, size)."""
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
    """Compute one mixture's log likelihoods (frames,) and component posteriors (frames, components)."""
    if frames.shape[1] != table.size:
        raise ValueError(f"found vectors of {frames.shape[1]} values, expected {table.size}")
    scores = np.empty(len(frames), np.float32)
    posteriors = np.empty((len(frames), table.start[mixture + 1] - table.start[mixture]), np.float32)
    _score_frames(table, np.ascontiguousarray(frames, np.float32), int(mixture), scores, posteriors)
    return scores, posteriors
