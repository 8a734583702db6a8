"""Tree-based state tying: builds decision trees, and ties the states or models in each leaf (HHEd's TB, and TN)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, log
from hkutools.formats.model_edits.trees import Branch, Split, Tree
from hkutools.model.items import Slot
from hkutools.model.parts import Part, new_gaussian
from hkutools.model.triphones import strip_context
from hkutools.training.editing.models import tying
from hkutools.training.editing.models.floors import variance_floor
from hkutools.training.editing.models.forest import Forest, TreeWithLeaves
from hkutools.training.editing.models.occupancy import Occupancies, state_gaussians, sums_of
from hkutools.training.editing.models.tree_growth import NO, YES, GrowingTree, Node, Path, grow


@dataclass
class _TreeUnderConstruction:
    """One tree's items and their statistics, kept until its leaves are tied."""

    phone: str
    state: int | None  # None if the items are whole models
    prefix: str  # the names of its leaves start with this
    slots: Sequence[Slot]
    occupancy: Floats  # (states of all the items,)
    means: Floats  # (states of all the items, size)
    variances: Floats
    growth: GrowingTree


@dataclass
class TreeBuilder:
    """Builds decision trees and ties their leaves, for the commands TB and TN."""

    forest: Forest
    occupancies: Occupancies
    merge_leaves: bool = True  # TREEMERGE
    pool_leaves: bool = True  # USELEAFSTATS: a leaf is fitted to all its states, and is not just the broadest of them

    def by_threshold(self, slots: Sequence[Slot], threshold: float, prefix: str) -> int:
        """Build one tree, with every split that gains more than `threshold`. Returns the number of leaves."""
        if slots[0].part.type == "h":
            slots = list({slot.model: slot for slot in slots}.values())
            state = None
            if len({len(slot.model.children) for slot in slots}) > 1:
                raise HkuError("the models differ in their number of states, so they cannot share a tree")
        else:
            state = slots[0].key + 2
            if any(slot.key + 2 != state for slot in slots):
                raise HkuError("a tree is for one state number, but the list has several; give a TB for each")
        job = self._start(slots, self._tree_name(slots, prefix), state, prefix)
        grow([job.growth], threshold)
        groups = job.growth.groups(threshold if self.merge_leaves else 0.0)
        self._finish(job, groups)
        return len(groups)

    def by_count(self, slots: Sequence[Slot], total: int, prefix: str) -> int:
        """Build a tree for each phone and state number, with `total` leaves in all. Returns the number of leaves."""
        sorted_slots: dict[tuple[str, int], list[Slot]] = {}
        for slot in slots:
            phone = strip_context(str(slot.model.name)) if self.forest.by_phone else "all"
            sorted_slots.setdefault((phone, slot.key + 2), []).append(slot)
        if not self.forest.questions:
            log.warning("TN: there are no questions, so each tree is one leaf; put AQ or QS before it")
        if total < len(sorted_slots):
            log.warning("TN: %d states are too few, as each of the %d trees has one", total, len(sorted_slots))
        jobs = [
            self._start(own, phone, state, f"{prefix}{phone}_{state}_")
            for (phone, state), own in sorted(sorted_slots.items())
        ]
        grow([job.growth for job in jobs], most_leaves=total)
        for job in jobs:
            groups = job.growth.groups()
            for state, (leaf,) in zip(self._finish(job, groups), groups, strict=True):
                self.occupancies.of_state[state] = float(job.occupancy[leaf.members].sum())
        return sum(len(job.growth.leaves) for job in jobs)

    def _tree_name(self, slots: Sequence[Slot], prefix: str) -> str:
        if not self.forest.by_phone:
            return f"{prefix}tree"
        phone, *others = dict.fromkeys(strip_context(str(slot.model.name)) for slot in reversed(slots))
        if others:
            log.warning(
                "TB %s: the list has both %s and %s; AU will use the tree for %s", prefix, phone, others[0], phone
            )
        return phone

    def _start(self, slots: Sequence[Slot], phone: str, state: int | None, prefix: str) -> _TreeUnderConstruction:
        items = [slot.model.children[:-1] if state is None else [slot.part] for slot in slots]
        states = [part for item in items for part in item]
        occupancy = self.occupancies.of(states)
        means, variances = state_gaussians(states)
        if len(slots) > 1:
            for slot, item in zip(slots, items, strict=True):
                if any(len(part.children) > 1 for part in item):
                    problem = f"{slot.model.name} has a mixture, but trees are built over single Gaussians"
                    raise HkuError(f"{problem}; build them before MU, or after MD 1")
        with np.errstate(over="ignore"):
            sums = sums_of(*(values.astype(np.float32) for values in (occupancy, means, variances)))
            if not np.abs(sums).sum(axis=0).max() < 1e18:
                raise HkuError(f"the means or variances of {phone} are too large to add up")
        answers = self.forest.answers([slot.model for slot in slots])
        growth = GrowingTree(sums.reshape(len(slots), len(items[0]), -1), answers, self.occupancies.minimum)
        return _TreeUnderConstruction(phone, state, prefix, slots, occupancy, means, variances, growth)

    def _finish(self, job: _TreeUnderConstruction, groups: Sequence[Sequence[Node]]) -> list[Part]:
        """Tie each group of leaves, and add the tree to the forest. Returns the tied states or models."""
        names = [f"{job.prefix}{number}" for number in range(len(groups), 0, -1)]
        members = [np.concatenate([leaf.members for leaf in group]) for group in groups]
        named = dict(zip(names, members, strict=True))
        if job.state is None:
            models = {name: [job.slots[index].model for index in own] for name, own in named.items()}
            parts = tying.tie_models(self.forest.linked, models)
        else:
            parts = [self._tie_states(job, name, own) for name, own in named.items()]

        branches: dict[Path, Branch] = {node.path: index for index, node in enumerate(job.growth.splits)}
        branches.update((leaf.path, name) for name, group in zip(names, groups, strict=True) for leaf in group)
        questions = list(self.forest.questions)
        splits = tuple(
            Split(questions[node.question], no=branches[(*node.path, NO)], yes=branches[(*node.path, YES)])
            for node in job.growth.splits
        )
        tree = Tree(job.phone, job.state, branches[()], splits)
        self.forest.trees.append(TreeWithLeaves(tree, dict(zip(names, parts, strict=True))))
        return parts

    def _tie_states(self, job: _TreeUnderConstruction, name: str, members: Ints) -> Part:
        occupancy, means, variances = job.occupancy[members], job.means[members], job.variances[members]
        slots = [job.slots[index] for index in members.tolist()]
        state = slots[::-1][np.log(variances[::-1]).sum(axis=1).argmax()].part
        tying.share(self.forest.linked, name, state, slots)
        if self.pool_leaves and occupancy.any() and len(state.children) == 1:
            mean = np.average(means, axis=0, weights=occupancy)
            variance = np.average(variances + (means - mean) ** 2, axis=0, weights=occupancy)
            state.children[0] = new_gaussian(mean, np.maximum(variance, variance_floor(self.forest.linked)))
        return state
