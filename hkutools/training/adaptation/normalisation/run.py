"""A whole run of source-normalised training: its settings, its start, its passes and its files."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError, log
from hkutools.formats.lists.script import Source
from hkutools.formats.mmf import save_models
from hkutools.formats.text import encode_text, quote_name
from hkutools.model.hmmset import HmmSet
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.training.adaptation.estimator import MllrSettings
from hkutools.training.adaptation.normalisation.pinning import SOURCE, PinnedSource
from hkutools.training.adaptation.normalisation.seeding import initial_assignments
from hkutools.training.adaptation.normalisation.training import BIAS_FRAMES, PassSettings, SourceModel, train, untrained
from hkutools.training.adaptation.regression_tree import build_tree
from hkutools.training.adaptation.speakers import transform_name
from hkutools.training.baum_welch.statistics import PassLikelihood
from hkutools.training.baum_welch.update import UpdateRules

EXTENSION = "sn"


@dataclass(frozen=True)
class NormalisationSettings:
    """What source-normalised training estimates, and for how long."""

    form: str = "block"  # the structure of the matrices W; with "identity", only the biases are estimated
    classes: int = 8  # the number of regression classes of states
    min_frames: float = 300.0
    prior: float = 0.0
    bias: bool = True
    update: UpdateRules = field(default_factory=UpdateRules)
    beam: Beam = NO_BEAM
    iterations: int = 6
    extension: str | None = EXTENSION  # the extension of the transforms' files


class Environments(NamedTuple):
    """The environments' names, and the utterances in the order in which they are trained on."""

    names: list[str]
    sources: Sequence[Source]
    assignments: Ints  # (utterances,) each one's index in `names`
    seed: int | None = None  # the seed of the k-means that initialises hidden environments; None if they are given

    @classmethod
    def hidden(cls, sources: Sequence[Source], count: int, seed: int) -> Environments:
        """`count` environments, which training is to find."""
        return cls([f"env{number}" for number in range(1, count + 1)], sources, np.zeros(len(sources), np.int64), seed)

    @classmethod
    def given(cls, sources: Sequence[Source], speakers: Sequence[str]) -> Environments:
        """An environment for each speaker, with the utterances sorted by speaker."""
        names, numbers = np.unique(np.array(speakers, object), return_inverse=True)
        return cls(list(names), [sources[u] for u in np.argsort(numbers, kind="stable")], np.sort(numbers))


class NormalisationResult(NamedTuple):
    """The source models, in `pinned.hmms`, and their environments. `model.assignments` goes with `sources`."""

    pinned: PinnedSource
    model: SourceModel
    sources: Sequence[Source]
    extension: str | None


def train_normalised(
    hmms: HmmSet,
    corpus: Corpus,
    chains: Sequence[Ints],
    environments: Environments,
    settings: NormalisationSettings,
    report: Callable[[int, PassLikelihood], None],
) -> NormalisationResult:
    """Train the source models and the environments, and hand each pass's number and likelihood to `report`."""
    names, seed = environments.names, environments.seed
    for name in (transform_name(one, settings.extension) for one in names):
        if name == SOURCE or name.endswith((".base", ".tree")):
            raise HkuError(f"{name} would be taken for a file that all transforms share; give -K another extension")
    each_pass = _pass_settings(hmms, settings)
    model = untrained(hmms, each_pass.tree, names, environments.assignments)
    if seed is not None:
        assignments = initial_assignments(hmms, corpus, chains, settings.beam, len(names), seed)
        model = untrained(hmms, each_pass.tree, names, assignments)
    passes = train(model, corpus, chains, each_pass, settings.iterations, hidden=seed is not None)
    for number, model in enumerate(passes, 1):
        report(number, model.fit)
    if empty := [one.name for one in model.environments if not one.prior]:
        log.warning("%d of the %d environments have no data, such as %s", len(empty), len(names), empty[0])
    pinned = PinnedSource(model, each_pass.tree, recentre="m" in settings.update.flags)
    return NormalisationResult(pinned, model, environments.sources, settings.extension)


def _pass_settings(hmms: HmmSet, settings: NormalisationSettings) -> PassSettings:
    mllr = MllrSettings(settings.form, offset=False, min_frames=settings.min_frames, prior=settings.prior)
    return PassSettings(
        tree=build_tree(hmms, settings.classes, whole_states=True),
        transforms=None if settings.form == "identity" else mllr,
        bias_frames=BIAS_FRAMES if settings.bias else math.inf,
        update=settings.update,
        beam=settings.beam,
    )


def save_normalised(result: NormalisationResult, folder: str, transform_folder: str | None, binary: bool) -> None:
    """Write the source models and two tables to `folder`, and the environments' transforms, all in one step."""
    model = result.model
    names = [quote_name(environment.name) for environment in model.environments]
    priors = "#hku-environments-1 name prior frames\n"
    for name, environment, frames in zip(names, model.environments, model.frames, strict=True):
        priors += f"{name} {environment.prior:.6e} {frames:.0f}\n"
    pairs = zip(result.sources, model.assignments, strict=True)
    assignments = "".join(f"{quote_name(source.name)} {names[number]}\n" for source, number in pairs)
    tables = {"environments": priors, "assignments": assignments}
    save_models(
        result.pinned.hmms,
        folder,
        binary,
        along_with={os.path.join(folder, name): encode_text(text) for name, text in tables.items()},
        streamed={transform_folder or os.path.join(folder, "transforms"): result.pinned.files(result.extension)},
    )
