"""The stage of mce-train: minimum classification error training of HMMs and, if there is one, their mapping."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.mmf import save_models
from hkutools.formats.slf.networks import WordNetwork
from hkutools.pipeline.inputs import Inputs
from hkutools.search.graph.building import make_decoder, word_transcripts
from hkutools.search.options import SearchOptions
from hkutools.training.discriminative.mce import training as mce
from hkutools.training.discriminative.mce.loss import Loss
from hkutools.training.discriminative.mce.parameters import System
from hkutools.training.discriminative.mce.settings import Schedule
from hkutools.training.mapping.file import format_mapping, write_mapping


class NBestSearch(NamedTuple):
    """The dictionary, word network and options of the search for N-best competitors."""

    dictionary: Dictionary
    network: WordNetwork
    options: SearchOptions


def train_mce(
    inputs: Inputs,
    nbest_search: NBestSearch,
    schedule: Schedule,
    loss: Loss,
    seed: int,
    report: Callable[[mce.Epoch], None],
) -> System:
    """Train copies of the models and mapping, and hand each epoch to `report`. `seed` shuffles the utterances."""
    dictionary, network, options = nbest_search
    transcripts = word_transcripts(inputs.sources, inputs.labels, dictionary)
    decoder = make_decoder(inputs.hmms, dictionary, network, transcripts, inputs.config, options)
    order = np.random.default_rng(seed).permutation(len(transcripts))
    corpus = inputs.corpus([inputs.sources[u] for u in order], mapped=False, batch_utterances=mce.BATCH_UTTERANCES)
    mapping = inputs.mapping
    if mapping and "matrices" in schedule.trained:
        mapping = replace(mapping, matrices=mapping.class_matrices)
    system = System(inputs.hmms, mapping, loss, options.beam.widths())
    for epoch in mce.train(system, decoder, corpus, [transcripts[u] for u in order], schedule):
        report(epoch)
    return system


def save(inputs: Inputs, system: System, folder: str | None, mapping_file: str | None, binary: bool) -> None:
    """Write the models into `folder` and the mapping to `mapping_file`, each if named. Both are replaced or neither."""
    if folder:
        beside = {mapping_file: format_mapping(system.mapping)} if mapping_file and system.mapping else {}
        save_models(system.hmms, folder, inputs.binary(binary), along_with=beside)
    elif mapping_file and system.mapping:
        write_mapping(mapping_file, system.mapping)
