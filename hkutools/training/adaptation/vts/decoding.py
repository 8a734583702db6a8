"""Decoding with VTS: compensates the models for each utterance, from that utterance alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.batch import Batch
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.training.adaptation.vts.estimation import (
    aligned,
    edge_frames,
    initial_environment,
    reestimate_environment,
)
from hkutools.training.adaptation.vts.mismatch import Compensator


@dataclass(frozen=True)
class VtsAdapter:
    """An Adapter. Each of `passes` decodes the utterance, and refines its environment on the result."""

    compensator: Compensator
    passes: int

    def __call__(self, decoder: GraphDecoder, batch: Batch) -> Iterator[tuple[GraphDecoder, Floats]]:
        for frames in batch.utterances():
            environment = initial_environment(self.compensator, edge_frames(frames))
            table = self.compensator.mixtures(environment)
            for _ in range(self.passes):
                search = decoder.with_mixtures(table)
                best = search.recognise(frames, np.array([0, len(frames)]))[0]
                if best is None:
                    break
                evidence = aligned(self.compensator, search.acoustics, frames, best.chain, decoder.options.beam)[1]
                environment = reestimate_environment(self.compensator, evidence, environment)[0]
                table = self.compensator.mixtures(environment)
            yield decoder.with_mixtures(table), frames
