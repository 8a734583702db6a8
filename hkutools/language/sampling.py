"""Random walks through a word network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.grammar.network import WordNetwork
from hkutools.runtime.compiled.jit import kernel

MAX_STEPS = 5_000_000  # in one sentence
_BATCH = 2**16  # steps


class Walks(NamedTuple):
    """Complete random walks, concatenated. Each goes from the network's start node to its end node."""

    nodes: Ints
    stops: Ints  # (walks,): where each ends in `nodes`
    cost: float  # minus the sum of the log probabilities of the choices made


class _Choices(NamedTuple):
    """The network's arcs grouped by source, with an extra arc from the end node back to the start."""

    first: Ints  # (nodes + 1,)
    target: Ints  # (arcs,)
    weight: Floats  # (arcs,): relative to the greatest of its group
    cost: Floats  # (arcs,)


def random_walks(network: WordNetwork, count: int, random: np.random.Generator) -> Iterator[Walks]:
    """Yield `count` walks in batches. Each step draws an arc in proportion to the probability that its score gives."""
    choices = _choices(network)
    cumulative = np.cumsum(choices.weight)
    node = network.end
    unfinished: list[Ints] = []
    while count:
        arcs = _walk(choices.first, choices.target, cumulative, node, random.random(_BATCH))
        node = int(choices.target[arcs[-1]])
        stops = np.flatnonzero(choices.target[arcs] == network.end)[:count] + 1
        if len(stops):
            taken = np.concatenate([*unfinished, arcs[: stops[-1]]])
            yield Walks(choices.target[taken], stops + len(taken) - stops[-1], float(choices.cost[taken].sum()))
            count -= len(stops)
            unfinished = [arcs[stops[-1] :]]
        elif len(unfinished) * _BATCH < MAX_STEPS:
            unfinished.append(arcs)
        else:
            problem = f"a sentence has not ended after {MAX_STEPS:,} steps, in a loop through node {node}"
            raise HkuError(f"{problem}; give the loop a likelier way out", network.path or None)


def _choices(network: WordNetwork) -> _Choices:
    source, target, score = network.arc_arrays()
    source = np.append(source, network.end)
    order = np.argsort(source, kind="stable")
    source = source[order]
    score = np.append(score, 0.0)[order]
    degree = np.bincount(source, minlength=len(network.words))
    if not degree.all():
        raise HkuError(f"every arc from node {degree.argmin()} has a probability of 0", network.path or None)
    first = np.append(0, np.cumsum(degree))
    # As in HSGen, a score counts as it stands even if its node's do not add up to 1, and a lone arc costs nothing.
    is_scored = (np.bincount(source, score) != 0) & (degree > 1)
    return _Choices(
        first=first,
        target=np.append(target, network.start)[order],
        weight=np.exp(score - np.maximum.reduceat(score, first[:-1])[source]),
        cost=np.where(is_scored[source], -score, np.log(degree)[source]),
    )


@kernel
def _walk(first: Ints, target: Ints, cumulative: Floats, node: int, uniforms: Floats) -> Ints:
    """The arcs (steps,) that `uniforms` (steps,) choose from `node` on. `cumulative` (arcs,) sums the weights."""
    arcs = np.empty(len(uniforms), np.int64)
    for step, uniform in enumerate(uniforms):
        low = first[node]
        high = first[node + 1] - 1
        before = cumulative[low - 1] if low else 0.0
        point = before + uniform * (cumulative[high] - before)
        while low < high:
            middle = (low + high) // 2
            if cumulative[middle] > point:
                high = middle
            else:
                low = middle + 1
        arcs[step] = low
        node = target[low]
    return arcs
