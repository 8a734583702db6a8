"""The stage that tunes the word insertion penalty and the grammar scale by decoding a development set repeatedly."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hkutools.evaluation import tuning
from hkutools.evaluation.scoring.batch import all_moves
from hkutools.formats.labels.store import LabelStore
from hkutools.language.word_alignment import check_size, count_moves, total
from hkutools.pipeline import decode_output
from hkutools.pipeline.decode import DecodingTask
from hkutools.pipeline.inputs import CACHE_MEGABYTES, Inputs


class Tuned(NamedTuple):
    """Every setting that was tried, the best of them, and each utterance's output under the best."""

    trials: list[tuning.Trial]
    best: tuning.Trial
    results: list[decode_output.Formatted]


def tune(
    inputs: Inputs,
    task: DecodingTask,
    output: decode_output.Output,
    references: LabelStore,
    *,
    scales: Sequence[float],
    penalties: Sequence[float] | None,
    step: float,
    tracer: decode_output.Tracer | None = None,
) -> Tuned:
    """Decode with each scale and penalty, and count the word errors. An utterance with no path counts as deleted.

    With no `penalties`, each scale gets a line search from the decoder's own penalty, in steps of `step`.
    The task's decoder must be a `GraphDecoder`.
    """
    ignored = set(task.decoding.request.ignored)
    spoken = [[word for word in references.names(source.name) if word not in ignored] for source in inputs.sources]
    tuning.check_reference_words(sum(map(len, spoken)))
    decoder, corpus = task.decoding.decoder, task.corpus(inputs, cache_megabytes=CACHE_MEGABYTES)
    fewest_errors: dict[tuning.Trial, list[decode_output.Formatted]] = {}

    def evaluate(scale: float, penalty: float) -> tuning.Trial:
        weighted = decoder.with_options(replace(decoder.options, grammar_scale=scale, penalty=penalty))
        trial_task = task._replace(decoding=replace(task.decoding, decoder=weighted))
        results = list(decode_output.formatted(corpus, trial_task, output, inputs.config, tracer))
        recognised = [[word for word in result.words or () if word not in ignored] for result in results]
        pairs = list(zip(spoken, recognised, strict=True))
        for pair in pairs:
            check_size(*pair)
        trial = tuning.Trial(scale, penalty, total(map(count_moves, all_moves(pairs, False))))
        fewest_errors[trial] = results
        fewest = min(kept.counts.errors for kept in fewest_errors)
        for worse in [kept for kept in fewest_errors if kept.counts.errors > fewest]:
            del fewest_errors[worse]
        return trial

    if penalties is None:
        start = decoder.options.penalty
        trials = [
            trial
            for scale, _ in tuning.grid(scales, [start])
            for trial in tuning.search_penalty(partial(evaluate, scale), start, step)
        ]
        best = min(trials, key=lambda trial: trial.counts.errors)
    else:
        trials = [evaluate(*setting) for setting in tuning.grid(scales, penalties)]
        best = tuning.best_of_grid(trials)
    return Tuned(trials, best, fewest_errors[best])
