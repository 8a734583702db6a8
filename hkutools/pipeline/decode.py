"""The stage of decode: recognition, N-best lists, lattices and alignment of a corpus."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError, UsageError
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.lattice import Lattice
from hkutools.formats.slf.networks import WordNetwork
from hkutools.pipeline.decode_adapters import Adaptation
from hkutools.pipeline.inputs import Inputs
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.graph.decoder import Limits
from hkutools.search.graph.expansion import Weights
from hkutools.search.graph.recognition import (
    NetworkFiles,
    Recognition,
    Searched,
    Transcripts,
    make_decoder,
    searches,
    word_transcripts,
)
from hkutools.search.results import Level, Path, paths

_MOST_MISSING = 20


@dataclass(frozen=True)
class Search:
    """What to search for, and how hard. Exactly one of `network`, `align` and `network_files` is set."""

    dictionary: Dictionary
    network: WordNetwork | None = None
    align: bool = False  # force each utterance through its transcript in `Inputs.labels`
    network_files: bool = False  # each utterance has a lattice, named as its label file would be
    boundary: str | None = None  # a word to put at both ends of each transcript
    weights: Weights = field(default_factory=Weights)
    beam: Beam = NO_BEAM
    word_beam: float = 0.0
    max_models: int = 0
    count: int = 1  # the length of the N-best lists
    ignored: tuple[str, ...] = ()  # words that do not tell N-best strings apart
    lattice_tokens: int = 0  # if above 0, give the best path and a lattice with this many words before each end
    lattice_models: bool = False  # whether the lattice's arcs list their models
    adaptation: Adaptation | None = None


class Prepared(NamedTuple):
    """A search that is ready to run."""

    job: Recognition
    own: Sequence[Sequence[str]] | Sequence[str]  # each utterance's transcript or network file, if the job has such
    mapped: bool  # whether the features go through the mapping before the job sees them


class Decoded(NamedTuple):
    """One utterance's paths, best first. There are none if no path gets through."""

    source: Source
    period: int  # from frame to frame, in 100 ns
    paths: list[Path]
    lattice: Lattice | None = None


def prepare(inputs: Inputs, search: Search) -> Prepared:
    """Check the words and models, and build the graph and the adapter.

    With a `network` and no sessions' transforms, the result serves any inputs with the same models.
    """
    if search.align + search.network_files + (search.network is not None) != 1:
        raise UsageError("give exactly one of a network, transcripts to align, and a lattice for each utterance")
    transcripts = []
    if search.align:
        transcripts = word_transcripts(inputs.sources, inputs.labels, search.dictionary, search.boundary)
    files = _network_files(inputs) if search.network_files else []
    limits = Limits(
        beam=search.beam.retried() if search.align else search.beam,
        word_beam=search.word_beam,
        most_models=search.max_models,
        partial=inputs.config.flag("FORCEOUT", False),
    )
    decoder = make_decoder(
        inputs.hmms, search.dictionary, search.network, transcripts, inputs.config, search.weights, limits
    )
    own: Transcripts | NetworkFiles | None = None
    if search.network is None:
        own = Transcripts() if search.align else NetworkFiles(search.dictionary)
    adaptation = search.adaptation
    job = Recognition(
        decoder,
        own=own,
        count=search.count,
        ignored=search.ignored,
        adapter=adaptation.adapter(inputs) if adaptation else None,
        lattice_tokens=search.lattice_tokens,
        lattice_models=search.lattice_models,
    )
    return Prepared(job, transcripts if search.align else files, adaptation.mapped if adaptation else True)


def decode(inputs: Inputs, prepared: Prepared, level: Level = "word") -> Iterator[Decoded]:
    """Yield every utterance's paths, in order, with times and scores down to `level`."""
    return each_utterance(inputs, prepared, _decoded, level)


def each_utterance[Wanted, Result](
    inputs: Inputs,
    prepared: Prepared,
    function: Callable[[tuple[Recognition, Wanted], Batch, Sequence[Any]], list[Result]],
    wanted: Wanted,
    corpus: Corpus | None = None,
) -> Iterator[Result]:
    """Have the workers call `function((job, wanted), batch, own)`, and yield its results for each utterance."""
    corpus = corpus or inputs.corpus(mapped=prepared.mapped)
    for results in corpus.map_with(function, (prepared.job, wanted), "decoding", prepared.own):
        yield from results


def _decoded(shared: tuple[Recognition, Level], batch: Batch, own: Sequence[Any]) -> list[Decoded]:
    job, level = shared
    lattices = []

    def noting_lattices() -> Iterator[Searched]:
        for searched in searches(job, batch, own):
            lattices.append(searched.lattice)
            yield searched

    found = paths(noting_lattices(), level)
    periods = map(batch.period_of, range(len(batch)))
    return list(map(Decoded, batch.sources, periods, found, lattices))


def _network_files(inputs: Inputs) -> list[str]:
    """The file of each utterance's lattice. All that are missing are reported at once."""
    files = [inputs.labels.label_name(source.name) for source in inputs.sources]
    missing = [path for path in dict.fromkeys(files) if not os.path.isfile(path)]
    problems = [f"{path}: no such lattice; give its folder with -L and its extension with -X" for path in missing]
    if len(problems) > _MOST_MISSING:
        problems[_MOST_MISSING:] = [f"{len(problems) - _MOST_MISSING} more lattices are missing"]
    if problems:
        raise HkuError("\n".join(problems))
    return files
