"""The stage of mllr-adapt and of hmm-reest -u a: a linear transform for each session."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from hkutools.errors import HkuError, UsageError, log
from hkutools.formats.config.reader import Config
from hkutools.formats.mmf import save_models
from hkutools.formats.transforms.xform import format_transform
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.pipeline.pass_alignment import Alignment, Words, prepare
from hkutools.runtime.files import write_bytes
from hkutools.runtime.overwrite_guard import allow_update
from hkutools.training.adaptation import mllr_config
from hkutools.training.adaptation.applying import ResolvedCascade
from hkutools.training.adaptation.cmllr import CmllrEstimator
from hkutools.training.adaptation.estimator import FORMS, MllrSettings
from hkutools.training.adaptation.mllr import MllrEstimator
from hkutools.training.adaptation.mllr_sessions import Adaptation, Outcome, adapt_sessions
from hkutools.training.adaptation.regression_tree import RegressionTree, build_tree
from hkutools.training.adaptation.sessions import file_name
from hkutools.training.adaptation.transforms import TransformFolders
from hkutools.training.baum_welch.statistics import PassLikelihood


class _Defaults(NamedTuple):
    rules: MllrSettings
    classes: int


# Ours, chosen on the digits' dev set. Simpler forms of CMLLR than blocks did more harm than good there.
_DEFAULTS = {
    "CMLLR": _Defaults(MllrSettings("full", min_frames=700, prior=200, kind="CMLLR", simplest="block"), classes=1),
    "MLLRMEAN": _Defaults(MllrSettings("block", min_frames=700, prior=200), classes=8),
}


@dataclass(frozen=True)
class Estimation:
    """What to estimate. Whatever is None comes from the configuration, or else has its default."""

    kind: str | None = None  # CMLLR or MLLRMEAN
    form: str | None = None
    classes: int | None = None
    min_frames: float | None = None
    prior: float | None = None
    variances: bool = False
    iterations: int = 1
    most_utterances: int | None = None  # of each session
    herest: bool = False  # take HERest's defaults, even if the configuration has none of its keys


class Adapting(NamedTuple):
    """The transforms are estimated as `outcomes` is read, so that they need not all be in memory."""

    tree: RegressionTree
    class_files: dict[str, bytes]  # by name, if the tree was built here
    parents: TransformFolders
    outcomes: Iterator[Outcome]


class Output(NamedTuple):
    """HERest's -K, -B and -z."""

    folder: str | None = None
    extension: str | None = None
    binary: bool = False
    one_file: str | None = None  # the name of a file for all the transforms


class Summary(NamedTuple):
    """How all the speech fitted in the last pass, and how many sessions got each form, or "no" form."""

    fit: PassLikelihood
    forms: Counter[str]


def adapt(inputs: Inputs, alignment: Alignment, estimation: Estimation, words: Words | None = None) -> Adapting:
    """Check the inputs, and set the estimation up. Without `words`, the transcripts are of models."""
    corpus, aligner, utterances = prepare(inputs, alignment, words)
    names = alignment.transforms.sessions.of(corpus.sources)
    herest = estimation.herest or mllr_config.follows_herest(inputs.config)
    rules = _rules(inputs, estimation, herest)
    tree = None
    if herest and estimation.classes is None:
        tree = mllr_config.configured_tree(inputs.config, rules.kind, aligner.inputs)
    elif alignment.transforms.folders and not (alignment.transforms.aligning or alignment.transforms.parent_folder):
        raise UsageError("-J needs -a, or classes named by BASECLASS or REGTREE in the configuration")
    if inputs.config.flag("SAVESPKRMODELS", False):
        parents = {one.parent for one in utterances if one.parent is not None}
        if rules.kind != "MLLRMEAN" or any(aligner.parents.effect(name).moves_features for name in parents):
            raise HkuError("SAVESPKRMODELS needs MLLRMEAN, as models cannot hold a transform of features; remove it")
    class_files = {}
    if tree is None:
        tree = build_tree(inputs.hmms, estimation.classes or _default_classes(inputs.config, rules.kind, herest))
        class_files = tree.files(inputs.hmms)
    estimator = (MllrEstimator if rules.kind == "MLLRMEAN" else CmllrEstimator)(inputs.hmms, tree, rules)
    job = Adaptation(aligner, estimator, estimation.iterations)
    outcomes = adapt_sessions(job, corpus, names, utterances, estimation.most_utterances)
    return Adapting(tree, class_files, aligner.parents, outcomes)


