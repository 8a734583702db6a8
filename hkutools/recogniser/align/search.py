"""Viterbi alignment of one span of a recording with a text's word network, with adaptation to that span."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.batch import Batch
from hkutools.formats.lists.script import Source
from hkutools.model.scorer import score_frames
from hkutools.recogniser.align import networks
from hkutools.recogniser.align.fillers import FILLER, JUMP
from hkutools.recogniser.align.recording import FeatureSpan, Recording
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.decoder import Adapter
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.search.graph.hypothesis import Hypothesis
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.options import SearchOptions
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.adaptation.cmllr import CmllrEstimator
from hkutools.training.mapping.model import Mapping

_CHAIN_BEAM = Beam(200, 400, 1000)


class AlignedSegment(NamedTuple):
    """A word, pause or filler in an alignment. Times are in frames of the whole recording."""

    token: int | None  # the index in the text of the word's token; None for a pause or filler
    phones: tuple[str, ...]
    start: int
    ends: tuple[int, ...]  # the end frame of each phone
    log_ratio: float  # the log-likelihood ratio over the filler model, times the acoustic scale

    @property
    def end(self) -> int:
        """The index of the frame that follows its last."""
        return self.ends[-1]

    @property
    def is_filler(self) -> bool:
        """Whether the filler model took it, as audio for which the text has no word."""
        return self.token is None and self.phones == (FILLER,)


class TextDecoder(NamedTuple):
    """A decoder for a `TextNetwork`, with the map from its words to the text's tokens."""

    decoder: GraphDecoder
    token_of: dict[str, int]

    def within(self, beam: float) -> TextDecoder:
        """A copy with this beam. If no path reaches the end of the network, it gives the best partial path."""
        return self._replace(decoder=replace(self.decoder, options=SearchOptions(beam=Beam(beam), partial=True)))


@dataclass(frozen=True)
class AlignmentSearch:
    """The aligner's search: HMMs with the filler models added, and the recogniser's methods of adaptation."""

    acoustics: Acoustics
    lexicon: Lexicon
    mapping: Mapping | None = None
    # An adapter that needs no first pass, and applies any mapping itself.
    quick_adapter: Adapter[GraphDecoder] | None = None
    adapter: Adapter[GraphDecoder] | None = None  # an adapter that is estimated from a first pass
    speaker: CmllrEstimator | None = None
    acoustic_scale: float = 1.0

    @cached_property
    def states_each(self) -> float:
        """The usual number of states in a model: a few for phones, and many for whole words."""
        return float(np.percentile(np.diff(self.acoustics.topology.first), 75))

    def decoder(self, text: networks.TextNetwork) -> TextDecoder:
        """Compile a text's word network into a decoding graph."""
        lexicon = self.lexicon.of_words(text.dictionary, text.dictionary.words)
        return TextDecoder(GraphDecoder.build(self.acoustics, lexicon, text.network, SearchOptions()), text.token_of)

    def path(
        self, text: TextDecoder, recording: Recording, spans: Sequence[FeatureSpan], adapted: bool = False
    ) -> list[AlignedSegment]:
        """The best path through consecutive spans. With `adapted`, they are one speaker's."""
        batch = _batch(recording, spans)
        decoder, frames = text.decoder, batch.frames
        if adapter := (self.adapter if adapted else None) or self.quick_adapter:
            whole = replace(batch, sources=batch.sources[:1], starts=batch.starts[[0, -1]])
            ((decoder, frames),) = adapter(decoder, whole)
        elif self.mapping:
            frames = self.mapping.apply(batch).frames
        best = _best(decoder, frames)
        if best and adapted and self.speaker:
            frames = _transformed(self.speaker, decoder.acoustics, frames, best)
            best = _best(decoder, frames)
        if best is None:
            return []
        steps = _steps(best, text.token_of, _filler_scores(decoder.acoustics, frames), spans[0].start)
        return [step._replace(log_ratio=step.log_ratio * self.acoustic_scale) for step in steps]


def _batch(recording: Recording, spans: Sequence[FeatureSpan]) -> Batch:
    parts = list(map(recording.features, spans))
    frames = np.concatenate([part.data for part in parts])
    starts = np.cumsum([0, *(len(part.data) for part in parts)])
    sources = [Source(recording.name, recording.name)] * len(parts)
    return Batch(sources, frames, starts, parts[0].kind, parts[0].period)


def _best(decoder: GraphDecoder, frames: Floats) -> Hypothesis | None:
    return decoder.recognise(frames, np.array([0, len(frames)]))[0]


def _transformed(speaker: CmllrEstimator, acoustics: Acoustics, frames: Floats, path: Hypothesis) -> Floats:
    """Apply a CMLLR transform that is estimated from the path, without its filler, which may be music."""
    words = [word for word in path.words if word.name not in (FILLER, JUMP)]
    if not words:
        return frames
    spoken = np.concatenate([frames[word.start : word.end] for word in words])
    starts = np.cumsum([0, *(word.end - word.start for word in words)])
    chains = [np.array([model.number for model in word.models]) for word in words]
    found = forward_backward(acoustics, spoken, starts, chains, _CHAIN_BEAM)
    parts = speaker.transform(speaker.sums(spoken, found)).transform.parts
    return parts[0](frames).astype(np.float32) if parts else frames


def _filler_scores(acoustics: Acoustics, frames: Floats) -> Floats:
    """The filler state's cumulative log-likelihood (frames + 1,), starting at 0."""
    state = len(acoustics.mixtures.start) - 2
    blocks = np.array_split(frames, 1 + len(frames) // 4096)
    scores = [score_frames(acoustics.mixtures, state, block)[0] for block in blocks]
    return np.cumsum(np.concatenate([[0.0], *scores]))


def _steps(path: Hypothesis, token_of: dict[str, int], filler_scores: Floats, offset: int) -> list[AlignedSegment]:
    steps = []
    for word in path.words:
        if word.end > word.start:
            entry = word.entry
            log_ratio = word.acoustic - float(filler_scores[word.end] - filler_scores[word.start])
            ends = tuple(offset + model.end for model in word.models)
            steps.append(AlignedSegment(token_of.get(entry.output), entry.phones, offset + word.start, ends, log_ratio))
    return steps
