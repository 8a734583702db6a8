"""Ties and unties parameters (HHEd's TI, MM and UT), and clones and compacts whole models (CL and CO)."""

import functools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from hkutools.errors import MOST_HINTS, HkuError, did_you_mean
from hkutools.model.hmmset import MIN_WEIGHT
from hkutools.model.items import Slot
from hkutools.model.order import table_order
from hkutools.model.parts import LinkedSet, Part, check_growth, walk
from hkutools.model.triphones import strip_context


def tie(linked: LinkedSet, name: str, slots: Sequence[Slot]) -> None:
    """Tie the items in `slots` as one macro called `name`, chosen or averaged from them as HHEd does."""
    parts = [slot.part for slot in slots]
    letter = parts[0].type
    if letter == "h":
        tie_models(linked, {name: parts})
        return
    chosen = max(parts[::-1], key=_typicality) if letter == "s" else parts[-1]
    if letter == "u":
        chosen.values = np.mean([chosen.values, *(part.values for part in parts if part is not chosen)], axis=0)
    elif letter == "v":
        chosen.values = np.stack([part.values for part in parts]).max(axis=0)
    elif letter == "t" and len(sizes := {len(part.values) for part in parts}) > 1:
        raise HkuError(f"models with {min(sizes)} and {max(sizes)} states cannot share a transition matrix")
    share(linked, name, chosen, slots)


def share(linked: LinkedSet, name: str, part: Part, slots: Sequence[Slot]) -> None:
    """Make `part` the macro `name`, and put it in all the slots."""
    earlier = linked.macros.get((part.type, name))
    if earlier and any(used is earlier for used in walk([*linked.physical(), *_others(linked, earlier)])):
        raise HkuError(f'~{part.type} "{name}" already exists; choose another name')
    if part.name:
        del linked.macros[part.type, part.name]
    part.name = name
    linked.macros[part.type, name] = part
    for slot in slots:
        slot.put(part)


def make_macros(linked: LinkedSet, prefix: str, slots: Sequence[Slot]) -> None:
    """Make each part that is not yet a macro into one, named by `prefix` and a number."""
    unnamed = dict.fromkeys(slot.part for slot in reversed(slots) if not slot.part.name)
    for number, part in enumerate(unnamed, 1):
        share(linked, f"{prefix}{number}", part, [])


def _others(linked: LinkedSet, part: Part) -> list[Part]:
    return [macro for macro in linked.macros.values() if macro is not part]


def _typicality(state: Part) -> tuple[int, float]:
    """Rank states for tying: the one that is kept has the fewest defunct components, then the largest gconsts."""
    live = [gaussian for gaussian, weight in zip(state.children, state.values, strict=True) if weight > MIN_WEIGHT]
    gconsts = sum(float(np.log(2 * np.pi * gaussian.children[1].values).sum()) for gaussian in live)
    return len(live) - len(state.children), gconsts


def tie_models(linked: LinkedSet, groups: Mapping[str, Sequence[Part]]) -> list[Part]:
    """Replace each group of models by its last, under the group's name. Returns those."""
    chosen = {model: models[-1] for models in groups.values() for model in models}
    for model in linked.physical():
        if model.name in groups and model not in chosen:
            raise HkuError(f'~h "{model.name}" already exists; choose another name')
    for name, models in groups.items():
        models[-1].name, models[-1].file = name, None
    linked.models.update({logical: chosen[model] for logical, model in linked.models.items() if model in chosen})
    return [models[-1] for models in groups.values()]


def untie(linked: LinkedSet, slots: Sequence[Slot]) -> None:
    """Give each slot a copy of its own. A macro that is no longer used is removed."""
    copied = (part for slot in slots if slot.part.name for part in (slot.part, *slot.part.children))
    linked.n_gaussians += sum(part.type == "m" for part in copied)
    check_growth(linked.n_gaussians)
    released = {slot.part for slot in slots if slot.part.name}
    for slot in slots:
        slot.put(slot.part.clone())
    kept = [macro for macro in linked.macros.values() if macro not in released]
    for part in released.difference(walk([*linked.physical(), *kept])):
        del linked.macros[part.type, str(part.name)]


def clone_models(linked: LinkedSet, physical_names: Mapping[str, str]) -> None:
    """Replace the models by those of a list, each a copy of the model of its name or of its centre phone."""
    sources: dict[str, str] = {}
    for logical, physical in physical_names.items():
        name = physical if physical in physical_names else logical
        sources.setdefault(physical, name if name in linked.models else strip_context(name))
    missing: dict[str, str] = {}
    for name, source in sources.items():
        if source not in linked.models:
            missing.setdefault(source, name)
    if missing:
        names = (
            f"{source} for {name}" + (did_you_mean(source, linked.models) if number < MOST_HINTS else "")
            for number, (source, name) in enumerate(missing.items())
        )
        raise HkuError(f"there is no model to copy: {', '.join(names)}")
    # Backwards, to list names that collide in HHEd's order.
    backwards = dict(reversed(list(physical_names.items())))
    replace_models(linked, backwards, {name: linked.models[source] for name, source in sources.items()})


def replace_models(linked: LinkedSet, physical_names: Mapping[str, str], prototypes: Mapping[str, Part]) -> None:
    """Replace the models by those of a list, each a copy of the prototype under its physical name."""
    sizes = {model: sum(len(s.children) for s in model.children if not s.name) for model in set(prototypes.values())}
    shared = sum(part.type == "m" for part in walk(linked.macros.values()))
    linked.n_gaussians = shared + sum(sizes[model] for model in prototypes.values())
    check_growth(linked.n_gaussians)
    copies = {name: model.clone() for name, model in prototypes.items()}
    for name, copy in copies.items():
        copy.name = name
    linked.set_models({logical: copies[name] for logical, name in physical_names.items()})


def compact(linked: LinkedSet) -> None:
    """Merge the models whose every parameter is tied; the first of each group lends its name."""
    numbers: dict[Hashable, int] = {}

    @functools.cache
    def identity(part: Part) -> int:
        """A number that two parts have in common if all their parameters are tied."""
        key = (part.values.tobytes(), *map(identity, part.children)) if part.children else part
        return numbers.setdefault(key, len(numbers))

    first: dict[tuple[int, ...], Part] = {}
    models = table_order(reversed(linked.physical()), lambda model: str(model.name))
    merged = {model: first.setdefault(tuple(map(identity, model.children)), model) for model in models}
    # HHEd enters the names of the merged models afresh, which puts them ahead of those that they collide with.
    kept = [name for name, model in linked.models.items() if merged[model].children is model.children]
    names = dict.fromkeys([*reversed(kept), *linked.models])
    linked.set_models({name: merged[linked.models[name]] for name in names})