def _rules(inputs: Inputs, estimation: Estimation, herest: bool) -> MllrSettings:
    config = inputs.config
    variances = estimation.variances or config.flag("MLLRDIAGCOV", False)
    chosen = {name: getattr(estimation, name) for name in ("form", "min_frames", "prior")}
    chosen = {name: value for name, value in chosen.items() if value is not None}
    if herest:
        kind = estimation.kind or mllr_config.configured_kind(config)
        rules = mllr_config.configured_rules(config, kind, inputs.hmms.size)
    else:
        # These settings described a transform of the means before there was any other kind, and still do.
        of_means = chosen or variances or estimation.classes
        rules = _DEFAULTS[estimation.kind or ("MLLRMEAN" if of_means else "CMLLR")].rules
        rules = replace(rules, sweeps=mllr_config.configured_sweeps(config))
    rules = replace(rules, variances=variances, **chosen)
    if rules.variances and rules.kind != "MLLRMEAN":
        raise UsageError(f"{rules.kind} adapts the variances itself; leave out --variances and MLLRDIAGCOV")
    if rules.form == "bias" and not rules.offset:
        raise UsageError("--form bias with USEBIAS = F leaves nothing to estimate")
    return rules


def _default_classes(config: Config, kind: str, herest: bool) -> int:
    if herest:
        return _DEFAULTS["MLLRMEAN"].classes if mllr_config.wants_tree(config, kind) else 1
    return _DEFAULTS[kind].classes


def save(inputs: Inputs, adapting: Adapting, output: Output) -> Summary:
    """Estimate and write each transform. Nothing is written until some utterance has had a path."""
    config, folder = inputs.config, output.folder or ""
    one_file = output.one_file or (None if config.flag("KEEPXFORMDISTINCT", True) else "TMF")
    byte_order = config.write_order if output.binary or config.flag("SAVEBINARY", False, "HMODEL") else None
    summary = Summary(PassLikelihood(), Counter())
    waiting, together = dict(adapting.class_files), []
    for outcome in adapting.outcomes:
        name = _checked_name(adapting, outcome, output.extension)
        summary.fit.add(outcome.fit.of_raw_features(inputs.hmms))
        summary.forms[min(outcome.forms, key=FORMS.index, default="no")] += 1
        log.debug("%s: %d frames, %s", name, outcome.fit.frames, " ".join(outcome.forms) or "no transform")
        data = format_transform(name, outcome.transform, byte_order)
        if one_file:
            together.append(data)
        else:
            waiting[name] = data
        if summary.fit.frames:
            for path in list(waiting):
                _write_transform(os.path.join(folder, path), waiting.pop(path))
            if config.flag("SAVESPKRMODELS", False):
                save_models(_session_models(adapting, outcome, name), folder or ".", byte_order is not None, name)
    summary.fit.report_skipped()
    if one_file:
        path = os.path.join(folder, os.path.basename(one_file)) if folder else one_file
        _write_transform(path, b"".join(together))
    return summary


def _write_transform(path: str, data: bytes) -> None:
    allow_update(path, "transforms")
    write_bytes(path, data, durable=True)


def _checked_name(adapting: Adapting, outcome: Outcome, extension: str | None) -> str:
    name = file_name(outcome.session, extension)
    if name == adapting.tree.base or name in adapting.class_files:
        raise HkuError(f"{name} would name both a transform and its classes; give -K another extension")
    if name == outcome.transform.steps()[0].parent:
        raise HkuError(f"{name} would name both a transform and its parent; give -K another extension than -E")
    return name


def _session_models(adapting: Adapting, outcome: Outcome, name: str) -> HmmSet:
    """The set adapted to one session, with the transform's name as the extension of its files."""
    hmms = adapting.parents.hmms
    effect = ResolvedCascade.of(
        hmms, [*outcome.parents, *((step, adapting.tree.classes) for step in outcome.transform.steps())]
    )
    files = {path: f"{os.path.splitext(path)[0]}.{name}" for path in hmms.files}
    return replace(
        effect.absorbed(hmms),
        macros=[replace(macro, file=files[macro.file]) for macro in hmms.macros],
        files=list(files.values()),
        single_files=[files[path] for path in hmms.single_files],
    )
