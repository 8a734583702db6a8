"""The iterations of MMI training on lattices that stay as they are."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from hkutools.corpus.stream import Corpus
from hkutools.discriminative.mmi.lattice_folder import Utterance
from hkutools.discriminative.mmi.settings import Smoothing
from hkutools.discriminative.mmi.statistics import Pass, Progress, collect
from hkutools.discriminative.mmi.update import extended_update
from hkutools.errors import log
from hkutools.model.hmmset import HmmSet


def train(
    job: Pass,
    corpus: Corpus,
    utterances: Sequence[Utterance],
    smoothing: Smoothing,
    iterations: int,
    report: Callable[[int, Progress], None],
) -> HmmSet:
    """The models after so many passes, each of which is handed to `report`.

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
