"""Recognise or align a whole corpus."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, repeat, takewhile

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.corpus.batch import Batch
from hkutools.corpus.stream import Corpus
from hkutools.corpus.transcripts import checked_transcripts, report_skipped
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.config import Config
from hkutools.formats.dictionary import Dictionary
from hkutools.formats.labels import LabelStore
from hkutools.formats.script import Source
from hkutools.formats.slf import WordNetwork
from hkutools.formats.text import split_names
from hkutools.formats.transcript import SEPARATOR, format_transcript
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.decoder import Alternatives, Decoder, Limits
from hkutools.search.graph import Weights
from hkutools.search.hypothesis import Hypothesis
from hkutools.search.lexicon import Expansion, Lexicon
from hkutools.search.segments import Detail, detailed_labels, word_lines

# Gives each utterance of a batch the decoder and the frames to use, for instance after a first pass.
# It gets the batch's transcripts when aligning, and none when recognising. An adapter can be pickled.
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
    decoder: Decoder
    detail: Detail
    count: int = 1
    ignored: tuple[str, ...] = ()  # words that do not tell N-best strings apart
    adapter: Adapter | None = None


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


def _searches(
    job: Recognition, batch: Batch, transcripts: Sequence[Sequence[str]]
) -> Iterator[tuple[Decoder, Floats, list[Hypothesis]]]:
    if job.adapter is None and not transcripts:
        alternatives = Alternatives(job.decoder, job.ignored) if job.count > 1 else None
        lists = _best(job.decoder, alternatives, job.count, batch.frames, batch.starts)
        yield from zip(repeat(job.decoder), batch.utterances(), lists)
        return
    plain = ((job.decoder, frames) for frames in batch.utterances())
    alternatives = None
    for u, (decoder, frames) in enumerate(job.adapter(job.decoder, batch, transcripts) if job.adapter else plain):
        if transcripts:
            decoder = decoder.restricted(transcripts[u])
        if job.count > 1 and (alternatives is None or alternatives.decoder is not decoder):
            alternatives = Alternatives(decoder, job.ignored)
        yield decoder, frames, _best(decoder, alternatives, job.count, frames, np.array([0, len(frames)]))[0]


def _batch_texts(job: Recognition, batch: Batch, transcripts: Sequence[Sequence[str]]) -> list[str | None]:
    if job.detail.models or job.detail.states:
        return [
            format_transcript(
                [detailed_labels(one, job.detail, batch.period, decoder.acoustics, frames) for one in found]
            )
            if found
            else None
            for decoder, frames, found in _searches(job, batch, transcripts)
        ]
    lists = [found for _, _, found in _searches(job, batch, transcripts)]
    texts = iter(word_lines([one for found in lists for one in found], job.detail.flags, batch.period))
    return [SEPARATOR.join(islice(texts, len(found))) if found else None for found in lists]


def transcribe(
    job: Recognition, corpus: Corpus, transcripts: Sequence[Sequence[str]] = ()
) -> Iterator[tuple[Source, str]]:
    """Yield the labels, as text, of each utterance that has a path. With `transcripts`, align them instead."""
    results = (text for part in corpus.map_with(_batch_texts, job, "decoding", transcripts) for text in part)
    skipped = []
    for source, text in zip(corpus.sources, results, strict=True):
        if text is None:
            skipped.append(source.path)
            continue
        if log.isEnabledFor(logging.DEBUG):
            best = takewhile(SEPARATOR.rstrip().__ne__, text.split("\n")[:-1])
            names = (split_names(line)[0 if "T" in job.detail.flags else 2] for line in best)
            log.debug("%s: %s", source.name, " ".join(names))
        yield source, text
    allowed = "the transcripts" if transcripts else "the network"
    report_skipped(skipped, len(corpus), f"check that the recordings are long enough for {allowed}, or widen -t")
