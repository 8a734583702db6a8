"""Training a bottleneck network by minibatch gradient descent, on freshly augmented speech in each epoch."""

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
from hkutools.training.tandem.augmentation import Augmenter, Utterance
from hkutools.training.tandem.gradients import NO_STATE, SUBSAMPLING, Chunks, Gradient, gradient
from hkutools.training.tandem.optimiser import Adam, Muon
from hkutools.training.tandem.progress import Progress
from hkutools.training.tandem.settings import BOTTLENECK_SIZE, BottleneckSettings

_FIRST_TAPS = 7
_SPACINGS = (1, 1, 2, 2)  # each hidden layer's dilation, in subsampled frames; each splices three
_CONTEXT = _FIRST_TAPS // 2 + SUBSAMPLING * sum(_SPACINGS)
_CHUNK_OUTPUTS = 32  # the subsampled frames of a chunk that have targets
_PARTS, _PART_CHUNKS = 4, 16  # a minibatch's gradient is summed from this many parts, whatever the number of threads
_BUFFER_FRAMES = 500_000  # the size of the shuffling buffer
_LEARNING_RATE = 0.008
_WARM_UP_STEPS = 40
_DECAY_SHARE = 0.8  # the learning rate falls to 0 over this last share of the training
_FRAMES_PER_HOUR = 360_000


class _ShuffleBuffer(NamedTuple):
    """The shuffling buffer: concatenated utterances, with padding between them."""

    bands: Floats  # (frames, channels)
    states: Ints  # (frames,)


def default_epochs(frames: int) -> int:
    """The default number of epochs for this many frames of speech. More speech needs fewer."""
    return int(np.clip(round(13 * (_FRAMES_PER_HOUR / frames) ** 0.5), 2, 200))


def train(augmenter: Augmenter, settings: BottleneckSettings, jobs: int | None) -> list[Layer]:
    """Train the TDNN, and return the layers of a `Bottleneck` with BOTTLENECK_SIZE outputs."""
    random, workers = np.random.default_rng(settings.seed), Workers(jobs)
    lengths = [len(utterance.states) for utterance in augmenter.utterances]
    epochs = settings.epochs or default_epochs(sum(lengths))
    layers = _random_layers(augmenter.utterances[0].bands.shape[1], settings.width, len(augmenter.is_pause), random)
    optimisers = _optimisers(layers)
    steps = 0
    with closing(Progress(epochs)) as progress:
        for epoch in range(epochs):
            sums = Gradient([], loss=0.0, correct=0, frames=0)
            for done, parts in _minibatches(augmenter, random):
                progress.reach(epoch + done)
                found = total(workers.map(gradient, layers, parts, ""))
                if not np.isfinite(found.loss):
                    problem = f"the training diverged in epoch {epoch + 1}"
                    raise HkuError(f"{problem}; check the features, or try another --seed")
                steps += 1
                rate = _learning_rate(steps, share_left=1 - (epoch + done) / epochs)
                updates = list(zip(optimisers, found.arrays, strict=True))
                list(workers.map(_update, (rate, max(found.frames, 1)), updates, ""))
                sums.add(replace(found, arrays=[]))
            progress.report(epoch + 1, sums)
    # The output layer is dropped, and the hidden layers' spacings now count in frames.
    return [layers[0], *(replace(layer, spacing=SUBSAMPLING * layer.spacing) for layer in layers[1:-2]), layers[-2]]


def _learning_rate(steps: int, share_left: float) -> float:
    """The learning rate schedule: a linear warm-up, a plateau, and a linear decay to 0."""
    return _LEARNING_RATE * min(1, steps / _WARM_UP_STEPS) * min(1, share_left / _DECAY_SHARE)


def _random_layers(channels: int, width: int, states: int, random: np.random.Generator) -> list[Layer]:
    def layer(size_in: int, size_out: int, gain: float, taps: int = 1, spacing: int = 1) -> Layer:
        weights = random.normal(0, (gain / (taps * size_in)) ** 0.5, (taps * size_in, size_out))
        return Layer(weights.astype(np.float32), np.zeros(size_out, np.float32), taps, spacing)

    return [
        layer(channels, width, 0.3, _FIRST_TAPS),
        *(layer(width, width, 0.5, 3, spacing) for spacing in _SPACINGS),
        layer(width, BOTTLENECK_SIZE, 1.0),
        layer(BOTTLENECK_SIZE, states, 0.1),
    ]


def _optimisers(layers: Sequence[Layer]) -> list[Adam | Muon]:
    """An optimiser for each array of parameters, in the order of `Gradient.arrays`."""
    optimisers: list[Adam | Muon] = []
    for layer in layers[:-1]:
        optimisers += [Muon(layer.weights), Adam(layer.biases)]
    return [*optimisers, Adam(layers[-1].weights), Adam(layers[-1].biases)]


def _update(shared: tuple[float, int], task: tuple[Adam | Muon, Floats]) -> None:
    (rate, frames), (optimiser, summed) = shared, task
    optimiser.step(summed / frames, rate)


def _minibatches(augmenter: Augmenter, random: np.random.Generator) -> Iterator[tuple[float, list[Chunks]]]:
    """Yield one epoch's minibatches, each in parts and with the share of the epoch that precedes it."""
    frames = sum(len(utterance.states) for utterance in augmenter.utterances)
    order = random.permutation(len(augmenter.utterances))
    groups = np.array_split(order, min(1 + frames // _BUFFER_FRAMES, len(order)))
    for number, group in enumerate(groups):
        buffer = _shuffle_buffer([augmenter.augmented(index, random) for index in group.tolist()])
        span = SUBSAMPLING * _CHUNK_OUTPUTS
        starts = np.arange(_CONTEXT + random.integers(SUBSAMPLING), len(buffer.states) - span - _CONTEXT, span)
        steps = split(random.permutation(starts).tolist(), _PARTS * _PART_CHUNKS)
        for step, chosen in enumerate(steps):
            parts = [_chunks(buffer, np.array(part)) for part in split(chosen, _PART_CHUNKS)]
            yield (number + step / len(steps)) / len(groups), parts


def _shuffle_buffer(utterances: Sequence[Utterance]) -> _ShuffleBuffer:
    """Concatenate utterances, each padded as `Bottleneck.apply` pads it, with room for a last whole chunk."""
    bands = [np.pad(normalised(one.bands), ((_CONTEXT, _CONTEXT), (0, 0)), "edge") for one in utterances]
    states = [np.pad(one.states, _CONTEXT, constant_values=NO_STATE) for one in utterances]
    room = SUBSAMPLING * (_CHUNK_OUTPUTS + 1)
    bands.append(np.zeros((room, bands[0].shape[1]), np.float32))
    states.append(np.full(room, NO_STATE))
    return _ShuffleBuffer(np.concatenate(bands), np.concatenate(states))


def _chunks(buffer: _ShuffleBuffer, starts: Ints) -> Chunks:
    output_offsets = SUBSAMPLING * np.arange(_CHUNK_OUTPUTS)
    input_offsets = np.arange(-_CONTEXT, output_offsets[-1] + _CONTEXT + 1)
    return Chunks(buffer.bands[starts[:, None] + input_offsets], buffer.states[starts[:, None] + output_offsets])
