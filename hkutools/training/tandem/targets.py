"""A bottleneck network's training data: log filter-bank outputs, with state targets from forced alignment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.data.transcripts import model_sequences
from hkutools.errors import HkuError, log
from hkutools.features.front_ends.bottleneck import require_filter_bank
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lists.script import Source
from hkutools.model.hmmset import HmmSet
from hkutools.model.names import PAUSE_MODELS
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.baum_welch.hlda import best_states
from hkutools.training.baum_welch.statistics import PassLikelihood, total
from hkutools.training.tandem.augmentation import Augmenter, Utterance


class TrainingData(NamedTuple):
    """The aligned utterances, ready to be augmented, and their frame shift in units of 100 ns."""

    augmenter: Augmenter
    period: int


class _AlignmentPass(NamedTuple):
    acoustics: Acoustics
    beam: Beam
    filter_bank: FeatureReader
    first: Features  # the first utterance's filter-bank outputs, whose shape all the others must have


def training_data(
    corpus: Corpus, labels: LabelStore, hmms: HmmSet, beam: Beam, reader: FeatureReader, snrs: tuple[float, float]
) -> TrainingData:
    """Align the corpus with its transcripts. `reader` gives each utterance's filter-bank outputs."""
    first = _filter_bank(reader, corpus.sources[0])
    chains = model_sequences(corpus.sources, labels, hmms)
    parts = list(
        corpus.map_with(_align_batch, _AlignmentPass(Acoustics.of(hmms), beam, reader, first), "aligning", chains)
    )
    total(fit for _, fit in parts).report_skipped()
    utterances = [utterance for some, _ in parts for utterance in some]
    return TrainingData(Augmenter(utterances, _is_pause(hmms), snrs, _exponent(reader.config)), first.period)


def _filter_bank(reader: FeatureReader, source: Source) -> Features:
    stored, _ = reader.load(source)
    if isinstance(stored, Features):
        require_filter_bank(stored, source.path)
    return reader.read(replace(source, held=stored))


def _align_batch(
    shared: _AlignmentPass, batch: Batch, chains: Sequence[Ints]
) -> tuple[list[Utterance], PassLikelihood]:
    found = forward_backward(shared.acoustics, batch.frames, batch.starts, chains, shared.beam, best_path=True)
    rows, known = best_states(found, shared.acoustics)
    states = np.zeros(len(batch.frames), np.int32)
    states[rows] = known
    utterances = []
    for index in np.flatnonzero(found.aligned).tolist():
        own = states[batch.rows(index)]
        utterances.append(Utterance(_checked_filter_bank(shared, batch.sources[index]), own))
    return utterances, PassLikelihood.of(batch, found.log_likelihood)


def _checked_filter_bank(shared: _AlignmentPass, source: Source) -> Floats:
    features, first = _filter_bank(shared.filter_bank, source), shared.first
    if (features.data.shape[1], features.period) != (first.data.shape[1], first.period):
        ours, theirs = (f"{one.data.shape[1]} channels every {one.period / 1e4:g} ms" for one in (features, first))
        raise HkuError(f"it has {ours}, but the first file has {theirs}; extract them all alike", source.path)
    return features.data


def _is_pause(hmms: HmmSet) -> Bools:
    models = [hmms.hmms[hmms.logical[name]] for name in PAUSE_MODELS if name in hmms.logical]
    if not models:
        log.warning("no model is called sil or sp, so pauses count as speech and babble is the only added noise")
    return np.isin(np.arange(hmms.n_states), [state for model in models for state in model.states])


def _exponent(config: Config) -> int:
    """1 if the filter bank took the magnitude spectrum, and 2 if it took the power."""
    return 2 if config.flag("USEPOWER", False) else 1
