"""The stage of hmm-reest: embedded Baum-Welch training, in one process or split over shards."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.corpus.stream import Corpus
from hkutools.corpus.transcripts import model_chains
from hkutools.errors import log
from hkutools.formats.mmf import save_models
from hkutools.formats.occupation import format_occupation
from hkutools.frontend.reader import FeatureReader
from hkutools.model.hmmset import HmmSet
from hkutools.model.kind import Kind
from hkutools.pipeline.inputs import Inputs
from hkutools.search.beam import Beam
from hkutools.training import baum_welch
from hkutools.training.shards import Sharing, checked_update, merge_statistics, save_statistics
from hkutools.training.statistics import Fit, Statistics
from hkutools.training.update import UpdateRules, updated


class Alignment(NamedTuple):
    """How a pass shares the frames out among the Gaussians: HERest's -t, -c and -r."""

    beam: Beam
    occupancy_beam: float = 10.0
    single_pass: bool = False  # the inputs are pairs; align the first of each, and train on the second

    @property
    def min_occupancy(self) -> float:
        return math.exp(-self.occupancy_beam)


class Trained(NamedTuple):
    """The new models, and the statistics of the pass that they came from."""

    hmms: HmmSet
    statistics: Statistics


def reestimate(
    inputs: Inputs, alignment: Alignment, rules: UpdateRules, iterations: int, report: Callable[[Fit], None]
) -> Trained:
    """Make `iterations` passes, and hand each one's fit to `report`. Nothing is written."""
    corpus, kind = _corpus(inputs, alignment.single_pass, iterations)
    hmms = inputs.hmms
    chains = model_chains(corpus.sources, inputs.labels, hmms)
    for _ in range(iterations):
        statistics = baum_welch.collect(hmms, corpus, chains, alignment.beam, alignment.min_occupancy)
        statistics.fit.report_skipped()
        hmms = updated(hmms, statistics, rules)
        report(statistics.fit)
    return Trained(replace(hmms, kind=kind), statistics)


def accumulate_shard(inputs: Inputs, alignment: Alignment, sharing: Sharing, folder: str | None) -> None:
    """Make one pass, and write its sums to HERn.acc in `folder`."""
    corpus, kind = _corpus(inputs, alignment.single_pass, iterations=1)
    chains = model_chains(corpus.sources, inputs.labels, inputs.hmms)
    statistics = baum_welch.collect(inputs.hmms, corpus, chains, alignment.beam, alignment.min_occupancy)
    save_statistics(sharing, os.path.join(folder or "", f"HER{sharing.number}.acc"), corpus.sources, statistics, kind)


def merge_shards(inputs: Inputs, rules: UpdateRules, sharing: Sharing, report: Callable[[Fit], None]) -> Trained:
    """Update the models from the shards' sums, whose files are the inputs."""
    statistics, kind = merge_statistics(sharing, [source.path for source in inputs.sources], inputs.hmms)
    with checked_update():
        hmms = updated(inputs.hmms, statistics, rules)
    report(statistics.fit)
    return Trained(replace(hmms, kind=kind), statistics)


def save(
    inputs: Inputs, trained: Trained, folder: str | None, extension: str | None, binary: bool, stats_file: str | None
) -> None:
    """Write the models, and with them each state's occupancy if `stats_file` is given."""
    hmms, statistics = trained
    beside = {}
    if stats_file:
        occupancy = np.bincount(hmms.component_state, statistics.moments.occupancy, hmms.n_states).astype(np.float64)
        beside[stats_file] = format_occupation(hmms, statistics.examples, occupancy)
    if len(hmms.single_files) > 1 and not inputs.config.flag("KEEPDISTINCT", False):
        if extension:
            log.warning("-o has no effect, as the models are gathered in one file; set KEEPDISTINCT = T")
        hmms = hmms.gathered()
    save_models(hmms, folder, inputs.binary(binary), extension, along_with=beside)


def _corpus(inputs: Inputs, single_pass: bool, iterations: int) -> tuple[Corpus, Kind]:
    """The corpus, and the kind of the models that come from it."""
    if not single_pass:
        return inputs.corpus(cache_megabytes=inputs.cache if iterations > 1 else 0), inputs.hmms.kind
    sources, twins = inputs.pairs()
    first, second = (FeatureReader(inputs.config.for_channel(name)) for name in ("HPARM1", "HPARM2"))
    corpus = inputs.corpus(sources, reader=first, twins=twins, twin_reader=second, cache_megabytes=0)
    return corpus, second.read(twins[0]).kind
