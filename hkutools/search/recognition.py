"""Recognise or align a whole corpus."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats
from hkutools.corpus.stream import Batch, Corpus
from hkutools.corpus.transcripts import checked_transcripts, report_skipped
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.config import Config
from hkutools.formats.dictionary import Dictionary
from hkutools.formats.labels import Label, LabelStore
from hkutools.formats.script import Source
from hkutools.formats.slf import WordNetwork
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.decoder import Alternatives, Decoder, Hypothesis, Limits
from hkutools.search.graph import Weights
from hkutools.search.lexicon import Expansion, Lexicon
from hkutools.search.segments import Detail, labels_of

# Gives each utterance of a batch the decoder and the frames to use, for instance after a first pass.
# When aligning, `batch.notes` holds the transcripts. An adapter can be pickled.
Adapter = Callable[[Decoder, Batch], Iterable[tuple[Decoder, Floats]]]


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


def _searches(job: Recognition, batch: Batch) -> Iterator[tuple[Decoder, Floats, list[Hypothesis]]]:
    if job.adapter is None and job.count == 1 and not batch.notes:
        for frames, best in zip(batch.utterances(), job.decoder.recognise(batch.frames, batch.starts), strict=True):
            yield job.decoder, frames, [] if best is None else [best]
        return
    plain = ((job.decoder, frames) for frames in batch.utterances())
    alternatives = None
    for u, (decoder, frames) in enumerate(job.adapter(job.decoder, batch) if job.adapter else plain):
        if batch.notes:
            decoder = decoder.restricted(batch.notes[u])
        found: list[Hypothesis] = []
        if job.count > 1:
            if alternatives is None or alternatives.decoder is not decoder:
                alternatives = Alternatives(decoder, job.ignored)
            found = alternatives.search(frames, job.count)[0]
        if not found:
            found = [best for best in decoder.recognise(frames, np.array([0, len(frames)])) if best is not None]
        yield decoder, frames, found


def _batch_labels(job: Recognition, batch: Batch) -> list[list[list[Label]]]:
    return [
        [labels_of(hypothesis, job.detail, batch.period, decoder.acoustics, frames) for hypothesis in found]
        for decoder, frames, found in _searches(job, batch)
    ]


def transcribe(
    job: Recognition, corpus: Corpus, transcripts: Sequence[Sequence[str]] = ()
) -> Iterator[tuple[Source, list[list[Label]]]]:
    """Yield the alternatives of each utterance that has a path. With `transcripts`, align them instead."""
    results = (labels for part in corpus.map(_batch_labels, job, "decoding", transcripts) for labels in part)
    skipped = []
    for source, alternatives in zip(corpus.sources, results, strict=True):
        if alternatives:
            log.debug("%s: %s", source.name, " ".join(label.name for label in alternatives[0]))
            yield source, alternatives
        else:
            skipped.append(source.path)
    allowed = "the transcripts" if transcripts else "the network"
    report_skipped(skipped, len(corpus), f"check that the recordings are long enough for {allowed}, or widen -t")
