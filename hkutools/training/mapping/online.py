"""Unsupervised adaptation of the mapping to one utterance at a time. The method is ours.

Noise narrows the range of the features, and biases learnt in one noise do not restore it in
another. So each dimension of the mapped utterance is stretched about its centre, by the factor that
best fits a first hypothesis. It is a diagonal case of constrained MLLR, Jacobian included.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.batch import Batch
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.estimators.frame_gradients import frame_gradients
from hkutools.training.mapping.model import Mapping


def stretched(frames: Floats, slopes: Floats, precisions: Floats, prior: float, offset: bool) -> Floats:
    """Scale each dimension so as to maximise the auxiliary function, given `frame_gradients` at `frames`.

    `prior` is the weight, in frames, of a MAP prior that favours no change.
    """
    count, weight = len(frames), precisions.sum(axis=0, dtype=np.float64)
    centre = (precisions * frames).sum(axis=0, dtype=np.float64) / weight
    centred = frames - centre
    spread = (precisions * centred**2).sum(axis=0)
    # A dimension that never changes has no scale, and rounding errors must not give it one.
    varies = spread > 1e-8 * count
    # Per frame, real or of the prior, Q(a) = log a + linear a - quadratic a^2 / 2.
    quadratic = np.where(varies, spread / count, 1.0)
    linear = quadratic + ((slopes * centred).sum(axis=0) - prior) / (count + prior)
    scale = np.where(varies, (linear + np.sqrt(linear**2 + 4 * quadratic)) / (2 * quadratic), 1.0)
    if offset:
        centre += slopes.sum(axis=0, dtype=np.float64) / weight * count / (count + prior)
    result: Floats = (centre + scale * centred).astype(np.float32)
    return result


@dataclass(frozen=True)
class OnlineAdaptation:
    """Maps a batch for decoding, and adapts each utterance on its own by a diagonal CMLLR (fMLLR)."""

    mapping: Mapping
    passes: int = 2
    prior: float = 20.0
    offset: bool = False

    def __call__(self, decoder: GraphDecoder, batch: Batch) -> Iterator[tuple[GraphDecoder, Floats]]:
        for frames in self.mapping.apply(batch).utterances():
            yield decoder, self.adapt(decoder, frames)

    def adapt(self, decoder: GraphDecoder, frames: Floats) -> Floats:
        """Adapt one utterance's mapped frames to their first-pass hypothesis. Without one, they stay as they are."""
        starts = np.array([0, len(frames)])
        for _ in range(self.passes):
            best = decoder.recognise(frames, starts)[0]
            if best is None or not best.words:
                break
            found = forward_backward(decoder.acoustics, frames, starts, [best.chain], decoder.options.beam)
            if len(found.frame) == 0:
                break
            gradients = frame_gradients(decoder.acoustics.mixtures, frames, found.frame, found.component, found.weight)
            frames = stretched(frames, *gradients, self.prior, self.offset)
        return frames
