"""Writes speaker transforms as they are estimated, with their regression classes and any adapted models."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from hkutools.errors import HkuError, log
from hkutools.formats.config.reader import Config
from hkutools.formats.mmf import save_models
from hkutools.formats.transforms.xform import format_transform
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import write_bytes
from hkutools.runtime.overwrite_guard import allow_update
from hkutools.training.adaptation.applying import ResolvedCascade
from hkutools.training.adaptation.estimator import FORMS
from hkutools.training.adaptation.per_speaker import SpeakerTransform
from hkutools.training.adaptation.regression_tree import RegressionTree
from hkutools.training.adaptation.speakers import transform_name
from hkutools.training.adaptation.transforms import TransformFolders
from hkutools.training.baum_welch.statistics import PassLikelihood


class SpeakerTransforms(NamedTuple):
    """Every speaker's transform. Each is estimated as `speakers` is read, so that they need not all be in memory."""

    hmms: HmmSet
    tree: RegressionTree
    class_files: dict[str, bytes]  # the tree's files by name, unless it was read from files
    speakers: Iterator[SpeakerTransform]


class TransformOutput(NamedTuple):
    """Where transforms are saved, and in which form."""

    folder: str | None = None
    extension: str | None = None
    binary: bool = False
    one_file: str | None = None  # the name of a file for all the transforms


class AdaptationSummary(NamedTuple):
    """The likelihood of the last pass, and how many speakers got each form of transform ("no" counts the rest)."""

    likelihood: PassLikelihood
    forms: Counter[str]


def check_speaker_models(config: Config, kind: str, parents: TransformFolders, speakers: Iterable[str]) -> None:
    """Refuse SAVESPKRMODELS if the new transforms, or the parents of `speakers`, act on the features."""
    if config.flag("SAVESPKRMODELS", False) and (
        kind != "MLLRMEAN" or any(parents.resolved(speaker).moves_features for speaker in speakers)
    ):
        raise HkuError("SAVESPKRMODELS needs MLLRMEAN, as models cannot hold a transform of features; remove it")


def save_transforms(transforms: SpeakerTransforms, output: TransformOutput, config: Config) -> AdaptationSummary:
    """Estimate and write each speaker's transform. Nothing is written until some utterance has been aligned."""
    folder = output.folder or ""
    one_file = output.one_file or (None if config.flag("KEEPXFORMDISTINCT", True) else "TMF")
    byte_order = config.write_order if output.binary or config.flag("SAVEBINARY", False, "HMODEL") else None
    summary = AdaptationSummary(PassLikelihood(), Counter())
    unwritten, together = dict(transforms.class_files), []
    for speaker in transforms.speakers:
        name = _checked_name(transforms, speaker, output.extension)
        summary.likelihood.add(speaker.likelihood.of_raw_features(transforms.hmms))
        summary.forms[min(speaker.forms, key=FORMS.index, default="no")] += 1
        log.debug("%s: %d frames, %s", name, speaker.likelihood.frames, " ".join(speaker.forms) or "no transform")
        data = format_transform(name, speaker.transform, byte_order)
        if one_file:
            together.append(data)
        else:
            unwritten[name] = data
        if summary.likelihood.frames:
            for path in list(unwritten):
                _write(os.path.join(folder, path), unwritten.pop(path))
            if config.flag("SAVESPKRMODELS", False):
                save_models(_speaker_models(transforms, speaker, name), folder or ".", byte_order is not None, name)
    summary.likelihood.report_skipped()
    if one_file:
        _write(os.path.join(folder, os.path.basename(one_file)) if folder else one_file, b"".join(together))
    return summary


def _write(path: str, data: bytes) -> None:
    allow_update(path, "transforms")  # as in HERest, a transform may replace the one that it was aligned with
    write_bytes(path, data, durable=True)


def _checked_name(transforms: SpeakerTransforms, speaker: SpeakerTransform, extension: str | None) -> str:
    name = transform_name(speaker.name, extension)
    if name == transforms.tree.base or name in transforms.class_files:
        raise HkuError(f"{name} would name both a transform and its classes; give -K another extension")
    if name == speaker.transform.steps()[0].parent:
        raise HkuError(f"{name} would name both a transform and its parent; give -K another extension than -E")
    return name


def _speaker_models(transforms: SpeakerTransforms, speaker: SpeakerTransform, name: str) -> HmmSet:
    """The models adapted to one speaker, with the transform's name as the extension of their files."""
    hmms, classes = transforms.hmms, transforms.tree.classes
    cascade = ResolvedCascade.of(hmms, [*speaker.parents, *((step, classes) for step in speaker.transform.steps())])
    files = {path: f"{os.path.splitext(path)[0]}.{name}" for path in hmms.files}
    return replace(
        cascade.absorbed(hmms),
        macros=[replace(macro, file=files[macro.file]) for macro in hmms.macros],
        files=list(files.values()),
        single_files=[files[path] for path in hmms.single_files],
    )
