"""The stage of lm-decode: recognition of a corpus with an n-gram, as paths and lattices."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from hkutools.data.batch import Batch
from hkutools.errors import HkuError, UsageError, located, log
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import output_name, write_formatted
from hkutools.formats.lexicon.dictionary import Dictionary, read_dictionary
from hkutools.formats.lists.mask import masked
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.lattice import Lattice
from hkutools.formats.slf.reader import read_lattice
from hkutools.formats.slf.writer import lattice_bytes
from hkutools.language.ngram import NgramModel
from hkutools.model.scorer import Mixtures, state_mixtures
from hkutools.pipeline.decode_adapters import SessionTransforms
from hkutools.pipeline.inputs import Inputs
from hkutools.runtime.files import PathLike, write_bytes
from hkutools.runtime.garbage_collection import many_objects
from hkutools.search.lattice.pruning import prune
from hkutools.search.ngram.findings import Findings
from hkutools.search.ngram.labels import path_labels
from hkutools.search.ngram.lattice_model import any_word_model, lattice_model
from hkutools.search.ngram.recogniser import NgramRecogniser, Searcher
from hkutools.search.ngram.settings import Pruning, Scales
from hkutools.search.ngram.vocabulary import listed
from hkutools.search.results import Path

if TYPE_CHECKING:
    from hkutools.pipeline.decode_output import Output
    from hkutools.training.adaptation.transforms import SessionAdapter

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
    within_lattices: bool = False  # take each utterance's word strings from the lattice that -L and -X lead to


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


def prepare(
    inputs: Inputs, dictionary: Dictionary | PathLike, language_model: NgramModel | None, scales: Scales
) -> NgramRecogniser:
    """Check the words and models, and build the network. It serves any inputs with the same models.

    With no language model it has all the dictionary's words, for searches within lattices. A large dictionary
    that is given by its path is quicker the second time.
    """
    marks = inputs.config.text("STARTWORD", "<s>"), inputs.config.text("ENDWORD", "</s>")
    if marks[0] == marks[1]:
        key = "ENDWORD" if inputs.config.find("ENDWORD") else "STARTWORD"
        raise inputs.config.error(key, "STARTWORD and ENDWORD must differ")
    if language_model is None:
        if scales.language < 0:
            raise UsageError("-s must not be negative when decoding within lattices")
        dictionary = dictionary if isinstance(dictionary, Dictionary) else read_dictionary(dictionary)
        language_model = any_word_model([*marks, *dictionary.words], dictionary.path)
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
    lattice_files = _lattice_files(inputs) if search.within_lattices else []
    corpus = inputs.corpus(batch_utterances=_BATCH_UTTERANCES)
    for results in corpus.map_with(_decoded_batch, job, "decoding", lattice_files):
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


def _lattice_files(inputs: Inputs) -> list[str]:
    names = [source.name for source in inputs.sources]
    if (mask := inputs.config.text("LATFILEMASK", None)) is not None:
        if unmatched := [name for name in names if not masked(mask, name)]:
            raise inputs.config.error("LATFILEMASK", f"{unmatched[0]} does not match; mark its lattice's name with %")
        names = [masked(mask, name) or "" for name in names]
    files = [output_name(name, inputs.label_dir, inputs.label_ext) for name in names]
    if missing := [path for path in files if not os.path.isfile(path)]:
        raise HkuError(f"these lattices are missing: {listed(missing)}; check -L and -X")
    return files


def _decoded_batch(job: _Job, batch: Batch, lattice_files: Sequence[str]) -> list[Decoded]:
    search = job.search
    recogniser = job.recogniser
    alternatives = search.lattices or search.count > 1
    if not lattice_files:
        searcher = Searcher(recogniser, search.pruning, alternatives)
        return [_decoded(job, searcher, batch, number) for number in range(len(batch))]
    marks = recogniser.vocabulary.start.pronunciation.word, recogniser.vocabulary.end.pronunciation.word
    results = []
    for number, path in enumerate(lattice_files):
        strings, unpaid = lattice_model(read_lattice(path), recogniser.language_model, marks)
        searcher = Searcher(recogniser.with_language_model(strings, unpaid), search.pruning, alternatives)
        results.append(_decoded(job, searcher, batch, number))
    return results


def _decoded(job: _Job, searcher: Searcher, batch: Batch, number: int) -> Decoded:
    search = job.search
    source = batch.sources[number]
    period = batch.period_of(number)
    mixtures, frames = job.mixtures, batch.frames[batch.rows(number)]
    if job.adapter is not None:
        adapted = job.adapter.folders.of_session(job.adapter.sessions[source.name])
        mixtures, frames = adapted.mixtures, adapted.frames(frames)
    try:
        trail = searcher.search(mixtures, frames)
    except HkuError as error:
        raise HkuError(str(error), source.path) from None
    findings = Findings(searcher.recogniser, trail, searcher.beams.lattice, mixtures, frames)
    paths = findings.paths(search.count, search.models)
    lattice = None
    if search.lattices and paths and (trail.complete or job.force_lattices):
        lattice = findings.lattice(period * 1e-7, source.name, search.lattice_models)
        if job.arcs_per_second:
            lattice = prune(lattice, min(searcher.beams.lattice, _WIDEST_LATTICE), job.arcs_per_second)
    return Decoded(source, period, paths, lattice, trail.complete, trail.models_alive)


def save(results: Iterable[Decoded], output: Output, lattice_folder: str | None, config: Config) -> None:
    """Write the labels and the lattices as they come."""
    detail = output.detail

    def entries() -> Iterator[tuple[str, str]]:
        for decoded in results:
            utterance = decoded.source.name
            if decoded.lattice is not None and output.lattice_extension is not None:
                text = lattice_bytes(decoded.lattice, output.lattice_fields, config)
                write_bytes(output_name(utterance, lattice_folder, output.lattice_extension), text)
            words = [word.name for path in decoded.paths[:1] for word in path.words]
            log.debug("%s: %s [%.0f models alive]", utterance, " ".join(words), decoded.models_alive)
            labels = [path_labels(path, detail.models, detail.flags, decoded.period) for path in decoded.paths]
            name = output_name(utterance, output.folder, output.extension)
            yield name, detail.writing.text(labels or [[]], name)

    write_formatted(entries(), output.mlf)
