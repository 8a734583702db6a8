"""A table that summarises the utterances in each environment class."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from hkutools.formats.lists.script import Source
from hkutools.formats.native.metrics import ClassMetrics
from hkutools.training.mapping.clustering import Clustering


def describe_classes(
    found: Clustering, sources: Sequence[Source], conditions: Sequence[str] | None
) -> Iterator[ClassMetrics]:
    """Yield a row for each class: its commonest conditions if they are known, and otherwise some of its utterances."""
    for environment, size in enumerate(np.diff(found.mapping.environments.start)):
        members = np.flatnonzero(found.labels == environment)
        if conditions is None:
            holds = [os.path.basename(sources[u].name) for u in members[:: max(1, len(members) // 3)][:3]]
        else:
            common = Counter(conditions[u] for u in members.tolist()).most_common(5)
            holds = [
                f"{name} {n / len(members):.0%}" for name, n in common if 20 * n >= len(members) or n == common[0][1]
            ]
        frames = found.lengths[members].sum()
        yield ClassMetrics(f"env{environment + 1}", len(members), int(frames), int(size), ", ".join(holds))


def format_classes(classes: Sequence[ClassMetrics]) -> Iterator[str]:
    """Yield the lines of the table of classes."""
    yield "class  utterances    frames  components  holds"
    for name, utterances, frames, components, holds in classes:
        yield f"{name:6} {utterances:10d} {frames:9d} {components:11d}  {holds}"
