"""The stage of mmi-train: boosted MMI training, with competitors from the n-gram search."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.data.batch import Batch
from hkutools.data.transcripts import checked_transcripts, report_skipped, warn_of_empty
from hkutools.errors import HkuError, UsageError, log
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.mmf import save_models
from hkutools.language.corpus import Corpus as Text
from hkutools.language.corpus import Symbols
from hkutools.language.kneser_ney import kneser_ney
from hkutools.language.ngram import NgramModel
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.transforms import NO_TRANSFORMS, InputTransforms
from hkutools.runtime.garbage_collection import many_objects
from hkutools.runtime.temporary import temporary_folder
from hkutools.search.ngram.decoder import sentence_marks
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.ngram.vocabulary import listed
from hkutools.search.options import SearchOptions
from hkutools.training.adaptation.transforms import TransformFolders
from hkutools.training.discriminative.mmi.lattice_folder import LatticeFolder, Utterance, lattice_name, make_lattices
from hkutools.training.discriminative.mmi.settings import ITERATIONS, LATTICE_PRUNING, Criterion, Smoothing
from hkutools.training.discriminative.mmi.statistics import MmiPass, Progress, state_phones
from hkutools.training.discriminative.mmi.training import train

_CHECKED_FOR_MODELS = 10  # transcripts
_SEARCH_UTTERANCES = 16  # in a batch: enough to pay for a searcher's memory, and few enough to keep all workers busy


class Competition(NamedTuple):
    """Where the competitors come from."""

    dictionary: Dictionary
    language_model: NgramModel | None = None  # by default, a unigram of the transcripts
    pruning: SearchOptions = LATTICE_PRUNING
    folder: str | None = None  # keeps the lattices, and may have some already; by default, a temporary one
    copies: bool = False  # files with the same base name, words and length share a lattice


class Training(NamedTuple):
    """What to do with the competitors."""

    criterion: Criterion = Criterion()
    smoothing: Smoothing = Smoothing()
    iterations: int = ITERATIONS
    transforms: InputTransforms = NO_TRANSFORMS


def train_mmi(
    inputs: Inputs, competition: Competition, training: Training, report: Callable[[int, Progress], None]
) -> HmmSet:
    """Make the lattices that are missing, and train a copy of the models. `report` gets each iteration's figures."""
    inputs.check_floor(training.smoothing.min_variance)
    models = training.transforms.input_folders(inputs)
    utterances = _utterances(inputs, competition, _sessions(inputs, training.transforms, models))
    with _lattice_folder(inputs, competition.folder) as path:
        lattices = LatticeFolder.of(path, inputs.hmms)
        _make_missing(inputs, competition, training.criterion, models, lattices, utterances)
        used = _by_session(utterances, _with_lattices(inputs, lattices, utterances))
        corpus = inputs.corpus([inputs.sources[u] for u in used])
        job = MmiPass(models, lattices, state_phones(inputs.hmms), training.criterion)
        return train(job, corpus, [utterances[u] for u in used], training.smoothing, training.iterations, report)


def save(inputs: Inputs, hmms: HmmSet, folder: str, binary: bool) -> None:
    """Write the models into `folder`."""
    save_models(hmms, folder, inputs.binary(binary))


def _marks(inputs: Inputs) -> Symbols:
    return Symbols(inputs.config.text("STARTWORD", Symbols().start), inputs.config.text("ENDWORD", Symbols().end))


def _sessions(inputs: Inputs, transforms: InputTransforms, models: TransformFolders) -> Sequence[str | None]:
    """Each source's session. The scores and the statistics must go through the same transform of the features."""
    if transforms.parent_folder and not transforms.aligning:
        raise UsageError("-E needs -a -J with the same transforms, as the lattices are scored through them too")
    parents = transforms.parent_folders(models)
    sessions, parent_sessions = transforms.used(inputs.config, inputs.sources, models, parents)
    for session, parent in dict.fromkeys(zip(sessions, parent_sessions, strict=True)):
        if session is None:
            continue
        place = models.place(session)
        if parent is not None and os.path.realpath(parents.place(parent)) != os.path.realpath(place):
            raise UsageError(f"-J leads to {place} and -E to {parents.place(parent)}; MMI needs one, so leave out -E")
        if others := {transform.kind for transform, _ in models.cascade(session)} - {"CMLLR"}:
            problem = f"models can be trained through CMLLR transforms alone, and this has {min(others)}"
            raise HkuError(f"{problem}; estimate it with TRANSKIND = CMLLR", place)
    return sessions


def _utterances(inputs: Inputs, competition: Competition, sessions: Sequence[str | None]) -> list[Utterance]:
    """Check every transcript and read every file, before the long search starts."""
    dictionary = competition.dictionary
    marks = _marks(inputs)[:2]
    known = {*dictionary.words, *marks}
    _refuse_model_labels(inputs, known)
    transcripts = checked_transcripts(inputs.sources, inputs.labels, known, f"the dictionary {dictionary.path}")
    transcripts = [[word for word in words if word not in marks] for words in transcripts]
    warn_of_empty(inputs.sources, inputs.labels, transcripts)
    corpus = inputs.corpus(mapped=False, cache_megabytes=0)
    lengths = [length for batch in corpus.map(_lengths, None, "reading") for length in batch]
    return [
        Utterance(words, session, lattice_name(source, words, length, competition.copies))
        for source, words, session, length in zip(inputs.sources, transcripts, sessions, lengths, strict=True)
    ]


