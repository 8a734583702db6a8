"""Parameters rounded as their text files would hold them.

The commands hand their results on in files. Rounding likewise after each step gives a program the
very numbers of the commands, even after MCE, which magnifies a difference in the last digit.
"""

from dataclasses import replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.formats.mmf.numbers import format_text_rows
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.training.mapping.model import Environments, Mapping


def stored_models(hmms: HmmSet) -> HmmSet:
    """The set as it would be after writing and reading it."""
    return replace(
        hmms,
        means=_rounded(hmms.means),
        variances=_rounded(hmms.variances),
        component_weight=np.where(hmms.component_weight > MIN_WEIGHT, _rounded(hmms.component_weight), 0.0),
        transitions=[np.char.mod("%e", matrix).astype(float) for matrix in hmms.transitions],
    )


def stored_mapping(mapping: Mapping) -> Mapping:
    """The mapping as it would be after writing and reading it."""
    old = mapping.environments
    classes = Environments(old.start, _rounded(old.weights), _rounded(old.means), _rounded(old.variances))
    matrices = None if mapping.matrices is None else _rounded(mapping.matrices)
    return replace(mapping, environments=classes, biases=_rounded(mapping.biases), matrices=matrices)


def _rounded(values: Floats) -> Floats:
    text = b"".join(format_text_rows(values.reshape(len(values), -1)))
    return np.array(text.split(), float).reshape(values.shape)
