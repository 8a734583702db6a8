"""The stages of hmm-bootstrap and hmm-refine: one model, from labelled segments or whole files."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hkutools.data.batch import check_magnitudes
from hkutools.errors import HkuError, log
from hkutools.features.settings import integer
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.prototype import corpus_for
from hkutools.training.baum_welch.examples import Examples, find_segments, load_examples
from hkutools.training.baum_welch.isolated import Progress, Schedule, Trainer
from hkutools.training.baum_welch.uniform_start import Clustering, uniform_start
from hkutools.training.baum_welch.update import UpdateRules

_MOST_SHOWN = 5


@dataclass(frozen=True)
class Selection:
    """Which examples to train on: HInit's and HRest's -l and -m."""

    label: str | None = None  # without one, each file is an example
    min_examples: int = 3
    keep_short: bool = False  # even those with fewer frames than the model has emitting states


def select_examples(inputs: Inputs, prototype: HmmSet, selection: Selection) -> Examples:
    """Load the examples for the prototype's one model from the inputs' sources and labels."""
    (model,) = prototype.hmms
    sources, segments = inputs.sources, []
    if selection.label:
        # The files that lack the label are never opened.
        labelled = zip(sources, find_segments(sources, inputs.labels, selection.label), strict=True)
        having = [(source, labels) for source, labels in labelled if labels]
        sources, segments = [source for source, _ in having], [labels for _, labels in having]
    shortest = 1 if selection.keep_short else len(model.states)
    examples = load_examples(corpus_for(inputs, prototype, sources), segments, shortest)
    count, short = len(examples.lengths), examples.left_out
    if short:
        names = ", ".join(short[:_MOST_SHOWN]) + (", ..." if short[_MOST_SHOWN:] else "")
        share = f"{len(short)} of {count + len(short)}"
        log.warning("%s examples have under %d frames, and are left out: %s", share, shortest, names)
    if count < max(selection.min_examples, 1):
        problem = f"{selection.label or model.name} has {count} examples, and -m asks for {selection.min_examples}"
        raise HkuError(f"{problem}; add data, or lower -m")
    return examples


def bootstrap(
    inputs: Inputs,
    prototype: HmmSet,
    examples: Examples,
    rules: UpdateRules,
    schedule: Schedule,
    report: Callable[[Progress], None],
    from_scratch: bool = True,
) -> HmmSet:
    """Viterbi training; `from_scratch`, after a uniform segmentation. Nothing is written."""
    hmms = check_magnitudes(prototype)
    if from_scratch:
        clustering = Clustering(
            integer(inputs.config, "MAXCLUSTITER", Clustering.max_iterations, 0, 10**6),
            integer(inputs.config, "MINCLUSTSIZE", Clustering.min_size, 0, 10**9),
        )
        hmms = uniform_start(hmms, examples, rules, clustering)
    return Trainer(examples, replace(rules, min_examples=0), schedule, inputs.workers, report).viterbi(hmms)


def refine(
    inputs: Inputs,
    model: HmmSet,
    examples: Examples,
    rules: UpdateRules,
    schedule: Schedule,
    report: Callable[[Progress], None],
) -> HmmSet:
    """Baum-Welch training. Nothing is written."""
    trainer = Trainer(examples, replace(rules, min_examples=0), schedule, inputs.workers, report)
    return trainer.baum_welch(check_magnitudes(model), inputs.config.number("VDEFUNCT", 0.0))
