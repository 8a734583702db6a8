"""The flat start: makes models whose every Gaussian has the global mean and variance of the training data."""

from hkutools.errors import UsageError
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.prototype import corpus_for
from hkutools.training.baum_welch.examples import find_segments
from hkutools.training.baum_welch.flat_start import FlatStart, FlatStartSettings, ModelDesign, make_flat_start


def flat_start(inputs: Inputs, design: ModelDesign, settings: FlatStartSettings) -> FlatStart:
    """Make the models from the inputs' speech, or from its segments with `settings.label`. Nothing is written."""
    if (design.prototype is None) != bool(design.states) or (design.states and not design.names):
        raise UsageError("give a prototype, or the names of the models with their numbers of states")
    corpus = corpus_for(inputs, design.prototype)
    segments = find_segments(corpus.sources, inputs.labels, settings.label) if settings.label else []
    return make_flat_start(design, settings, corpus, segments, inputs.config)
