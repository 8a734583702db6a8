"""The iterations of MMI training on fixed lattices."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from hkutools.data.corpus import Corpus
from hkutools.errors import log
from hkutools.model.hmmset import HmmSet
from hkutools.training.discriminative.mmi.lattice_folder import Utterance
from hkutools.training.discriminative.mmi.settings import Smoothing
from hkutools.training.discriminative.mmi.statistics import MmiPass, Progress, collect
from hkutools.training.discriminative.mmi.update import extended_update


def train(
    job: MmiPass,
    corpus: Corpus,
    utterances: Sequence[Utterance],
    smoothing: Smoothing,
    iterations: int,
    report: Callable[[int, Progress], None],
) -> HmmSet:
    """Run `iterations` EBW updates, hand each one's figures to `report`, and return the new models.

    Nothing guarantees that an update raises the criterion. One that is found to have lowered it is made again
    from the best models so far, with half the step.
    """
    hmms = best = job.models.hmms
    best_statistics = None
    for iteration in range(1, iterations + 1):
        statistics = collect(job._replace(models=replace(job.models, hmms=hmms)), corpus, utterances)
        report(iteration, statistics.progress)
        if best_statistics is None or statistics.progress.log_posterior >= best_statistics.progress.log_posterior:
            best, best_statistics = hmms, statistics
        else:
            smoothing = replace(smoothing, step=smoothing.step / 2)
            log.warning("the criterion fell, so the last update is made again with half the step; -e may be too low")
        hmms = extended_update(best, best_statistics, smoothing)
    return hmms
