"""A flat start: every Gaussian gets the mean and variance of all the training data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.batch import Batch
from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.transcript import Label
from hkutools.formats.mmf import format_variance_floor, save_models, saving_settings
from hkutools.formats.mmf.parser import MAX_STATES
from hkutools.formats.mmf.pools import SMALLEST
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.model.kind import Kind
from hkutools.model.parts import LinkedSet, check_growth
from hkutools.model.prune import prune
from hkutools.training.baum_welch.examples import cut
from hkutools.training.editing.models.tying import replace_models
from hkutools.training.estimators.moments import Moments

MAX_EMITTING_STATES = MAX_STATES - 2  # a model file also counts the entry and exit states
SELF_LOOP = 0.6
_DISTANT = 100  # times a value's range


@dataclass(frozen=True)
class ModelDesign:
    """The models to make: the prototype itself, copies of it under `names`, or left-to-right models of `states`."""

    prototype: HmmSet | None = None
    names: Mapping[str, str] = field(default_factory=dict)  # each logical name's physical one
    states: Mapping[str, int] = field(default_factory=dict)  # emitting states by name; under "", of all others
    names_from: str = "the model list"  # what messages call the source of the names


@dataclass(frozen=True)
class FlatStartSettings:
    """What a flat start sets, and from which frames. A whole set of named models always gets the means."""

    update_means: bool = False
    floor_scale: float = 0.0
    min_variance: float = 0.0
    label: str | None = None


class FlatStart(NamedTuple):
    """The flat-start models. A whole set holds its variance floor; a prototype's goes in a file of its own."""

    hmms: HmmSet
    separate_floor: Floats | None
    frames: int


def make_flat_start(
    design: ModelDesign,
    settings: FlatStartSettings,
    corpus: Corpus,
    segments: Sequence[Sequence[Label]],
    config: Config,
) -> FlatStart:
    """Make the models of `design` from all the frames of the corpus, or from those in each utterance's `segments`."""
    prototype, names = design.prototype, design.names
    lengths = state_counts(names, design.states, design.names_from) if design.states else {}
    mean, variance, frames = global_gaussian(corpus, settings.min_variance, segments)

    if prototype is None:
        assert corpus.expected is not None
        hmms = left_to_right(names, lengths, corpus.expected.kind, mean, variance)
        hmms = replace(hmms, input_transform=corpus.reader.input_transform, saving=saving_settings(config))
    elif names:
        hmms = clone_prototype(flatten(prototype, mean, variance), names)
    else:
        hmms = flatten(prototype, mean if settings.update_means else None, variance)
    floor = settings.floor_scale * variance if settings.floor_scale else None
    if names and floor is not None:
        return FlatStart(with_variance_floor(hmms, floor), None, frames)
    return FlatStart(hmms, floor, frames)


def save_flat_start(start: FlatStart, folder: str | None, binary: bool, single_file: str | None) -> None:
    """Write the models, all in `single_file` if it is given, and a separate floor as vFloors."""
    beside = {}
    if start.separate_floor is not None:
        beside[os.path.join(folder or "", "vFloors")] = format_variance_floor(start.separate_floor)
    save_models(start.hmms, folder, binary, single_file=single_file, along_with=beside)


def global_gaussian(
    corpus: Corpus, min_variance: float = 0.0, segments: Sequence[Sequence[Label]] = ()
) -> tuple[Floats, Floats, int]:
    """The mean, variance and number of all frames; or, given each utterance's `segments`, of the frames inside them."""
    origin = _origin(corpus.reader.read(corpus.sources[0]).data)
    total = Moments.zeros(1, len(origin))
    for part in corpus.map_with(_moments, origin, "mean and variance", segments):
        total.add(part)
    count = int(total.occupancy[0])
    if count < 2:
        raise HkuError(f"a variance needs at least 2 frames, but the data has {count}")
    (shift,), (variance,) = total.gaussians()
    variance = np.maximum(variance, min_variance)
    if variance.min() < SMALLEST:
        cause = f"value {variance.argmin() + 1} of the features is the same in all {count} frames"
        raise HkuError(f"{cause}, so it has no variance; check the audio, or set a least variance with -v")
    return origin + shift, variance, count


