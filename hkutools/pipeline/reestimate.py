"""The stage of hmm-reest: embedded Baum-Welch training, in one process or split over shards."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError, UsageError, log
from hkutools.features.reader import FeatureReader
from hkutools.formats.mmf import save_models
from hkutools.formats.model_edits.occupation import format_occupation
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.pass_alignment import Alignment as Alignment
from hkutools.pipeline.pass_alignment import Prepared, prepare
from hkutools.training.adaptation.alignment import collect
from hkutools.training.baum_welch.shards import ShardJob, checked_update, merge_statistics, save_statistics
from hkutools.training.baum_welch.statistics import PassLikelihood, Statistics
from hkutools.training.baum_welch.update import UpdateRules, update


class Trained(NamedTuple):
    """The new models, the statistics of the pass that they came from, and which variances that pass floored."""

    hmms: HmmSet
    statistics: Statistics
    floored: Bools


def reestimate(
    inputs: Inputs, alignment: Alignment, rules: UpdateRules, iterations: int, report: Callable[[PassLikelihood], None]
) -> Trained:
    """Make `iterations` passes, and hand each one's fit to `report`. Nothing is written."""
    rules = _checked(inputs, rules)
    corpus, aligner, utterances = _absorbing(_prepare(inputs, alignment))
    if iterations > 1:
        corpus = replace(corpus, cache_megabytes=inputs.cache)
    for left in reversed(range(iterations)):
        statistics = collect(aligner, corpus, utterances)
        statistics.fit.report_skipped()
        hmms, floored = update(aligner.hmms, statistics, rules)
        report(statistics.fit.of_raw_features(hmms))
        if left:
            aligner = aligner.with_models(hmms)
    return Trained(_for_features(hmms, corpus), statistics, floored)


def accumulate_shard(inputs: Inputs, alignment: Alignment, sharing: ShardJob, folder: str | None) -> PassLikelihood:
    """Make one pass, and write its sums to HERn.acc in `folder`."""
    corpus, aligner, utterances = _prepare(inputs, alignment)
    statistics = collect(aligner, corpus, utterances)
    path = os.path.join(folder or "", f"HER{sharing.number}.acc")
    save_statistics(sharing, path, corpus.sources, statistics, _for_features(inputs.hmms, corpus).kind)
    return statistics.fit.of_raw_features(inputs.hmms)


def merge_shards(
    inputs: Inputs, rules: UpdateRules, sharing: ShardJob, report: Callable[[PassLikelihood], None]
) -> Trained:
    """Update the models from the shards' sums, whose files are the inputs."""
    rules = _checked(inputs, rules)
    statistics, kind = merge_statistics(sharing, [source.path for source in inputs.sources], inputs.hmms)
    with checked_update():
        hmms, floored = update(inputs.hmms, statistics, rules)
    report(statistics.fit.of_raw_features(hmms))
    if sharing.settings.get("-r") == "on":
        hmms = replace(hmms, input_transform=FeatureReader(inputs.config.for_channel("HPARM2")).input_transform)
    return Trained(replace(hmms, kind=kind), statistics, floored)


def save(
    inputs: Inputs, trained: Trained, folder: str | None, extension: str | None, binary: bool, stats_file: str | None
) -> None:
    """Write the models, and with them each state's occupancy if `stats_file` is given."""
    hmms, statistics = trained.hmms, trained.statistics
    beside = {}
    if stats_file:
        occupancy = np.bincount(hmms.component_state, statistics.moments.occupancy, hmms.n_states).astype(np.float64)
        beside[stats_file] = format_occupation(hmms, statistics.examples, occupancy)
    if len(hmms.single_files) > 1 and not inputs.config.flag("KEEPDISTINCT", False):
        if extension:
            log.warning("-o has no effect, as the models are gathered in one file; set KEEPDISTINCT = T")
        hmms = hmms.gathered()
    save_models(hmms, folder, inputs.binary(binary), extension, along_with=beside)


def _checked(inputs: Inputs, rules: UpdateRules) -> UpdateRules:
    if "p" in rules.flags and "t" in rules.flags:
        raise UsageError("MAP (-u p) cannot update transitions; leave out t")
    if inputs.config.text("UPDATEMODE", "UPDATE").upper() != "UPDATE":
        raise inputs.config.error("UPDATEMODE", "saving the merged accumulators is not supported; remove the line")
    rules = rules.configured(inputs.config)
    inputs.check_floor(rules.min_variance)
    return rules


def _prepare(inputs: Inputs, alignment: Alignment) -> Prepared:
    """With each session's utterances together, so that its transforms are read once a pass."""
    corpus, aligner, utterances = prepare(inputs, alignment)
    for parent in dict.fromkeys(filter(None, (one.parent for one in utterances))):
        if others := {transform.kind for transform, _ in aligner.parents.cascade(parent)} - {"CMLLR"}:
            problem = f"models can be trained through CMLLR parents (-E) alone, and this has {min(others)}"
            raise HkuError(f"{problem}; estimate it with TRANSKIND = CMLLR", aligner.parents.place(parent))
    order = sorted(range(len(utterances)), key=lambda u: (utterances[u].input or "", utterances[u].parent or ""))
    if order != list(range(len(order))):
        twins = [corpus.twins[u] for u in order] if corpus.twins else []
        corpus = replace(corpus, sources=[corpus.sources[u] for u in order], twins=twins)
    return Prepared(corpus, aligner, [utterances[u] for u in order])


def _absorbing(prepared: Prepared) -> Prepared:
    """As in HERest, a lone session's transform of the Gaussians stays in the models: this is MLLR followed by MAP."""
    corpus, aligner, utterances = prepared
    session = utterances[0].input
    if session is None or session != utterances[-1].input or aligner.guide:
        return prepared
    aligner.inputs.of_session(session)  # refuses one that is out of range
    effect = aligner.inputs.effect(session)
    if effect.moves_features:
        return prepared
    unadapted = [one._replace(input=None) for one in utterances]
    return Prepared(corpus, aligner.with_models(effect.absorbed(aligner.hmms)), unadapted)


def _for_features(hmms: HmmSet, corpus: Corpus) -> HmmSet:
    """After single-pass retraining, the models are for the second channel's features."""
    if corpus.twin_reader is None:
        return hmms
    reader = corpus.twin_reader
    return replace(hmms, kind=reader.read(corpus.twins[0]).kind, input_transform=reader.input_transform)
