"""Source-normalised training: estimates HMMs together with a transform and biases for each environment."""

from collections.abc import Callable
from dataclasses import replace

from hkutools.data.transcripts import model_sequences
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.transforms import SpeakerMap
from hkutools.training.adaptation.normalisation.run import (
    Environments,
    NormalisationResult,
    NormalisationSettings,
    train_normalised,
)
from hkutools.training.baum_welch.statistics import PassLikelihood


def normalise(
    inputs: Inputs,
    environments: int | SpeakerMap,
    settings: NormalisationSettings,
    report: Callable[[int, PassLikelihood], None],
    seed: int = 0,
) -> NormalisationResult:
    """Train with a number of hidden `environments`, or with one for each speaker. Nothing is written."""
    hmms, sources = inputs.hmms, inputs.sources
    inputs.check_floor(settings.update.min_variance)
    settings = replace(settings, update=settings.update.configured(inputs.config))
    if isinstance(environments, int):
        start = Environments.hidden(sources, environments, seed)
    else:
        start = Environments.given(sources, environments.of(sources))
    chains = model_sequences(start.sources, inputs.labels, hmms)
    return train_normalised(hmms, inputs.corpus(start.sources), chains, start, settings, report)
