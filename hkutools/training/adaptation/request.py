"""Turns a user's request for CMLLR or MLLR transforms into an estimator with its regression classes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from hkutools.errors import UsageError
from hkutools.formats.config.reader import Config
from hkutools.training.adaptation import mllr_config
from hkutools.training.adaptation.cmllr import CmllrEstimator
from hkutools.training.adaptation.estimator import MllrSettings, TransformEstimator
from hkutools.training.adaptation.mllr import MllrEstimator
from hkutools.training.adaptation.regression_tree import build_tree
from hkutools.training.adaptation.transforms import TransformFolders


class _Defaults(NamedTuple):
    settings: MllrSettings
    classes: int


# Chosen on the digits' dev set, where CMLLR with less than block-diagonal matrices did more harm than good.
_DEFAULTS = {
    "CMLLR": _Defaults(MllrSettings("full", min_frames=700, prior=200, kind="CMLLR", simplest="block"), classes=1),
    "MLLRMEAN": _Defaults(MllrSettings("block", min_frames=700, prior=200), classes=8),
}


@dataclass(frozen=True)
class TransformRequest:
    """Which transforms to estimate. A field that is None comes from the configuration, or else has its default."""

    kind: str | None = None  # CMLLR or MLLRMEAN
    form: str | None = None  # full, block, diagonal or bias
    classes: int | None = None  # the number of leaves of the regression class tree
    min_frames: float | None = None
    prior: float | None = None
    variances: bool = False
    iterations: int = 1
    max_utterances: int | None = None  # the most utterances that are used of each speaker
    herest: bool = False  # take HERest's defaults, even if the configuration has none of its keys


def make_estimator(
    request: TransformRequest, config: Config, folders: TransformFolders, reads_transforms: bool
) -> tuple[TransformEstimator, dict[str, bytes]]:
    """The estimator for the models of `folders`, and the files of its regression classes if they were built here.

    `reads_transforms` says whether the folders serve for input or parent transforms, besides any classes.
    """
    hmms = folders.hmms
    herest = request.herest or mllr_config.follows_herest(config)
    settings = _settings(request, config, hmms.size, herest)
    tree, class_files = None, {}
    if herest and request.classes is None:
        tree = mllr_config.configured_tree(config, settings.kind, folders)
    elif folders.folders and not reads_transforms:
        raise UsageError("-J needs -a, or classes named by BASECLASS or REGTREE in the configuration")
    if tree is None:
        tree = build_tree(hmms, request.classes or _default_classes(config, settings.kind, herest))
        class_files = tree.files(hmms)
    return (MllrEstimator if settings.kind == "MLLRMEAN" else CmllrEstimator)(hmms, tree, settings), class_files


def _settings(request: TransformRequest, config: Config, size: int, herest: bool) -> MllrSettings:
    variances = request.variances or config.flag("MLLRDIAGCOV", False)
    if herest:
        settings = mllr_config.configured_settings(config, request.kind or mllr_config.configured_kind(config), size)
    else:
        # These fields described MLLR of the means before there was any other kind, and still imply it.
        given = any(value is not None for value in (request.form, request.min_frames, request.prior))
        kind = request.kind or ("MLLRMEAN" if given or variances or request.classes else "CMLLR")
        settings = replace(_DEFAULTS[kind].settings, sweeps=mllr_config.configured_sweeps(config))
    settings = replace(
        settings,
        variances=variances,
        form=request.form or settings.form,
        min_frames=settings.min_frames if request.min_frames is None else request.min_frames,
        prior=settings.prior if request.prior is None else request.prior,
    )
    if settings.variances and settings.kind != "MLLRMEAN":
        raise UsageError(f"{settings.kind} adapts the variances itself; leave out --variances and MLLRDIAGCOV")
    if settings.form == "bias" and not settings.offset:
        raise UsageError("--form bias with USEBIAS = F leaves nothing to estimate")
    return settings


def _default_classes(config: Config, kind: str, herest: bool) -> int:
    if herest:
        return _DEFAULTS["MLLRMEAN"].classes if mllr_config.wants_tree(config, kind) else 1
    return _DEFAULTS[kind].classes
