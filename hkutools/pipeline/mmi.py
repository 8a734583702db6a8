"""The stage of mmi-train: boosted MMI training, on lattices from the n-gram search."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.mmf import save_models
from hkutools.language.corpus import Symbols
from hkutools.language.ngram import NgramModel
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.transforms import NO_TRANSFORMS, InputTransforms
from hkutools.runtime.garbage_collection import many_objects
from hkutools.runtime.temporary import temporary_folder
from hkutools.search.ngram.decoder import sentence_marks
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.options import SearchOptions
from hkutools.training.discriminative.mmi.lattice_folder import LatticeFolder, make_lattices, name_lattices
from hkutools.training.discriminative.mmi.sessions import check_transforms
from hkutools.training.discriminative.mmi.settings import ITERATIONS, LATTICE_PRUNING, Criterion, Smoothing
from hkutools.training.discriminative.mmi.statistics import MmiPass, Progress, state_phones
from hkutools.training.discriminative.mmi.training import train
from hkutools.training.discriminative.mmi.transcripts import denominator_model, read_transcripts

_SEARCH_UTTERANCES = 16  # in a batch: enough to pay for a searcher's memory, and few enough to keep all workers busy


class LatticeSettings(NamedTuple):
    """How the denominator lattices are generated, and where they are kept."""

    dictionary: Dictionary
    language_model: NgramModel | None = None  # by default, a unigram of the transcripts
    pruning: SearchOptions = LATTICE_PRUNING
    folder: str | None = None  # keeps the lattices, and may have some already; by default, a temporary one
    copies: bool = False  # files with the same base name, words and length share a lattice


class MmiSettings(NamedTuple):
    """The criterion, the update and the speakers' transforms of MMI training."""

    criterion: Criterion = Criterion()
    smoothing: Smoothing = Smoothing()
    iterations: int = ITERATIONS
    transforms: InputTransforms = NO_TRANSFORMS


def train_mmi(
    inputs: Inputs, search: LatticeSettings, training: MmiSettings, report: Callable[[int, Progress], None]
) -> HmmSet:
    """Make the lattices that are missing, and train a copy of the models. `report` gets each iteration's figures."""
    inputs.check_floor(training.smoothing.min_variance)
    models = training.transforms.input_folders(inputs)
    parents = training.transforms.parent_folders(models)
    sessions, parent_sessions = training.transforms.used(inputs.config, inputs.sources, models, parents)
    check_transforms(models, sessions, parents, parent_sessions)
    transcripts = read_transcripts(inputs.sources, inputs.labels, search.dictionary, _marks(inputs), inputs.hmms)
    utterances = name_lattices(inputs.corpus(mapped=False, cache_megabytes=0), transcripts, sessions, search.copies)
    with contextlib.nullcontext(search.folder) if search.folder is not None else temporary_folder("lattices") as path:
        lattices = LatticeFolder.of(path, inputs.hmms)
        distinct, missing = lattices.to_make(utterances)
        if missing:
            graph = _ngram_graph(inputs, search, training.criterion, [transcripts[u] for u in distinct])
            sources = [inputs.sources[u] for u in missing]
            corpus = inputs.corpus(sources, cache_megabytes=0, batch_utterances=_SEARCH_UTTERANCES)
            make_lattices(lattices, graph, search.pruning, models, corpus, [utterances[u] for u in missing])
        used = lattices.usable(utterances, inputs.sources)
        corpus = inputs.corpus([inputs.sources[u] for u in used])
        job = MmiPass(models, lattices, state_phones(inputs.hmms), training.criterion)
        return train(job, corpus, [utterances[u] for u in used], training.smoothing, training.iterations, report)


def save(inputs: Inputs, hmms: HmmSet, folder: str, binary: bool) -> None:
    """Write the models into `folder`."""
    save_models(hmms, folder, inputs.binary(binary))


def _marks(inputs: Inputs) -> Symbols:
    return Symbols(inputs.config.text("STARTWORD", Symbols().start), inputs.config.text("ENDWORD", Symbols().end))


def _ngram_graph(
    inputs: Inputs, search: LatticeSettings, criterion: Criterion, transcripts: Sequence[Sequence[str]]
) -> NgramGraph:
    language_model = denominator_model(transcripts, search.dictionary, search.language_model, _marks(inputs))
    weights = SearchOptions(criterion.language_scale, criterion.penalty)
    with many_objects():
        return NgramGraph.build(inputs.hmms, search.dictionary, language_model, weights, sentence_marks(inputs.config))
