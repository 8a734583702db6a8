"""Stochastic gradient descent over ever new versions of the training speech."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.model.bottleneck import Layer, normalised
from hkutools.runtime.parallel.workers import Workers, split
from hkutools.training.baum_welch.statistics import total
from hkutools.training.tandem.gradients import NO_STATE, STEP, Gradient, Stretches, gradient
from hkutools.training.tandem.optimiser import Adam, Orthogonalised
from hkutools.training.tandem.progress import Progress
from hkutools.training.tandem.settings import INNER_SIZE, Settings
from hkutools.training.tandem.variation import Utterance, Variation

_FIRST_TAPS = 7
_SPACINGS = (1, 1, 2, 2)  # of the hidden layers' three taps, in STEPs
_REACH = _FIRST_TAPS // 2 + STEP * sum(_SPACINGS)
_PLACES = 32  # that a stretch is scored at
_PARTS, _PART_STRETCHES = 4, 16  # a step's gradient is summed from so many parts, whatever the number of threads
_POOL_FRAMES = 500_000  # are shuffled together
_RATE = 0.008
_WARM_UP_STEPS = 40
_FALLING_SHARE = 0.8  # of the training, over which the rate falls to 0
_FRAMES_AN_HOUR = 360_000


class _Pool(NamedTuple):
    """Utterances laid end to end, with padding between them."""

    bands: Floats  # (frames, channels)
    states: Ints  # (frames,)


def usual_epochs(frames: int) -> int:
    """More speech needs fewer passes."""
    return int(np.clip(round(13 * (_FRAMES_AN_HOUR / frames) ** 0.5), 2, 200))


def train(variation: Variation, settings: Settings, jobs: int | None) -> list[Layer]:
    """The layers of a `Bottleneck` with INNER_SIZE outputs."""
    random, workers = np.random.default_rng(settings.seed), Workers(jobs)
    lengths = [len(utterance.states) for utterance in variation.utterances]
    epochs = settings.epochs or usual_epochs(sum(lengths))
    layers = _random_layers(variation.utterances[0].bands.shape[1], settings.width, len(variation.is_pause), random)
    movers = _movers(layers)
    steps = 0
    with closing(Progress(epochs)) as progress:
        for epoch in range(epochs):
            sums = Gradient([], loss=0.0, correct=0, frames=0)
            for done, parts in _steps(variation, random):
                progress.reach(epoch + done)
                found = total(workers.map(gradient, layers, parts, ""))
                if not np.isfinite(found.loss):
                    problem = f"the training diverged in epoch {epoch + 1}"
                    raise HkuError(f"{problem}; check the features, or try another --seed")
                steps += 1
                rate = _rate(steps, share_left=1 - (epoch + done) / epochs)
                moves = list(zip(movers, found.arrays, strict=True))
                list(workers.map(_move, (rate, max(found.frames, 1)), moves, ""))
                sums.add(replace(found, arrays=[]))
            progress.report(epoch + 1, sums)
    # The states' scores are dropped, and the hidden layers' spacings now count in frames.
    return [layers[0], *(replace(layer, spacing=STEP * layer.spacing) for layer in layers[1:-2]), layers[-2]]


def _rate(steps: int, share_left: float) -> float:
    """It rises over the first steps, stays level, and then falls to 0."""
    return _RATE * min(1, steps / _WARM_UP_STEPS) * min(1, share_left / _FALLING_SHARE)


def _random_layers(channels: int, width: int, states: int, random: np.random.Generator) -> list[Layer]:
    def layer(size_in: int, size_out: int, gain: float, taps: int = 1, spacing: int = 1) -> Layer:
        weights = random.normal(0, (gain / (taps * size_in)) ** 0.5, (taps * size_in, size_out))
        return Layer(weights.astype(np.float32), np.zeros(size_out, np.float32), taps, spacing)

    return [
        layer(channels, width, 0.3, _FIRST_TAPS),
        *(layer(width, width, 0.5, 3, spacing) for spacing in _SPACINGS),
        layer(width, INNER_SIZE, 1.0),
        layer(INNER_SIZE, states, 0.1),
    ]


def _movers(layers: Sequence[Layer]) -> list[Adam | Orthogonalised]:
    """In the order of a gradient's arrays."""
    movers: list[Adam | Orthogonalised] = []
    for layer in layers[:-1]:
        movers += [Orthogonalised(layer.weights), Adam(layer.biases)]
    return [*movers, Adam(layers[-1].weights), Adam(layers[-1].biases)]


def _move(shared: tuple[float, int], task: tuple[Adam | Orthogonalised, Floats]) -> None:
    (rate, frames), (mover, summed) = shared, task
    mover.step(summed / frames, rate)


def _steps(variation: Variation, random: np.random.Generator) -> Iterator[tuple[float, list[Stretches]]]:
    """One epoch: the share of it that is done before each step, and the parts of that step."""
    frames = sum(len(utterance.states) for utterance in variation.utterances)
    order = random.permutation(len(variation.utterances))
    groups = np.array_split(order, min(1 + frames // _POOL_FRAMES, len(order)))
    for number, group in enumerate(groups):
        pool = _pool([variation.version(index, random) for index in group.tolist()])
        span = STEP * _PLACES
        starts = np.arange(_REACH + random.integers(STEP), len(pool.states) - span - _REACH, span)
        steps = split(random.permutation(starts).tolist(), _PARTS * _PART_STRETCHES)
        for step, chosen in enumerate(steps):
            parts = [_stretches(pool, np.array(part)) for part in split(chosen, _PART_STRETCHES)]
            yield (number + step / len(steps)) / len(groups), parts


def _pool(utterances: Sequence[Utterance]) -> _Pool:
    """Each is padded as `Bottleneck.apply` pads it. The end has room for a last whole stretch."""
    bands = [np.pad(normalised(one.bands), ((_REACH, _REACH), (0, 0)), "edge") for one in utterances]
    states = [np.pad(one.states, _REACH, constant_values=NO_STATE) for one in utterances]
    room = STEP * (_PLACES + 1)
    bands.append(np.zeros((room, bands[0].shape[1]), np.float32))
    states.append(np.full(room, NO_STATE))
    return _Pool(np.concatenate(bands), np.concatenate(states))


def _stretches(pool: _Pool, starts: Ints) -> Stretches:
    places = STEP * np.arange(_PLACES)
    seen = np.arange(-_REACH, places[-1] + _REACH + 1)
    return Stretches(pool.bands[starts[:, None] + seen], pool.states[starts[:, None] + places])
