"""Isolated-unit training, as in HInit and HRest: trains one model on labelled segments or on whole files."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hkutools.data.batch import check_magnitudes
from hkutools.features.settings import integer
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.prototype import corpus_for
from hkutools.training.baum_welch.examples import Examples, check_examples, find_segments, load_examples
from hkutools.training.baum_welch.isolated import IsolatedTrainer, Progress, Schedule
from hkutools.training.baum_welch.uniform_start import Clustering, uniform_start
from hkutools.training.baum_welch.update import UpdateRules


@dataclass(frozen=True)
class ExampleSelection:
    """Which examples a model is trained on."""

    label: str | None = None  # without one, each file is an example
    min_examples: int = 3
    keep_short: bool = False  # even those with fewer frames than the model has emitting states


def select_examples(inputs: Inputs, prototype: HmmSet, selection: ExampleSelection) -> Examples:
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
    check_examples(examples, shortest, selection.min_examples, selection.label or model.name)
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
    """Viterbi training, which with `from_scratch` starts from a uniform segmentation. Nothing is written."""
    hmms = check_magnitudes(prototype)
    if from_scratch:
        clustering = Clustering(
            integer(inputs.config, "MAXCLUSTITER", Clustering.max_iterations, 0, 10**6),
            integer(inputs.config, "MINCLUSTSIZE", Clustering.min_size, 0, 10**9),
        )
        hmms = uniform_start(hmms, examples, rules, clustering)
    return IsolatedTrainer(examples, replace(rules, min_examples=0), schedule, inputs.workers, report).viterbi(hmms)


def refine(
    inputs: Inputs,
    model: HmmSet,
    examples: Examples,
    rules: UpdateRules,
    schedule: Schedule,
    report: Callable[[Progress], None],
) -> HmmSet:
    """Baum-Welch training of one model until it converges. Nothing is written."""
    trainer = IsolatedTrainer(examples, replace(rules, min_examples=0), schedule, inputs.workers, report)
    return trainer.baum_welch(check_magnitudes(model), inputs.config.number("VDEFUNCT", 0.0))
