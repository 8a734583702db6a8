"""The stage of bottleneck-train: a network that makes features, and the models carried over to those."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.transcripts import model_sequences
from hkutools.errors import HkuError, log
from hkutools.features.front_ends.bottleneck import filter_bank_config, require_filter_bank
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.formats.lists.script import Source
from hkutools.formats.mmf import save_models
from hkutools.formats.native.bottleneck import format_bottleneck
from hkutools.model.bottleneck import Bottleneck
from hkutools.model.hmmset import HmmSet
from hkutools.model.names import PAUSE_MODELS
from hkutools.pipeline.inputs import Inputs
from hkutools.runtime.outputs import check_output_file, check_output_folder
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.baum_welch.hlda import best_states
from hkutools.training.baum_welch.statistics import PassLikelihood, total
from hkutools.training.tandem.carrying import carried
from hkutools.training.tandem.settings import Settings
from hkutools.training.tandem.training import train
from hkutools.training.tandem.variation import Utterance, Variation


class Trained(NamedTuple):
    """The network, and models with one Gaussian a state of its features."""

    network: Bottleneck
    hmms: HmmSet


class _Aligning(NamedTuple):
    acoustics: Acoustics
    beam: Beam
    filter_bank: FeatureReader
    like: Features  # the first utterance's filter-bank outputs


def train_bottleneck(inputs: Inputs, settings: Settings, beam: Beam) -> Trained:
    """Align the inputs with their transcripts, and teach a network to tell the models' states apart."""
    reader, hmms = FeatureReader(filter_bank_config(inputs.config)), inputs.hmms
    like = _filter_bank(reader, inputs.sources[0])
    corpus = inputs.corpus()
    chains = model_sequences(corpus.sources, inputs.labels, hmms)
    parts = list(corpus.map_with(_aligned, _Aligning(Acoustics.of(hmms), beam, reader, like), "aligning", chains))
    total(fit for _, fit in parts).report_skipped()
    utterances = [utterance for some, _ in parts for utterance in some]

    variation = Variation(utterances, _is_pause(hmms), settings.snrs, _exponent(inputs.config))
    network = Bottleneck(tuple(train(variation, settings, inputs.jobs)), like.period)
    return Trained(*carried(network, hmms, variation, settings, inputs.jobs))


def check_outputs(inputs: Inputs, network_file: str, folder: str) -> None:
    """Stop now, and not after the training, if `save` could not write there."""
    check_output_folder(folder)
    check_output_file(network_file)
    hmms = inputs.hmms
    model_files = [os.path.join(folder, os.path.basename(path)) for path in {*hmms.files} - {*hmms.single_files}]
    network = os.path.realpath(network_file) + os.sep
    if any((os.path.realpath(path) + os.sep).startswith(network) for path in (folder, *model_files)):
        raise HkuError("the models would be saved here too; give -o a name of its own", network_file)


def save(inputs: Inputs, trained: Trained, network_file: str, folder: str, binary: bool) -> None:
    """Write the network and its models. Both are replaced or neither."""
    beside = {network_file: format_bottleneck(trained.network)}
    save_models(trained.hmms, folder, inputs.binary(binary), along_with=beside)


def _filter_bank(reader: FeatureReader, source: Source) -> Features:
    stored, _ = reader.load(source)
    if isinstance(stored, Features):
        require_filter_bank(stored, source.path)
    return reader.read(replace(source, held=stored))


def _aligned(job: _Aligning, batch: Batch, chains: Sequence[Ints]) -> tuple[list[Utterance], PassLikelihood]:
    found = forward_backward(job.acoustics, batch.frames, batch.starts, chains, job.beam, best_path=True)
    rows, known = best_states(found, job.acoustics)
    states = np.zeros(len(batch.frames), np.int32)
    states[rows] = known
    utterances = []
    for index in np.flatnonzero(found.aligned).tolist():
        own = states[batch.rows(index)]
        utterances.append(Utterance(_bands(job, batch.sources[index]), own))
    return utterances, PassLikelihood.of(batch, found.log_likelihood)


def _bands(job: _Aligning, source: Source) -> Floats:
    features, like = _filter_bank(job.filter_bank, source), job.like
    if (features.data.shape[1], features.period) != (like.data.shape[1], like.period):
        ours, theirs = (f"{one.data.shape[1]} channels every {one.period / 1e4:g} ms" for one in (features, like))
        raise HkuError(f"it has {ours}, but the first file has {theirs}; extract them all alike", source.path)
    return features.data


def _is_pause(hmms: HmmSet) -> Bools:
    models = [hmms.hmms[hmms.logical[name]] for name in PAUSE_MODELS if name in hmms.logical]
    if not models:
        log.warning("no model is called sil or sp, so pauses count as speech and babble is the only added noise")
    return np.isin(np.arange(hmms.n_states), [state for model in models for state in model.states])


def _exponent(config: Config) -> int:
    """Of the spectrum that the filter bank took."""
    return 2 if config.flag("USEPOWER", False) else 1
