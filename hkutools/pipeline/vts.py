"""Vector Taylor series (VTS) noise compensation: of a model set, and during noise-adaptive training."""

from collections.abc import Callable

from hkutools.data.transcripts import model_sequences
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.search.beam import Beam
from hkutools.training.adaptation.vts.condition import compensate_for_condition
from hkutools.training.adaptation.vts.mismatch import Mismatch
from hkutools.training.adaptation.vts.training import train_adaptively
from hkutools.training.baum_welch.statistics import PassLikelihood
from hkutools.training.baum_welch.update import UpdateRules


def compensate(inputs: Inputs, exponent: float, iterations: int, beam: Beam) -> HmmSet:
    """Compensate the models for the inputs' noise and channel. With no `iterations`, no transcripts are needed."""
    mismatch = Mismatch.of(inputs.hmms, inputs.config, exponent)
    chains = model_sequences(inputs.sources, inputs.labels, inputs.hmms) if iterations else []
    return compensate_for_condition(inputs.hmms, mismatch, inputs.corpus(), chains, iterations, beam)


def train(
    inputs: Inputs, exponent: float, iterations: int, beam: Beam, update: str, report: Callable[[PassLikelihood], None]
) -> HmmSet:
    """Noise-adaptive training of the parameters in `update`. Each pass's likelihood goes to `report`."""
    hmms = inputs.hmms
    mismatch = Mismatch.of(hmms, inputs.config, exponent)
    corpus = inputs.corpus(cache_megabytes=inputs.cache if iterations > 1 else 0)
    chains = model_sequences(corpus.sources, inputs.labels, hmms)
    rules = UpdateRules(update, min_examples=1)
    for trained, fit in train_adaptively(inputs.hmms, mismatch, corpus, chains, iterations, beam, rules):
        hmms = trained
        report(fit)
    return hmms
