"""The mapping file: an MMF in which classes are one-state HMMs and biases are mean macros."""

from __future__ import annotations

import re

import numpy as np

from hkutools.corpus.batch import check_magnitudes
from hkutools.errors import HkuError
from hkutools.formats.mmf import format_mmf, parse_mmf
from hkutools.formats.mmf.journal import read_consistent, write_together
from hkutools.mapping.model import Environments, Mapping
from hkutools.model.hmmset import Hmm, HmmSet, Macro

VERSION = 1


def write_mapping(path: str, mapping: Mapping) -> None:
    """Replace the file in one step."""
    write_together({path: format_mapping(mapping)})


def format_mapping(mapping: Mapping) -> bytes:
    """The mapping as an MMF: a model for each class, and a ~u macro for each bias."""
    path = mapping.path
    classes, count = mapping.environments, len(mapping.biases)
    names = [f"env{e + 1}" for e in range(len(classes))]
    bias_names = [
        f"{name}.bias{k + 1}" for name, n in zip(names, np.diff(classes.start), strict=True) for k in range(n)
    ]
    macros = [Macro("u", name, count + row, path) for row, name in enumerate(bias_names)]
    hmms = HmmSet(
        kind=mapping.kind,
        means=np.concatenate([classes.means, mapping.biases]),
        variances=classes.variances,
        gaussian_mean=np.arange(count),
        gaussian_variance=np.arange(count),
        state_start=classes.start,
        component_gaussian=np.arange(count),
        component_weight=classes.weights,
        transitions=[np.array([[0, 1, 0], [0, 0.99, 0.01], [0, 0, 0]]) for _ in names],
        hmms=[Hmm(name, (e,), e) for e, name in enumerate(names)],
        logical={name: e for e, name in enumerate(names)},
        macros=macros + [Macro("h", name, e, path) for e, name in enumerate(names)],
        files=[path],
        set_id=f"hku-mapping-{VERSION}-{'soft' if mapping.soft else 'hard'}",
    )
    return format_mmf(hmms)


def read_mapping(path: str) -> Mapping:
    """Read a mapping. An MMF that is none, or is of a later version, is refused."""
    hmms = check_magnitudes(parse_mmf(read_consistent(path), path))
    identity = re.fullmatch(r"hku-mapping-(\d{1,9})-(\w+)", hmms.set_id or "")
    if not identity:
        raise HkuError("not a mapping, as its <HMMSETID> is not hku-mapping-1-soft or -hard; use env-cluster's", path)
    if int(identity[1]) != VERSION or identity[2] not in ("soft", "hard"):
        raise HkuError(f"this release cannot read the format {hmms.set_id}; upgrade hkutools", path)
    if not hmms.hmms:
        raise HkuError("the mapping has no classes; the file may be cut short, so make it again", path)
    rows = {macro.name: macro.index for macro in hmms.macros if macro.type == "u"}
    components: list[int] = []
    biases, start = [], [0]
    # HHEd saves models in an order of its own.
    for hmm in sorted(hmms.hmms, key=lambda hmm: (len(hmm.name), hmm.name)):
        if len(hmm.states) != 1:
            raise HkuError(f"class {hmm.name} has {len(hmm.states)} emitting states; it must have one", path)
        owned = range(hmms.state_start[hmm.states[0]], hmms.state_start[hmm.states[0] + 1])
        for k in range(1, len(owned) + 1):
            if f"{hmm.name}.bias{k}" not in rows:
                raise HkuError(f'~u "{hmm.name}.bias{k}" is missing; every component needs a bias', path)
            biases.append(rows.pop(f"{hmm.name}.bias{k}"))
        components += owned
        start.append(len(components))
    if stray := [name for name in rows if ".bias" in name]:
        raise HkuError(f'~u "{stray[0]}" belongs to no class; the file may be cut short, so make it again', path)
    classes = Environments(
        np.array(start),
        hmms.component_weight[components],
        hmms.means[hmms.component_mean[components]],
        hmms.variances[hmms.component_variance[components]],
    )
    return Mapping(hmms.kind, classes, hmms.means[biases], identity[2] == "soft", path)
