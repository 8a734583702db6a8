"""The word strings that MCE weighs against each other: the reference and its N best rivals."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.corpus.batch import Batch
from hkutools.search.decoder import Alternatives
from hkutools.search.hypothesis import Hypothesis


class Candidates(NamedTuple):
    """One utterance's strings as chains of models; the first is the reference."""

    chains: Ints
    starts: Ints  # (strings + 1,) offsets into `chains`
    language: Floats  # (strings,) grammar scores and penalties
    distance: Floats  # (strings,) word errors against the reference
    frames: int


def contests(
    alternatives: Alternatives, batch: Batch, transcripts: Sequence[Sequence[str]], count: int, ignored: Collection[str]
) -> list[Candidates | None]:
    """For each transcript; None where the network has no path for it."""
    found: list[Candidates | None] = []
    for frames, words in zip(batch.utterances(), transcripts, strict=True):
        best, reference = alternatives.search(frames, count + 1, words)
        found.append(None if reference is None else _contest(reference, best, count, ignored, len(frames)))
    return found


def _contest(
    reference: Hypothesis, best: Sequence[Hypothesis], count: int, ignored: Collection[str], frames: int
) -> Candidates:
    def spoken(hypothesis: Hypothesis) -> list[str]:
        return [word.name for word in hypothesis.words if word.name not in ignored]

    truth = spoken(reference)
    strings = [reference, *[rival for rival in best if spoken(rival) != truth][:count]]
    chains = [string.chain for string in strings]
    return Candidates(
        np.concatenate(chains),
        np.cumsum([0, *map(len, chains)], dtype=np.int64),
        np.array([string.language for string in strings]),
        np.array([_edit_distance(truth, spoken(string)) for string in strings], np.float64),
        frames,
    )


def _edit_distance(a: Sequence[str], b: Sequence[str]) -> int:
    row = list(range(len(b) + 1))
    for i, word in enumerate(a, 1):
        diagonal, row[0] = row[0], i
        for j, other in enumerate(b, 1):
            diagonal, row[j] = row[j], min(row[j] + 1, row[j - 1] + 1, diagonal + (word != other))
    return row[-1]
