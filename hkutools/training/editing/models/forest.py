"""Holds phonetic decision trees and questions (HHEd's QS, LT and ST), and makes unseen triphones (AU)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Bools, Ints
from hkutools.errors import MOST_HINTS, HkuError, did_you_mean
from hkutools.formats.model_edits.trees import Branch, Patterns, Tree, format_trees, parse_trees
from hkutools.model.names import Names
from hkutools.model.parts import LinkedSet, Part
from hkutools.model.triphones import strip_context


class TreeWithLeaves(NamedTuple):
    """A decision tree, and the tied state or model at each of its leaves."""

    tree: Tree
    parts: dict[str, Part]


class Forest:
    """The decision trees of a set. With `by_phone` off (USEMODELNAME = F), one tree serves a state of every phone."""

    def __init__(self, linked: LinkedSet, by_phone: bool = True) -> None:
        self.linked = linked
        self.by_phone = by_phone
        self.questions: dict[str, Patterns] = {}
        self.trees: list[TreeWithLeaves] = []
        self._answered: tuple[Names, Bools] | None = None

    def add_question(self, name: str, patterns: Patterns) -> None:
        """Define a question. To give the same one again changes nothing."""
        if set(self.questions.setdefault(name, patterns)) != set(patterns):
            raise HkuError(f"there is already another question called {name}; rename one of them")
        self._answered = None

    def answers(self, models: Sequence[Part]) -> Bools:
        """Each question's answer for each model, (questions, models): whether any of its logical names matches."""
        names = self.linked.names
        if self._answered is None or self._answered[0] is not names:
            self._answered = names, np.ascontiguousarray(names.answers(list(self.questions.values())).T)
        by_name = self._answered[1]
        positions: dict[Part, list[int]] = {model: [] for model in models}
        for position, model in enumerate(self.linked.models.values()):
            if model in positions:
                positions[model].append(position)
        table = by_name[[positions[model][0] for model in models]]
        for row, model in enumerate(models):
            if len(positions[model]) > 1:
                table[row] = by_name[positions[model]].any(axis=0)
        return np.ascontiguousarray(table.T)

    def load(self, text: str, path: str) -> None:
        """Add the questions and trees of a tree file, whose leaves must be in the set."""
        questions, trees = parse_trees(text, path, self.questions)
        for name, patterns in questions.items():
            self.add_question(name, patterns)
        models = {str(model.name): model for model in self.linked.physical()}
        states = {name: part for (letter, name), part in self.linked.macros.items() if letter == "s"}
        for tree in trees:
            letter, known = ("h", models) if tree.state is None else ("s", states)
            for name in tree.leaves:
                if name not in known:
                    problem = f'the tree {tree} has the leaf ~{letter} "{name}", but the models do not'
                    raise HkuError(f"{problem}; load the models that were tied with these trees", path)
            self.trees.append(TreeWithLeaves(tree, {name: known[name] for name in tree.leaves}))

    def file(self) -> bytes:
        """The contents of the tree file. A leaf that a later command has renamed goes by its new name."""
        trees = (tree.renamed({name: str(part.name) for name, part in parts.items()}) for tree, parts in self.trees)
        return format_trees(self.questions, trees)

    def add_unseen(self, physical_names: Mapping[str, str]) -> None:
        """Replace the models by those of a list. An unseen triphone is synthesised from the trees' leaves."""
        if not self.trees:
            raise HkuError("there are no trees; build them with TB or TN, or load them with LT")
        known = self.linked.models
        wanted = list(dict.fromkeys(physical_names.values()))
        sources = {name: known[name] for name in wanted if name in known}
        sources.update((str(model.name), model) for model in self.linked.physical() if model.name not in known)
        parts = {name: model.children for name, model in sources.items()}
        parts.update(self._assemble([name for name in wanted if name not in sources]))
        # Two names for one model share the very list of its parts, so they stay alike until CO joins them.
        models = {name: Part("h", children=parts[name], name=name) for name in wanted}
        self.linked.set_models({logical: models[name] for logical, name in reversed(list(physical_names.items()))})

    def _assemble(self, names: Sequence[str]) -> Iterator[tuple[str, list[Part]]]:
        """The states and transition matrix for each name."""
        asked = list(dict.fromkeys(split.question for tree, _ in self.trees for split in tree.splits))
        table = Names(names).answers([self.questions[question] for question in asked])
        answers = dict(zip(asked, table, strict=True))
        trees = {(tree.phone if self.by_phone else "", tree.state): (tree, parts) for tree, parts in self.trees[::-1]}
        examples = {strip_context(str(model.name)): model for model in self.linked.physical()[::-1]}
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            positions.setdefault(strip_context(name), []).append(position)

        def leaves(phone: str, state: int | None) -> list[Part] | None:
            found = trees.get((phone if self.by_phone else "", state))
            return found and self._leaves(*found, answers, np.array(positions[phone]))

        problems: list[str] = []
        for phone, own in positions.items():
            own_names = [names[position] for position in own]
            if models := leaves(phone, None):
                yield from zip(own_names, (model.children for model in models), strict=True)
                continue
            if phone not in examples:
                hint = did_you_mean(phone, examples) if len(problems) < MOST_HINTS else ""
                problems.append(f"no model of {phone}{hint} for {own_names[0]}")
                continue
            *states, matrix = examples[phone].children
            columns = [leaves(phone, number) or [] for number in range(2, len(states) + 2)]
            if not all(columns):
                problems.append(f"no tree {phone}[{columns.index([]) + 2}] for {own_names[0]}")
                continue
            for name, *chosen in zip(own_names, *columns, strict=True):
                yield name, [*chosen, matrix if matrix.name else matrix.clone()]
        if problems:
            remedy = "each phone of the list needs a model in the set, and a tree for each state"
            raise HkuError(f"there is {', '.join(problems)}; {remedy}")

    def _leaves(self, tree: Tree, parts: Mapping[str, Part], answers: Mapping[str, Bools], names: Ints) -> list[Part]:
        """The leaf that each name reaches. `names` are columns of `answers`."""
        for part in parts.values():
            if part.type == "s" and self.linked.macros.get(("s", str(part.name))) is not part:
                raise HkuError(f'the leaf ~s "{part.name}" of the tree {tree} has been untied since')
        reached = np.empty(len(names), object)
        pending: list[tuple[Branch, Ints]] = [(tree.root, np.arange(len(names)))]
        while pending:
            branch, members = pending.pop()
            if isinstance(branch, str):
                reached[members] = parts[branch]
            elif len(members):
                split = tree.splits[branch]
                says_yes = answers[split.question][names[members]]
                pending += [(split.yes, members[says_yes]), (split.no, members[~says_yes])]
        return list(reached)
