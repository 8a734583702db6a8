"""Generates phonetic questions for decision trees by clustering the phones (AQ, which HHEd lacks)."""

from collections.abc import Iterator, Sequence

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.model_edits.trees import Patterns
from hkutools.model.parts import LinkedSet, Part
from hkutools.model.triphones import split_triphone, strip_context
from hkutools.training.editing.models.occupancy import Occupancies, log_likelihood, state_gaussians, sums_of

MAX_PHONES = 2000


def make_questions(linked: LinkedSet, occupancies: Occupancies) -> dict[str, Patterns]:
    """Ask of each neighbour whether it is a given phone, and whether it is in a cluster of similar phones.

    The phones are clustered twice for each side: by their middle states, and by the states that touch the
    phone in the centre, which are the last of a left neighbour and the first of a right one.
    """
    models: dict[str, list[Part]] = {}
    for model in linked.physical():
        models.setdefault(strip_context(str(model.name)), []).append(model)
    if len(models) > MAX_PHONES:
        raise HkuError(f"there are {len(models)} phones; the limit is {MAX_PHONES}")
    phones = sorted(models)
    first, middle, last = (
        list(_clusters(phones, np.array([_phone_sums(models[phone], place, occupancies) for phone in phones])))
        for place in (0.0, 0.5, 1.0)
    )
    lefts, rights = set(), set()
    for left, _, right in map(split_triphone, linked.models):
        lefts.add(left)
        rights.add(right)
    lefts, rights = lefts - {""}, rights - {""}
    if not lefts and not rights:
        raise HkuError("no model has a context, as in a-b+c; make the triphones first, with CL")
    return _questions_for_side("left", "{}-*", middle + last, lefts) | _questions_for_side(
        "right", "*+{}", middle + first, rights
    )


def _phone_sums(models: Sequence[Part], place: float, occupancies: Occupancies) -> Floats:
    """The sums for one frame of a phone's state at `place`, which runs from 0 at the first to 1 at the last.

    Every phone counts as one frame. By their true counts, rare phones would be joined first however unlike they are.
    """
    states = [model.children[round(place * (len(model.children) - 2))] for model in models]
    occupancy = occupancies.of(states)
    if not occupancy.any():
        occupancy = np.ones(len(states))
    pooled: Floats = sums_of(occupancy / occupancy.sum(), *state_gaussians(states)).sum(axis=0)
    return pooled


def _clusters(phones: Sequence[str], sums: Floats) -> Iterator[tuple[str, ...]]:
    """Join the two clusters that lose the least likelihood, until two are left. Yields each new cluster."""
    members: dict[int, tuple[str, ...]] = {index: (phone,) for index, phone in enumerate(phones)}
    own = log_likelihood(sums)
    losses = np.array([own[index] + own - log_likelihood(sums[index] + sums) for index in members])
    np.fill_diagonal(losses, np.inf)
    while len(members) > 2:
        kept, absorbed = divmod(int(losses.argmin()), len(phones))
        members[kept] = tuple(sorted(members[kept] + members.pop(absorbed)))
        sums[kept] += sums[absorbed]
        own[kept] = log_likelihood(sums[kept])
        others = [index for index in members if index != kept]
        losses[absorbed] = losses[:, absorbed] = np.inf
        losses[kept, others] = losses[others, kept] = (
            own[kept] + own[others] - log_likelihood(sums[kept] + sums[others])
        )
        yield members[kept]


def _questions_for_side(
    side: str, template: str, clusters: Sequence[tuple[str, ...]], seen: set[str]
) -> dict[str, Patterns]:
    """The questions for one side. Large clusters come first: of questions that tie, they suit unseen contexts best."""
    useful = sorted({cluster for cluster in clusters if seen.intersection(cluster)}, key=lambda c: (-len(c), c))
    named = {f"{side}_class_{number}": cluster for number, cluster in enumerate(useful, 1)}
    named |= {f"{side}_is_{phone}": (phone,) for phone in sorted(seen)}
    return {name: tuple(template.format(phone) for phone in cluster) for name, cluster in named.items()}
