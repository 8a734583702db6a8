"""The stage of lm-decode: recognition of a corpus with an n-gram, as paths and lattices."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from hkutools.corpus.batch import Batch
from hkutools.errors import HkuError, located, log
from hkutools.formats.config import Config
from hkutools.formats.dictionary import Dictionary
from hkutools.formats.lattice import Lattice
from hkutools.formats.script import Source
from hkutools.language.ngram import NgramModel
from hkutools.model.collector import many_objects
from hkutools.model.scorer import Mixtures, state_mixtures
from hkutools.pipeline.decode_adapters import SessionTransforms
from hkutools.pipeline.inputs import Inputs
from hkutools.search.lattices.pruning import prune
from hkutools.search.ngram.findings import Findings
from hkutools.search.ngram.recogniser import NgramRecogniser, Searcher
from hkutools.search.ngram.settings import Pruning, Scales
from hkutools.search.results import Path

if TYPE_CHECKING:
    from hkutools.adaptation.transforms import SessionAdapter

_WIDEST_LATTICE = 1000.0  # the beam that LATPRUNEAPS narrows, if there is no other
_BATCH_UTTERANCES = 8  # enough to pay for a searcher's memory, and few enough to keep all the workers busy


@dataclass(frozen=True)
class Search:
    """How hard to search, and what to bring back."""

    pruning: Pruning = field(default_factory=Pruning)
    count: int = 1  # the length of the N-best lists
    lattices: bool = False
    models: bool = False  # give each word of a path its models
    lattice_models: bool = False  # and each word of a lattice
    transforms: SessionTransforms | None = None


class Decoded(NamedTuple):
    """One utterance's paths, best first. There are none only if not even the opening silence fits."""

    source: Source
    period: int  # from frame to frame, in 100 ns
    paths: list[Path]
    lattice: Lattice | None
    complete: bool  # whether the paths reach the end of a sentence
    models_alive: float  # on average over the frames


class _Job(NamedTuple):
    recogniser: NgramRecogniser
    mixtures: Mixtures
    search: Search
    adapter: SessionAdapter | None
    arcs_per_second: float
    force_lattices: bool


def prepare(inputs: Inputs, dictionary: Dictionary, language_model: NgramModel, scales: Scales) -> NgramRecogniser:
    """Check the words and models, and build the network. It serves any inputs with the same models."""
    marks = inputs.config.text("STARTWORD", "<s>"), inputs.config.text("ENDWORD", "</s>")
    if marks[0] == marks[1]:
        raise inputs.config.error("ENDWORD" if inputs.config.find("ENDWORD") else "STARTWORD", "must be two words")
    with many_objects():
        return NgramRecogniser.build(inputs.hmms, dictionary, language_model, scales, marks)


def decode(inputs: Inputs, recogniser: NgramRecogniser, search: Search) -> Iterator[Decoded]:
    """Yield every utterance's result, in order. One whose paths stop short gets a warning."""
    config = inputs.config
    job = _Job(
        recogniser=recogniser,
        mixtures=state_mixtures(inputs.hmms),
        search=replace(search, pruning=_with_lattice_beam(search.pruning, config)),
        adapter=search.transforms.adapter(inputs) if search.transforms else None,
        arcs_per_second=_non_negative(config, "LATPRUNEAPS"),
        force_lattices=config.flag("FORCELATOUT", True),
    )
    for results in inputs.corpus(batch_utterances=_BATCH_UTTERANCES).map(_decoded, job, "decoding"):
        for decoded in results:
            if not decoded.complete:
                given = "this is the best partial one" if decoded.paths else "there are no words"
                remedy = "check that the recording ends in a pause, or widen the beams"
                problem = f"no path reached the end of a sentence, so {given}; {remedy}"
                log.warning("%s", located(problem, decoded.source.path))
            yield decoded


def _non_negative(config: Config, key: str) -> float:
    if (value := config.number(key, 0.0)) < 0:
        raise config.error(key, "must not be negative")
    return value


def _with_lattice_beam(pruning: Pruning, config: Config) -> Pruning:
    if pruning.lattice_beam is not None:
        return pruning
    return replace(pruning, lattice_beam=_non_negative(config, "LATPRUNEBEAM") or None)


def _decoded(job: _Job, batch: Batch) -> list[Decoded]:
    search = job.search
    searcher = Searcher(job.recogniser, search.pruning, alternatives=search.lattices or search.count > 1)
    results = []
    for number, (source, frames) in enumerate(zip(batch.sources, batch.utterances(), strict=True)):
        mixtures = job.mixtures
        if job.adapter is not None:
            adapted = job.adapter.folders.of_session(job.adapter.sessions[source.name])
            mixtures, frames = adapted.mixtures, adapted.frames(frames)
        try:
            trail = searcher.search(mixtures, frames)
        except HkuError as error:
            raise HkuError(str(error), source.path) from None
        findings = Findings(job.recogniser, trail, searcher.beams.lattice, mixtures, frames)
        period = batch.period_of(number)
        paths = findings.paths(search.count, search.models)
        lattice = None
        if search.lattices and paths and (trail.complete or job.force_lattices):
            lattice = findings.lattice(period * 1e-7, source.name, search.lattice_models)
            if job.arcs_per_second:
                lattice = prune(lattice, min(searcher.beams.lattice, _WIDEST_LATTICE), job.arcs_per_second)
        results.append(Decoded(source, period, paths, lattice, trail.complete, trail.models_alive))
    return results
