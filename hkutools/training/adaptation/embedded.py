"""Embedded Baum-Welch re-estimation, through each speaker's transforms if there are any.

With CMLLR (fMLLR) parent transforms this is speaker-adaptive training, or SAT (Gales, 1998).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from hkutools.arrays import Bools
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError
from hkutools.model.hmmset import HmmSet
from hkutools.training.adaptation.alignment import Aligner, TrainingPass, Utterance
from hkutools.training.baum_welch.statistics import PassLikelihood, Statistics, total
from hkutools.training.baum_welch.update import UpdateRules, update


class Reestimated(NamedTuple):
    """The new models, the statistics of the last pass, and which variances its update floored."""

    hmms: HmmSet
    statistics: Statistics
    floored: Bools


def reestimate_models(
    training: TrainingPass, rules: UpdateRules, iterations: int, report: Callable[[PassLikelihood], None]
) -> Reestimated:
    """Make `iterations` passes, and hand the likelihood of each to `report`."""
    corpus, aligner, utterances = _with_lone_transform_absorbed(training)
    for left in reversed(range(iterations)):
        statistics = accumulate(TrainingPass(corpus, aligner, utterances))
        statistics.fit.report_skipped()
        hmms, floored = update(aligner.hmms, statistics, rules)
        report(statistics.fit.of_raw_features(hmms))
        if left:
            aligner = aligner.with_models(hmms)
    return Reestimated(for_trained_features(hmms, corpus), statistics, floored)


def accumulate(training: TrainingPass) -> Statistics:
    """The Baum-Welch statistics of one pass over the corpus."""
    return total(training.corpus.map_with(_batch_statistics, training.aligner, "Baum-Welch", training.utterances))


def _batch_statistics(aligner: Aligner, batch: Batch, utterances: Sequence[Utterance]) -> Statistics:
    components, models = len(aligner.hmms.component_weight), len(aligner.hmms.hmms)
    return total(
        Statistics.of(part.batch, part.chains, part.occupancies, part.frames, components, models)
        for part in aligner.align(batch, utterances)
    )


def sorted_by_speaker(training: TrainingPass) -> TrainingPass:
    """Put each speaker's utterances together, so that a transform is read once a pass. Parents must be CMLLR."""
    corpus, aligner, utterances = training
    for parent in dict.fromkeys(filter(None, (one.parent for one in utterances))):
        if others := {transform.kind for transform, _ in aligner.parents.cascade(parent)} - {"CMLLR"}:
            problem = f"models can be trained through CMLLR parents (-E) alone, and this has {min(others)}"
            raise HkuError(f"{problem}; estimate it with TRANSKIND = CMLLR", aligner.parents.place(parent))
    order = sorted(range(len(utterances)), key=lambda u: (utterances[u].input or "", utterances[u].parent or ""))
    if order != list(range(len(order))):
        twins = [corpus.twins[u] for u in order] if corpus.twins else []
        corpus = replace(corpus, sources=[corpus.sources[u] for u in order], twins=twins)
    return TrainingPass(corpus, aligner, [utterances[u] for u in order])


def _with_lone_transform_absorbed(training: TrainingPass) -> TrainingPass:
    """With one speaker, start from the MLLR-adapted Gaussians, as HERest does. This allows MLLR followed by MAP."""
    corpus, aligner, utterances = training
    speaker = utterances[0].input
    if speaker is None or speaker != utterances[-1].input or aligner.second_set:
        return training
    aligner.inputs.of_speaker(speaker)  # refuses a transform that is out of range
    cascade = aligner.inputs.resolved(speaker)
    if cascade.moves_features:
        return training
    unadapted = [one._replace(input=None) for one in utterances]
    return TrainingPass(corpus, aligner.with_models(cascade.absorbed(aligner.hmms)), unadapted)


def for_trained_features(hmms: HmmSet, corpus: Corpus) -> HmmSet:
    """After single-pass retraining, give the models the parameter kind and input transform of the second channel."""
    if corpus.twin_reader is None:
        return hmms
    reader = corpus.twin_reader
    return replace(hmms, kind=reader.read(corpus.twins[0]).kind, input_transform=reader.input_transform)
