"""The stage of sn-train: source-normalised training."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hkutools.data.transcripts import model_sequences
from hkutools.errors import HkuError, log
from hkutools.formats.lists.script import Source
from hkutools.formats.mmf import save_models
from hkutools.formats.text import encode_text, quote_name
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.transforms import Sessions
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.training.adaptation.estimator import MllrSettings
from hkutools.training.adaptation.normalisation.pinning import SOURCE, Pinned
from hkutools.training.adaptation.normalisation.seeding import first_guess
from hkutools.training.adaptation.normalisation.training import BIAS_FRAMES, Normalised, Settings, train, untrained
from hkutools.training.adaptation.regression_tree import build_tree
from hkutools.training.adaptation.sessions import file_name
from hkutools.training.baum_welch.statistics import PassLikelihood
from hkutools.training.baum_welch.update import UpdateRules

EXTENSION: str | None = "sn"


class Hidden(NamedTuple):
    """A number of environments to find."""

    environments: int
    seed: int = 0


@dataclass(frozen=True)
class Normalisation:
    """sn-train's settings."""

    environments: Hidden | Sessions
    form: str = "block"  # of W; "identity" leaves the biases alone to move
    classes: int = 8
    min_frames: float = 300.0
    prior: float = 0.0
    bias: bool = True
    update: UpdateRules = field(default_factory=UpdateRules)
    beam: Beam = NO_BEAM
    iterations: int = 6
    extension: str | None = EXTENSION  # of the transforms' files


class Trained(NamedTuple):
    """The source models are `pinned.hmms`. `model.assignments` goes with `sources`."""

    pinned: Pinned
    model: Normalised
    sources: Sequence[Source]
    extension: str | None


def normalise(inputs: Inputs, wanted: Normalisation, report: Callable[[int, PassLikelihood], None]) -> Trained:
    """Train the source and the environments, and hand each pass's number and fit to `report`. Nothing is written."""
    hmms, sources, settings = inputs.hmms, inputs.sources, _settings(inputs, wanted)
    hidden = wanted.environments if isinstance(wanted.environments, Hidden) else None
    if isinstance(wanted.environments, Hidden):
        names = [f"env{number}" for number in range(1, wanted.environments.environments + 1)]
        numbers = np.zeros(len(sources), np.int64)
    else:
        sessions, numbers = np.unique(np.array(wanted.environments.of(sources), object), return_inverse=True)
        names = list(sessions)
        sources = [sources[u] for u in np.argsort(numbers, kind="stable")]
        numbers = np.sort(numbers)
    for name in (file_name(one, wanted.extension) for one in names):
        if name == SOURCE or name.endswith((".base", ".tree")):
            raise HkuError(f"{name} would be taken for a file that all transforms share; give -K another extension")
    chains, corpus = model_sequences(sources, inputs.labels, hmms), inputs.corpus(sources)
    model = untrained(hmms, settings.tree, names, numbers)
    if hidden:
        guess = first_guess(hmms, corpus, chains, wanted.beam, hidden.environments, hidden.seed)
        model = untrained(hmms, settings.tree, names, guess)
    passes = train(model, corpus, chains, settings, wanted.iterations, hidden is not None)
    for number, model in enumerate(passes, 1):
        report(number, model.fit)
    if empty := [one.name for one in model.environments if not one.prior]:
        log.warning("%d of the %d environments have no data, such as %s", len(empty), len(names), empty[0])
    pinned = Pinned(model, settings.tree, move="m" in settings.update.flags)
    return Trained(pinned, model, sources, wanted.extension)


def _settings(inputs: Inputs, wanted: Normalisation) -> Settings:
    inputs.check_floor(wanted.update.min_variance)
    rules = MllrSettings(wanted.form, offset=False, min_frames=wanted.min_frames, prior=wanted.prior)
    return Settings(
        tree=build_tree(inputs.hmms, wanted.classes, whole_states=True),
        transforms=None if wanted.form == "identity" else rules,
        bias_frames=BIAS_FRAMES if wanted.bias else math.inf,
        update=wanted.update.configured(inputs.config),
        beam=wanted.beam,
    )


def save(inputs: Inputs, trained: Trained, folder: str, transform_folder: str | None, binary: bool) -> None:
    """Write the source and the tables to `folder`, and the transforms, all in one step."""
    model = trained.model
    names = [quote_name(environment.name) for environment in model.environments]
    priors = "#hku-environments-1 name prior frames\n"
    for name, environment, frames in zip(names, model.environments, model.frames, strict=True):
        priors += f"{name} {environment.prior:.6e} {frames:.0f}\n"
    pairs = zip(trained.sources, model.assignments, strict=True)
    assignments = "".join(f"{quote_name(source.name)} {names[number]}\n" for source, number in pairs)
    tables = {"environments": priors, "assignments": assignments}
    save_models(
        trained.pinned.hmms,
        folder,
        inputs.binary(binary),
        along_with={os.path.join(folder, name): encode_text(text) for name, text in tables.items()},
        streamed={transform_folder or os.path.join(folder, "transforms"): trained.pinned.files(trained.extension)},
    )
