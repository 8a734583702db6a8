"""The stages of kernel-train and kernel-rescore."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.data.batch import check_magnitudes
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import checked_transcripts
from hkutools.errors import HkuError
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
from hkutools.training.kernels.score_space import ScoreSpace
from hkutools.training.kernels.segments import Spoken, Vocabulary, read_recognised
from hkutools.training.kernels.training import Settings, require_solver, train_machines


class FirstPass(NamedTuple):
    """The recogniser's output, and how its models were compensated: by VTS, by condition, or not at all."""

    dictionary: Dictionary
    mlf: str
    extension: str
    beam: Beam
    vts: VtsAdapter | None = None
    conditions: str | None = None  # a file of each utterance's condition
    condition_dir: str = ""  # a folder of models for each condition


class _Loaded(NamedTuple):
    space: ScoreSpace
    corpus: Corpus
    utterances: list[Spoken]


def train_kernels(
    inputs: Inputs, first: FirstPass, silence: Sequence[str], pairs: int, mistakes: bool, settings: Settings
) -> Machines:
    """An SVM for each of the `pairs` most confused pairs of words, and for silence against every word."""
    require_solver()
    known = first.dictionary.words
    pauses = list(dict.fromkeys(silence)) or (["sil", "sp"] if "sp" in known else ["sil"])
    words = sorted(word for word, entries in known.items() if word not in pauses and entries[0].phones)
    space, corpus, utterances = _load(inputs, first, words, pauses, with_references=True)
    chosen = confusable_pairs(utterances, space, pairs)
    examples = collect_examples(space, corpus, utterances, chosen, mistakes)
    return train_machines(space, examples, chosen, settings)


def tune_rule(inputs: Inputs, first: FirstPass, machines: Machines, fixed: Sequence[str]) -> tuple[Machines, int]:
    """The machines with the rule that best fits the transcripts, and its word errors. `fixed` settings are kept."""
    space, corpus, utterances = _load(inputs, first, machines.words, machines.pauses, with_references=True)
    machines.check(space)
    scores = rescore.collect_pair_scores(space, machines, corpus, utterances)
    rule, errors = rescore.tuned(scores, [one.reference for one in utterances], machines.pairs, machines.rule, fixed)
    return replace(machines, rule=rule), errors


def corrected_labels(inputs: Inputs, first: FirstPass, machines: Machines) -> Iterator[tuple[Source, list[Label]]]:
    """Each utterance that the recogniser has an entry for, with its labels after rescoring."""
    space, corpus, utterances = _load(inputs, first, machines.words, machines.pauses, with_references=False)
    machines.check(space)
    return zip(corpus.sources, rescore.rescore(space, machines, corpus, utterances), strict=True)


def _load(
    inputs: Inputs, first: FirstPass, words: Sequence[str], pauses: Sequence[str], with_references: bool
) -> _Loaded:
    vocabulary = Vocabulary.of(inputs.hmms, first.dictionary, inputs.config, words, pauses)
    found = read_recognised(first.mlf, inputs.sources, first.extension, vocabulary)
    sources = [source for source, transcript in zip(inputs.sources, found, strict=True) if transcript]

    conditions: Sequence[str | None] = [None] * len(sources)
    models = {}
    if first.conditions:
        conditions = named = read_conditions(first.conditions, sources)
        for name in dict.fromkeys(named):
            models[name] = _condition_models(inputs, os.path.join(first.condition_dir, name))

    references: list[list[int]] = [[] for _ in sources]
    if with_references:
        where = f"the dictionary {first.dictionary.path}"
        said = checked_transcripts(sources, inputs.labels, vocabulary.lexicon.of_word, where)
        references = [[vocabulary.classes[word] for word in one if word not in pauses] for one in said]

    utterances = [Spoken(*one) for one in zip(filter(None, found), conditions, references, strict=True)]
    space = ScoreSpace(vocabulary, Acoustics.of(inputs.hmms), first.beam, models, first.vts)
    return _Loaded(space, inputs.corpus(sources), utterances)


def _condition_models(inputs: Inputs, folder: str) -> Acoustics:
    paths = [os.path.join(folder, os.path.basename(path)) for path in inputs.mmfs]
    own = check_magnitudes(load_models(paths, inputs.model_list, folder, inputs.model_ext, inputs.config))
    base = inputs.hmms
    alike = (
        [hmm.states for hmm in own.hmms] == [hmm.states for hmm in base.hmms]
        and own.logical == base.logical
        and np.array_equal(own.state_start, base.state_start)
        and (own.kind, own.size) == (base.kind, base.size)
    )
    if not alike:
        raise HkuError(f"has other states, Gaussians or features than {base.source}; compensate that set", own.source)
    return Acoustics.of(own)