def _origin(frames: Floats) -> Floats:
    """The point to sum about: zero, except for a value so far from zero that its sums of squares would cancel."""
    values = frames.astype(np.float64)
    distant = np.abs(values[0]) > _DISTANT * np.ptp(values, axis=0)
    return np.where(distant, values[0], 0)


def _moments(origin: Floats, batch: Batch, segments: Sequence[Sequence[Label]]) -> Moments:
    frames = batch.frames
    if segments:
        frames = np.concatenate([frames[:0], *(piece for _, piece in cut(batch, segments))])
    moments = Moments.zeros(1, len(origin))
    moments.add_frames(0, frames - origin)
    return moments


def flatten(hmms: HmmSet, mean: Floats | None, variance: Floats) -> HmmSet:
    """Give the models' Gaussians this variance, and this mean if there is one."""
    flat = hmms.copy()
    used = np.isin(hmms.component_state, [state for hmm in hmms.hmms for state in hmm.states])
    flat.variances[hmms.component_variance[used]] = variance
    if mean is not None:
        flat.means[hmms.component_mean[used]] = mean
    return flat


def left_to_right(
    physical_names: Mapping[str, str], lengths: Mapping[str, int], kind: Kind, mean: Floats, variance: Floats
) -> HmmSet:
    """Models with no skips and one Gaussian a state. `lengths` gives each physical model's emitting states."""
    total = sum(lengths.values())
    check_growth(total)
    hmms, transitions, first = [], [], 0
    for index, (name, length) in enumerate(lengths.items()):
        matrix = np.diag([0, *[SELF_LOOP] * length, 0]) + np.diag([1, *[1 - SELF_LOOP] * length], 1)
        transitions.append(matrix)
        hmms.append(Hmm(name, tuple(range(first, first + length)), index))
        first += length
    numbers = {name: index for index, name in enumerate(lengths)}
    return HmmSet(
        kind=kind.minus("CK"),
        means=np.tile(mean, (total, 1)),
        variances=np.tile(variance, (total, 1)),
        gaussian_mean=np.arange(total),
        gaussian_variance=np.arange(total),
        state_start=np.arange(total + 1),
        component_gaussian=np.arange(total),
        component_weight=np.ones(total),
        transitions=transitions,
        hmms=hmms,
        logical={logical: numbers[name] for logical, name in physical_names.items()},
    )


def state_counts(physical_names: Mapping[str, str], counts: Mapping[str, int], model_list: str) -> dict[str, int]:
    """The number of emitting states of each physical model: that given for any of its names, or else for ""."""
    known = {name: name for name in physical_names.values()} | dict(physical_names)
    for name in counts:
        if name and name not in known:
            raise HkuError(f"--states names {name}, which is not listed{did_you_mean(name, known)}", model_list)
    own = {known[name]: count for name, count in counts.items() if name}
    lengths = {name: own.get(name, counts.get("", 0)) for name in physical_names.values()}
    if unset := [name for name, length in lengths.items() if not length]:
        raise HkuError(f"no number of states was given for {', '.join(unset[:10])}; add --states N", model_list)
    return lengths


def clone_prototype(prototype: HmmSet, physical_names: Mapping[str, str]) -> HmmSet:
    """A copy of the set's one model under each physical name. Its macros stay shared."""
    linked = LinkedSet(prototype)
    replace_models(linked, physical_names, dict.fromkeys(physical_names.values(), linked.physical()[0]))
    return linked.to_set()


def with_variance_floor(hmms: HmmSet, floor: Floats) -> HmmSet:
    """Return the set with `floor` as its varFloor1 macro."""
    macros = [macro for macro in hmms.macros if (macro.type, macro.name) != ("v", "varFloor1")]
    files = hmms.files
    if files and files[0] in hmms.single_files:  # HTK allows no other macro in the file of one model
        files = [hmms.saving.new_file, *files]
    macros.append(Macro("v", "varFloor1", len(hmms.variances), files[0] if files else ""))
    return prune(replace(hmms, variances=np.vstack([hmms.variances, floor]), macros=macros, files=files))
