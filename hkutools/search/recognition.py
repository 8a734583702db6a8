"""Build a decoder, and recognise or align a batch with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.corpus.batch import Batch
from hkutools.corpus.transcripts import checked_transcripts
from hkutools.errors import HkuError, did_you_mean, located
from hkutools.formats.config import Config
from hkutools.formats.dictionary import Dictionary
from hkutools.formats.labels import LabelStore
from hkutools.formats.script import Source
from hkutools.formats.slf import WordNetwork
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.decoder import Alternatives, Decoder, Limits
from hkutools.search.graph import Weights
from hkutools.search.hypothesis import Hypothesis
from hkutools.search.lexicon import Expansion, Lexicon

# Gives each utterance of a batch the decoder and the frames to use, for instance after a first pass.
# An adapter can be pickled.
Adapter = Callable[[Decoder, Batch, Sequence[Sequence[str]]], Iterable[tuple[Decoder, Floats]]]


def _network_words(network: WordNetwork, dictionary: Dictionary) -> list[str]:
    """The network's words. All that the dictionary lacks are reported at once."""
    first = {word: node for node, word in reversed(list(enumerate(network.words))) if word is not None}
    missing = [(word, node) for word, node in first.items() if word not in dictionary.words][::-1]
    problems = [
        located(
            f"{word} is not in the dictionary {dictionary.path}"
            f"{did_you_mean(word, dictionary.words) if rank < 200 else ''}; add it there or correct the network",
            network.path,
            network.lines[node] if network.lines else None,
        )
        for rank, (word, node) in enumerate(missing)
    ]
    if problems:
        raise HkuError("\n".join(problems))
    return list(first)


def word_transcripts(
    sources: Sequence[Source], store: LabelStore, dictionary: Dictionary, boundary: str | None = None
) -> list[list[str]]:
    """Each utterance's words, between two `boundary` words if one is given."""
    if boundary is not None and boundary not in dictionary.words:
        hint = did_you_mean(boundary, dictionary.words)
        raise HkuError(f"the boundary word {boundary} (-b) is missing{hint}; add it", dictionary.path)
    transcripts = checked_transcripts(sources, store, dictionary.words, f"the dictionary {dictionary.path}")
    return transcripts if boundary is None else [[boundary, *words, boundary] for words in transcripts]


def make_decoder(
    hmms: HmmSet,
    dictionary: Dictionary,
    network: WordNetwork | None,
    transcripts: Iterable[Iterable[str]],
    config: Config,
    weights: Weights,
    limits: Limits,
) -> Decoder:
    """A decoder that knows the words of the network and of the transcripts."""
    words = _network_words(network, dictionary) if network else []
    words += [word for transcript in transcripts for word in transcript]
    lexicon = Lexicon(dictionary, hmms, words, Expansion.from_config(config))
    return Decoder.build(Acoustics.of(hmms), lexicon, network, weights, limits)


@dataclass(frozen=True)
class Recognition:
    """The search that each utterance gets."""

    decoder: Decoder
    align: bool = False  # search each utterance's transcript in place of the decoder's network
    count: int = 1
    ignored: tuple[str, ...] = ()  # words that do not tell N-best strings apart
    adapter: Adapter | None = None


class Searched(NamedTuple):
    """One utterance's hypotheses, best first, with the decoder and the frames that gave them."""

    decoder: Decoder
    frames: Floats
    hypotheses: list[Hypothesis]


def searches(job: Recognition, batch: Batch, transcripts: Sequence[Sequence[str]]) -> Iterator[Searched]:
    """Search each utterance of the batch. `transcripts` is read only if the job aligns."""
    if job.adapter is None and not job.align:
        alternatives = Alternatives(job.decoder, job.ignored) if job.count > 1 else None
        lists = _best(job.decoder, alternatives, job.count, batch.frames, batch.starts)
        yield from map(Searched, repeat(job.decoder), batch.utterances(), lists)
        return
    alternatives = None
    for decoder, frames in _own_searches(job, batch, transcripts):
        if job.count > 1 and (alternatives is None or alternatives.decoder is not decoder):
            alternatives = Alternatives(decoder, job.ignored)
        (found,) = _best(decoder, alternatives, job.count, frames, np.array([0, len(frames)]))
        yield Searched(decoder, frames, found)


def _own_searches(
    job: Recognition, batch: Batch, transcripts: Sequence[Sequence[str]]
) -> Iterator[tuple[Decoder, Floats]]:
    """The decoder and the frames of each utterance, where those differ from one to the next."""
    if job.adapter is not None and not job.align:
        yield from job.adapter(job.decoder, batch, ())
        return
    for source, frames, words in zip(batch.sources, batch.utterances(), transcripts, strict=True):
        decoder = job.decoder.restricted(words)
        if job.adapter is None:
            yield decoder, frames
        else:
            alone = Batch([source], frames, np.array([0, len(frames)]), batch.kind, batch.period)
            yield from job.adapter(decoder, alone, ())


def _best(
    decoder: Decoder, alternatives: Alternatives | None, count: int, frames: Floats, starts: Ints
) -> list[list[Hypothesis]]:
    if alternatives is None:
        return [[] if best is None else [best] for best in decoder.recognise(frames, starts)]
    # Only the plain search gives partial paths.
    return [
        found or _best(decoder, None, 1, frames, starts[u : u + 2])[0]
        for u, found in enumerate(alternatives.lists(frames, starts, count))
    ]
