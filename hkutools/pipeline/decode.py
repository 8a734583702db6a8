"""The stage of decode: recognition, N-best lists and alignment of a corpus, as results or as the text of labels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from hkutools.corpus.batch import Batch
from hkutools.corpus.transcripts import report_skipped
from hkutools.errors import UsageError
from hkutools.formats.dictionary import Dictionary
from hkutools.formats.script import Source
from hkutools.formats.slf import WordNetwork
from hkutools.pipeline.decode_adapters import Adaptation
from hkutools.pipeline.inputs import Inputs
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.decoder import Limits
from hkutools.search.graph import Weights
from hkutools.search.recognition import Recognition, make_decoder, searches, word_transcripts
from hkutools.search.results import Level, Path, paths
from hkutools.search.segments import Detail, label_texts

Result = TypeVar("Result")


@dataclass(frozen=True)
class Search:
    """What to search for, and how hard. Either there is a `network`, or `align` is set."""

    dictionary: Dictionary
    network: WordNetwork | None = None
    align: bool = False  # force each utterance through its transcript in `Inputs.labels`
    boundary: str | None = None  # a word to put at both ends of each transcript
    weights: Weights = field(default_factory=Weights)
    beam: Beam = NO_BEAM
    word_beam: float = 0.0
    max_models: int = 0
    count: int = 1  # the length of the N-best lists
    ignored: tuple[str, ...] = ()  # words that do not tell N-best strings apart
    adaptation: Adaptation | None = None


class Prepared(NamedTuple):
    """A search that is ready to run."""

    job: Recognition
    transcripts: Sequence[Sequence[str]]  # each utterance's, when aligning
    mapped: bool  # whether the features go through the mapping before the job sees them


class Decoded(NamedTuple):
    """One utterance's paths, best first. There are none if no path gets through."""

    source: Source
    period: int  # from frame to frame, in 100 ns
    paths: list[Path]


class Labelled(NamedTuple):
    """One utterance's labels as text, and the words of its best path if they were asked for."""

    source: Source
    text: str | None  # None if there is no path
    words: Sequence[str]


def prepare(inputs: Inputs, search: Search) -> Prepared:
    """Check the words and models, and build the graph and the adapter.

    The result depends on the inputs' utterances only when aligning or using sessions' transforms.
    Otherwise it serves any inputs with the same models.
    """
    if search.align == (search.network is not None):
        raise UsageError("give either -w NETWORK to recognise or -a to align")
    transcripts = []
    if search.align:
        transcripts = word_transcripts(inputs.sources, inputs.labels, search.dictionary, search.boundary)
    limits = Limits(
        beam=search.beam.retried() if search.align else search.beam,
        word_beam=search.word_beam,
        most_models=search.max_models,
        partial=inputs.config.flag("FORCEOUT", False, "HREC"),
    )
    decoder = make_decoder(
        inputs.hmms, search.dictionary, search.network, transcripts, inputs.config, search.weights, limits
    )
    adaptation = search.adaptation
    adapter = adaptation.adapter(inputs) if adaptation else None
    job = Recognition(decoder, search.align, search.count, search.ignored, adapter)
    return Prepared(job, transcripts, adaptation.mapped if adaptation else True)


def decode(inputs: Inputs, prepared: Prepared, level: Level = "word") -> Iterator[Decoded]:
    """Yield every utterance's paths, in order, with times and scores down to `level`."""
    return _each_utterance(inputs, prepared, _decoded, level)


def labels(inputs: Inputs, prepared: Prepared, detail: Detail, traced: bool = False) -> Iterator[Labelled]:
    """Yield the labels of each utterance that has a path. The others are named and counted."""
    skipped = []
    for labelled in _each_utterance(inputs, prepared, _labelled, (detail, traced)):
        if labelled.text is None:
            skipped.append(labelled.source.path)
        else:
            yield labelled
    allowed = "the transcripts" if prepared.job.align else "the network"
    remedy = f"check that the recordings are long enough for {allowed}, or widen -t"
    report_skipped(skipped, len(inputs.sources), remedy)


def _each_utterance(
    inputs: Inputs, prepared: Prepared, function: Callable[..., list[Result]], wanted: Any
) -> Iterator[Result]:
    corpus = inputs.corpus(mapped=prepared.mapped)
    for results in corpus.map_with(function, (prepared.job, wanted), "decoding", prepared.transcripts):
        yield from results


def _decoded(shared: tuple[Recognition, Level], batch: Batch, transcripts: Sequence[Sequence[str]]) -> list[Decoded]:
    job, level = shared
    found = paths(searches(job, batch, transcripts), level)
    return [Decoded(source, batch.period, own) for source, own in zip(batch.sources, found, strict=True)]


def _labelled(
    shared: tuple[Recognition, tuple[Detail, bool]], batch: Batch, transcripts: Sequence[Sequence[str]]
) -> list[Labelled]:
    job, (detail, traced) = shared
    results = []
    for source, (searched, text) in zip(
        batch.sources, label_texts(searches(job, batch, transcripts), detail, batch.period), strict=True
    ):
        words = [word.name for word in searched[0].words] if traced and searched else []
        results.append(Labelled(source, text if searched else None, words))
    return results