def _refuse_model_labels(inputs: Inputs, words: set[str]) -> None:
    """hmm-reest's transcripts are the likeliest mistake, and would otherwise give a line for each triphone."""
    for source in inputs.sources[:_CHECKED_FOR_MODELS]:
        with contextlib.suppress(HkuError):  # a missing transcript is reported with all the others
            transcript = inputs.labels.find(source.name)
            names = (label.name for label in transcript.labels)
            if models := [name for name in names if name not in words and name in inputs.hmms.logical]:
                break
    else:
        return
    problem = f"these look like models, but mmi-train needs transcripts of words: {listed(dict.fromkeys(models), 5)}"
    raise HkuError(f"{problem}; give the words with -I, or add these to the dictionary", transcript.path)


def _lengths(_: None, batch: Batch) -> list[int]:
    return list(np.diff(batch.starts).tolist())


@contextlib.contextmanager
def _lattice_folder(inputs: Inputs, folder: str | None) -> Iterator[str]:
    if folder is not None:
        if os.path.exists(folder) and not os.path.isdir(folder):
            raise HkuError(
                "this is not a folder; --lattices needs one that is new or that mmi-train has filled", folder
            )
        yield folder
    elif inputs.scheduler:
        raise UsageError("with --scheduler, give --lattices a folder that the workers can read")
    else:
        with temporary_folder("lattices") as temporary:
            yield temporary


def _by_session(utterances: Sequence[Utterance], chosen: Sequence[int]) -> list[int]:
    """With each session's utterances together, so that its transform is read once a pass."""
    return sorted(chosen, key=lambda u: utterances[u].session or "")


def _make_missing(
    inputs: Inputs,
    competition: Competition,
    criterion: Criterion,
    models: TransformFolders,
    lattices: LatticeFolder,
    utterances: Sequence[Utterance],
) -> None:
    """Of copies that share a lattice, the first in the list is searched."""
    firsts: dict[str, int] = {}
    for u, utterance in enumerate(utterances):
        if utterance.words:
            firsts.setdefault(utterance.lattice, u)
    missing = _by_session(utterances, [u for u in firsts.values() if not lattices.has(utterances[u])])
    if len(missing) < len(firsts):
        log.info("%d of the %d lattices are in %s already", len(firsts) - len(missing), len(firsts), lattices.path)
    if not missing:
        return
    ngram_graph = _ngram_graph(inputs, competition, criterion, [utterances[u].words for u in firsts.values()])
    sources = [inputs.sources[u] for u in missing]
    corpus = inputs.corpus(sources, cache_megabytes=0, batch_utterances=_SEARCH_UTTERANCES)
    make_lattices(lattices, ngram_graph, competition.pruning, models, corpus, [utterances[u] for u in missing])


def _ngram_graph(
    inputs: Inputs, competition: Competition, criterion: Criterion, transcripts: Sequence[Sequence[str]]
) -> NgramGraph:
    """The search, which must be able to find every transcript."""
    dictionary, language_model = competition.dictionary, competition.language_model
    spoken = dict.fromkeys(word for words in transcripts for word in words)
    if silent := [word for word in spoken if not any(entry.phones for entry in dictionary.words[word])]:
        problem = f"these words of the transcripts have no phones: {listed(silent)}"
        raise HkuError(f"{problem}; give them some, or take them out of the transcripts", dictionary.path)
    if language_model is None:
        unigrams = kneser_ney(Text.of(transcripts, _marks(inputs)), order=1)
        language_model = NgramModel.from_lists(unigrams, "the transcripts' unigram")
    elif unknown := [word for word in spoken if word not in language_model.places]:
        problem = f"the language model lacks these words of the transcripts: {listed(unknown)}"
        raise HkuError(f"{problem}; build it from the transcripts, or leave out -w", language_model.path)
    weights = SearchOptions(criterion.language_scale, criterion.penalty)
    with many_objects():
        return NgramGraph.build(inputs.hmms, dictionary, language_model, weights, sentence_marks(inputs.config))


def _with_lattices(inputs: Inputs, lattices: LatticeFolder, utterances: Sequence[Utterance]) -> list[int]:
    """The utterances that can be trained on. The others are named and counted."""
    found = [lattices.has(utterance) for utterance in utterances]
    empty = sum(not utterance.words for utterance in utterances)
    skipped = [inputs.sources[u].path for u, utterance in enumerate(utterances) if utterance.words and not found[u]]
    remedy = "check that the transcripts fit the recordings, and that those begin and end with a pause"
    report_skipped(skipped, len(utterances), remedy, empty)
    return [u for u in range(len(utterances)) if found[u]]
