"""The stage of env-cluster: it finds environment classes, and writes them as a mapping with zero biases."""

from collections.abc import Sequence

import numpy as np

from hkutools.formats.text import quote_name, write_text
from hkutools.pipeline.inputs import Inputs
from hkutools.training.mapping.clustering import Clustering, cluster
from hkutools.training.mapping.file import write_mapping
from hkutools.training.mapping.settings import ROUNDS


def find_classes(
    inputs: Inputs,
    classes: int | Sequence[str],
    components: int,
    seed: int,
    rounds: int | None = None,
    by_noise: bool = False,
) -> Clustering:
    """Find a number of `classes`, or make one for each name if `classes` gives each utterance's condition."""
    if rounds is None:
        rounds = 0 if by_noise else ROUNDS  # the GMMs that move utterances also see the speaker
    wanted = classes if isinstance(classes, int) else np.unique(classes, return_inverse=True)[1]
    return cluster(inputs.corpus(), wanted, components, rounds, seed, by_noise)


def save(inputs: Inputs, found: Clustering, mapping_file: str, assignments_file: str | None) -> None:
    """Write the mapping, and each utterance's class if `assignments_file` is given."""
    write_mapping(mapping_file, found.mapping)
    if assignments_file:
        pairs = zip(inputs.sources, found.labels, strict=True)
        write_text(assignments_file, "".join(f"{quote_name(source.name)} env{label + 1}\n" for source, label in pairs))
