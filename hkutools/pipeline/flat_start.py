"""The stage of hmm-init: models whose every Gaussian has the mean and variance of all the data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hkutools.arrays import Floats
from hkutools.errors import UsageError
from hkutools.formats.mmf import format_variance_floor, save_models, saving_settings
from hkutools.formats.mmf.parser import MAX_STATES
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.prototype import corpus_for
from hkutools.training.baum_welch import flat_start as flat
from hkutools.training.baum_welch.examples import find_segments

MAX_EMITTING_STATES = MAX_STATES - 2  # a model file also counts the entry and exit states


@dataclass(frozen=True)
class Design:
    """The models to make: the prototype itself, copies of it under `names`, or left-to-right models of `states`."""

    prototype: HmmSet | None = None
    names: Mapping[str, str] = field(default_factory=dict)  # each logical name's physical one
    states: Mapping[str, int] = field(default_factory=dict)  # emitting states by name; under "", of all others
    names_from: str = "the model list"  # for messages


@dataclass(frozen=True)
class FlatRules:
    """HCompV's -m, -f, -v and -l. A set made under `Design.names` always gets the means."""

    update_means: bool = False
    floor_scale: float = 0.0
    min_variance: float = 0.0
    label: str | None = None


class FlatStart(NamedTuple):
    """The models. A whole set holds its variance floor; a prototype's goes in a file of its own."""

    hmms: HmmSet
    separate_floor: Floats | None
    frames: int


def flat_start(inputs: Inputs, design: Design, rules: FlatRules) -> FlatStart:
    """Make the models from the inputs' sources, configuration and, with `rules.label`, labels. Nothing is written."""
    prototype, names = design.prototype, design.names
    if (prototype is None) != bool(design.states) or (design.states and not names):
        raise UsageError("give a prototype, or the names of the models with their numbers of states")
    lengths = flat.state_counts(names, design.states, design.names_from) if design.states else {}
    corpus = corpus_for(inputs, prototype)
    segments = find_segments(corpus.sources, inputs.labels, rules.label) if rules.label else []
    mean, variance, frames = flat.global_gaussian(corpus, rules.min_variance, segments)

    if prototype is None:
        assert corpus.expected is not None
        hmms = flat.left_to_right(names, lengths, corpus.expected.kind, mean, variance)
        hmms = replace(hmms, input_transform=corpus.reader.input_transform, saving=saving_settings(inputs.config))
    elif names:
        hmms = flat.clone_prototype(flat.flatten(prototype, mean, variance), names)
    else:
        hmms = flat.flatten(prototype, mean if rules.update_means else None, variance)
    floor = rules.floor_scale * variance if rules.floor_scale else None
    if names and floor is not None:
        return FlatStart(flat.with_variance_floor(hmms, floor), None, frames)
    return FlatStart(hmms, floor, frames)


def save(inputs: Inputs, start: FlatStart, folder: str | None, binary: bool, single_file: str | None) -> None:
    """Write the models, all in `single_file` if it is given, and a separate floor as vFloors."""
    beside = {}
    if start.separate_floor is not None:
        beside[os.path.join(folder or "", "vFloors")] = format_variance_floor(start.separate_floor)
    save_models(start.hmms, folder, inputs.binary(binary), single_file=single_file, along_with=beside)
