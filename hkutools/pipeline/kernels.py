"""The stages of kernel-train and kernel-rescore: SVMs with generative kernels, which rescore first-pass words."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from hkutools.data.batch import check_magnitudes
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import checked_transcripts
from hkutools.formats.labels.store import Label
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lists.conditions import read_conditions
from hkutools.formats.lists.script import Source
from hkutools.formats.mmf import load_models
from hkutools.pipeline.inputs import Inputs
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.training.adaptation.vts.decoding import VtsAdapter
from hkutools.training.kernels import rescore
from hkutools.training.kernels.examples import collect_examples, confusable_pairs
from hkutools.training.kernels.machines import Machines
from hkutools.training.kernels.score_space import ScoreSpace, check_same_structure
from hkutools.training.kernels.segments import FirstPassUtterance, Vocabulary, read_recognised, words_and_pauses
from hkutools.training.kernels.training import SvmSettings, require_solver, train_machines


class FirstPass(NamedTuple):
    """The first-pass hypotheses, and how the models were compensated: by VTS, by condition, or not at all."""

    dictionary: Dictionary
    mlf: str
    extension: str
    beam: Beam
    vts: VtsAdapter | None = None
    conditions: str | None = None  # a file of each utterance's condition
    condition_dir: str = ""  # a folder of models for each condition


class _KernelInputs(NamedTuple):
    space: ScoreSpace
    corpus: Corpus
    utterances: list[FirstPassUtterance]


def train_kernels(
    inputs: Inputs, first_pass: FirstPass, silence: Sequence[str], pairs: int, mistakes: bool, settings: SvmSettings
) -> Machines:
    """Train an SVM for each of the `pairs` most confused pairs of words, and for silence against every word."""
    require_solver()
    words, pauses = words_and_pauses(first_pass.dictionary, silence)
    space, corpus, utterances = _load(inputs, first_pass, words, pauses, with_references=True)
    chosen = confusable_pairs(utterances, space, pairs)
    examples = collect_examples(space, corpus, utterances, chosen, mistakes)
    return train_machines(space, examples, chosen, settings)


def tune_rule(inputs: Inputs, first_pass: FirstPass, machines: Machines, fixed: Sequence[str]) -> tuple[Machines, int]:
    """Tune the decision rule on the transcripts, but for its `fixed` settings. Also returns its word errors."""
    space, corpus, utterances = _load(inputs, first_pass, machines.words, machines.pauses, with_references=True)
    machines.check(space)
    scores = rescore.collect_pair_scores(space, machines, corpus, utterances)
    rule, errors = rescore.tuned(scores, [one.reference for one in utterances], machines.pairs, machines.rule, fixed)
    return replace(machines, rule=rule), errors


def corrected_labels(inputs: Inputs, first_pass: FirstPass, machines: Machines) -> Iterator[tuple[Source, list[Label]]]:
    """Rescore each utterance that has a first-pass hypothesis, and yield it with its corrected labels."""
    space, corpus, utterances = _load(inputs, first_pass, machines.words, machines.pauses, with_references=False)
    machines.check(space)
    return zip(corpus.sources, rescore.rescore(space, machines, corpus, utterances), strict=True)


def _load(
    inputs: Inputs, first_pass: FirstPass, words: Sequence[str], pauses: Sequence[str], with_references: bool
) -> _KernelInputs:
    vocabulary = Vocabulary.of(inputs.hmms, first_pass.dictionary, inputs.config, words, pauses)
    found = read_recognised(first_pass.mlf, inputs.sources, first_pass.extension, vocabulary)
    sources = [source for source, transcript in zip(inputs.sources, found, strict=True) if transcript]

    conditions: Sequence[str | None] = [None] * len(sources)
    models = {}
    if first_pass.conditions:
        conditions = named = read_conditions(first_pass.conditions, sources)
        for name in dict.fromkeys(named):
            models[name] = _condition_models(inputs, os.path.join(first_pass.condition_dir, name))

    references: list[list[int]] = [[] for _ in sources]
    if with_references:
        where = f"the dictionary {first_pass.dictionary.path}"
        said = checked_transcripts(sources, inputs.labels, vocabulary.lexicon.of_word, where)
        references = [[vocabulary.classes[word] for word in one if word not in pauses] for one in said]

    utterances = [FirstPassUtterance(*one) for one in zip(filter(None, found), conditions, references, strict=True)]
    space = ScoreSpace(vocabulary, Acoustics.of(inputs.hmms), first_pass.beam, models, first_pass.vts)
    return _KernelInputs(space, inputs.corpus(sources), utterances)


def _condition_models(inputs: Inputs, folder: str) -> Acoustics:
    paths = [os.path.join(folder, os.path.basename(path)) for path in inputs.mmfs]
    own = check_magnitudes(load_models(paths, inputs.model_list, folder, inputs.model_ext, inputs.config))
    check_same_structure(own, inputs.hmms)
    return Acoustics.of(own)
