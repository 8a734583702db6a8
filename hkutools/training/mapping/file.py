"""The mapping file: an MMF in which classes are one-state HMMs and biases are mean macros.

Version 2 adds each row of each class's matrix as a mean macro. A mapping with no matrices is written as version 1.
"""

import re

import numpy as np

from hkutools.arrays import Floats
from hkutools.data.batch import check_magnitudes
from hkutools.errors import HkuError
from hkutools.formats.mmf import format_mmf, parse_mmf
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.runtime.journal import read_consistent, write_together
from hkutools.training.mapping.model import LARGEST_ENTRY, Environments, Mapping

BIASES_VERSION, MATRICES_VERSION = 1, 2


def write_mapping(path: str, mapping: Mapping) -> None:
    """Write a mapping file, atomically."""
    write_together({path: format_mapping(mapping)})


def format_mapping(mapping: Mapping) -> bytes:
    """Format the mapping as an MMF: a model for each class, and a ~u macro for each bias and each row of a matrix."""
    path = mapping.path
    classes, count = mapping.environments, len(mapping.biases)
    names = [f"env{e + 1}" for e in range(len(classes))]
    vector_names = [
        f"{name}.bias{k + 1}" for name, n in zip(names, np.diff(classes.start), strict=True) for k in range(n)
    ]
    vectors, version = [mapping.biases], BIASES_VERSION
    if mapping.matrices is not None:
        if problem := _matrix_problem(names, mapping.matrices):
            raise HkuError(f"{problem}, so nothing was written; lower --matrix-rate", path)
        vector_names += [row for name in names for row in _row_names(name, mapping.size)]
        vectors, version = [mapping.biases, *mapping.matrices], MATRICES_VERSION
    macros = [Macro("u", name, count + row, path) for row, name in enumerate(vector_names)]
    hmms = HmmSet(
        kind=mapping.kind,
        means=np.concatenate([classes.means, *vectors]),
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
        set_id=f"hku-mapping-{version}-{'soft' if mapping.soft else 'hard'}",
    )
    return format_mmf(hmms)


def read_mapping(path: str) -> Mapping:
    """Read a mapping. An MMF that is none, or is of a later version, is refused."""
    hmms = check_magnitudes(parse_mmf(read_consistent(path, "mapping"), path))
    identity = re.fullmatch(r"hku-mapping-(\d{1,9})-(\w+)", hmms.set_id or "")
    if not identity:
        raise HkuError("not a mapping, as its <HMMSETID> is not like hku-mapping-1-soft; use env-cluster's", path)
    if int(identity[1]) not in (BIASES_VERSION, MATRICES_VERSION) or identity[2] not in ("soft", "hard"):
        raise HkuError(f"this release cannot read the format {hmms.set_id}; upgrade hkutools", path)
    if not hmms.hmms:
        raise HkuError("the mapping has no classes; the file may be cut short, so make it again", path)
    rows = {macro.name: macro.index for macro in hmms.macros if macro.type == "u"}
    components: list[int] = []
    biases, start = [], [0]
    # HHEd saves models in an order of its own.
    models = sorted(hmms.hmms, key=lambda hmm: (len(hmm.name), hmm.name))
    for hmm in models:
        if len(hmm.states) != 1:
            raise HkuError(f"class {hmm.name} has {len(hmm.states)} emitting states; it must have one", path)
        owned = range(hmms.state_start[hmm.states[0]], hmms.state_start[hmm.states[0] + 1])
        for k in range(1, len(owned) + 1):
            if f"{hmm.name}.bias{k}" not in rows:
                raise HkuError(f'~u "{hmm.name}.bias{k}" is missing; every component needs a bias', path)
            biases.append(rows.pop(f"{hmm.name}.bias{k}"))
        components += owned
        start.append(len(components))
    matrices = None
    if int(identity[1]) == MATRICES_VERSION:
        matrices = _take_matrices([hmm.name for hmm in models], rows, hmms.means, path)
    if stray := [name for name in rows if ".bias" in name or ".row" in name]:
        raise HkuError(f'~u "{stray[0]}" belongs to no class; the file may be cut short, so make it again', path)
    classes = Environments(
        np.array(start),
        hmms.component_weight[components],
        hmms.means[hmms.component_mean[components]],
        hmms.variances[hmms.component_variance[components]],
    )
    return Mapping(hmms.kind, classes, hmms.means[biases], identity[2] == "soft", path, matrices=matrices)


def _row_names(class_name: str, size: int) -> list[str]:
    return [f"{class_name}.row{row}" for row in range(1, size + 1)]


def _take_matrices(names: list[str], rows: dict[str, int], vectors: Floats, path: str) -> Floats:
    """Assemble the matrices (classes, size, size), and remove their macros from `rows`, which indexes `vectors`."""
    size = vectors.shape[1]
    wanted = [row for name in names for row in _row_names(name, size)]
    if missing := [row for row in wanted if row not in rows]:
        raise HkuError(f'~u "{missing[0]}" is missing; in version 2, every class needs a whole matrix', path)
    matrices = vectors[[rows.pop(row) for row in wanted]].reshape(len(names), size, size)
    if problem := _matrix_problem(names, matrices):
        raise HkuError(f"{problem}; estimate the mapping again", path)
    return matrices


def _matrix_problem(names: list[str], matrices: Floats) -> str | None:
    for name, matrix in zip(names, matrices, strict=True):
        if not np.abs(matrix).max() <= LARGEST_ENTRY:
            return f"the matrix of {name} has a value beyond the limit of {LARGEST_ENTRY:g}"
        if np.linalg.slogdet(matrix)[0] == 0:
            return f"the matrix of {name} is singular"
    return None
