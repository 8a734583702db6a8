"""Rounds models and mappings to the precision of their text files.

The commands hand their results on in files. The API rounds in the same way after each step, so that a program gets
exactly the commands' numbers, even after MCE training, which magnifies a difference in the last digit.
"""

from dataclasses import replace

import numpy as np

from hkutools.api.arguments import require_type
from hkutools.arrays import Floats
from hkutools.formats.mmf.numbers import format_text_rows
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet
from hkutools.training.mapping.model import Environments, Mapping


class MappingBase:
    """The part of the public `Mapping` that `Models` needs. It is here so that the two need not import each other."""

    _mapping: Mapping  # rounded, for the next step
    _unrounded: Mapping  # the full-precision result, which is what gets written

    def _take(self, result: Mapping) -> None:
        """Keep a step's result to write, and round it for the next step. Neither is ever changed in place."""
        self._unrounded = result
        self._mapping = stored_mapping(result)


def require_mapping(mapping: object) -> None:
    """Stop unless the argument is a `Mapping` or None."""
    require_type(MappingBase | None, "a Mapping; load a file with Mapping(path)", mapping=mapping)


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
