"""The hypotheses that MCE compares: the reference transcript and its N-best competitors."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.language.distance import edit_distance
from hkutools.search.graph.decoder import NBestSearch
from hkutools.search.graph.hypothesis import Hypothesis


class Candidates(NamedTuple):
    """One utterance's reference and N-best competitors, as chains of models. The reference is first."""

    chains: Ints
    starts: Ints  # (strings + 1,) offsets into `chains`
    language: Floats  # (strings,) scaled LM scores and insertion penalties
    distance: Floats  # (strings,) word errors against the reference
    frames: int


def find_candidates(
    alternatives: NBestSearch, frames: Floats, words: Sequence[str], count: int, ignored: Collection[str]
) -> Candidates | None:
    """Align the transcript `words` and find its `count` best competitors. None if the network has no path for it."""

    def spoken(hypothesis: Hypothesis) -> list[str]:
        return [word.name for word in hypothesis.words if word.name not in ignored]

    best, reference = alternatives.search(frames, count + 1, words)
    if reference is None:
        return None
    truth = spoken(reference)
    competitors = [hypothesis for hypothesis in best if spoken(hypothesis) != truth]
    strings = [reference, *competitors[:count]]
    chains = [string.chain for string in strings]
    return Candidates(
        chains=np.concatenate(chains),
        starts=np.cumsum([0, *map(len, chains)], dtype=np.int64),
        language=np.array([string.language for string in strings]),
        distance=np.array([edit_distance(truth, spoken(string)) for string in strings], np.float64),
        frames=len(frames),
    )
