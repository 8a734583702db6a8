"""Decision trees and their questions, in the file that HHEd's ST writes and LT reads."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from hkutools.errors import did_you_mean
from hkutools.formats.model_edits.item_list import ItemListParser
from hkutools.formats.text import encode_text, quote_name
from hkutools.runtime.files import PathLike

# A question is true of a model whose name matches any of its patterns.
Patterns = tuple[str, ...]
# Where an answer leads: to another split, by its position in the tree, or to a leaf, by its macro's name.
Branch = int | str

_NODE_NUMBER = r"[-+]?\d{1,9}(?!\S)"
_WORD = r"[^\s\"]\S*"


class Split(NamedTuple):
    """A node that asks a question."""

    question: str
    no: Branch
    yes: Branch


class Tree(NamedTuple):
    """The decision tree for one state of a phone; or, with no `state`, for its whole models."""

    phone: str
    state: int | None  # counted from 2
    root: Branch  # 0, or the only leaf
    splits: tuple[Split, ...] = ()  # each comes before those that it leads to

    @property
    def leaves(self) -> list[str]:
        """The names of the macros at the leaves, each once."""
        branches = [self.root, *(branch for split in self.splits for branch in (split.no, split.yes))]
        return list(dict.fromkeys(branch for branch in branches if isinstance(branch, str)))

    def renamed(self, names: Mapping[str, str]) -> Tree:
        """The tree with each leaf's name looked up in `names`."""

        def lead(branch: Branch) -> Branch:
            return names[branch] if isinstance(branch, str) else branch

        splits = tuple(Split(split.question, lead(split.no), lead(split.yes)) for split in self.splits)
        return self._replace(root=lead(self.root), splits=splits)

    def __str__(self) -> str:
        return self.phone if self.state is None else f"{self.phone}[{self.state}]"


def parse_trees(text: str, path: PathLike, known: Collection[str] = ()) -> tuple[dict[str, Patterns], list[Tree]]:
    """Parse a tree file into its questions by name, and its trees, which may also ask the `known` questions."""
    parser = ItemListParser(text, path)
    questions: dict[str, Patterns] = {}
    while parser.accept(r"(?-i:QS)(?=\s)"):
        name = parser.name("a question's name")
        if name in questions:
            raise parser.error(f"the question {name} is defined twice; rename one of them")
        questions[name] = tuple(pattern for item in parser.items("QS", "h") for pattern in item.patterns)
    defined = {*questions, *known}
    trees = [_tree(parser, defined)]
    while not parser.accept(r"\Z"):
        trees.append(_tree(parser, defined))
    return questions, trees


def _tree(parser: ItemListParser, questions: Collection[str]) -> Tree:
    title = parser.name("a tree's name, such as ah[2]", _WORD)
    of_state = re.fullmatch(r"(.+)\[([0-9]{1,9})\]", title)
    phone, state = (of_state[1], int(of_state[2])) if of_state else (title, None)
    if not parser.accept(r"\{(?!\S)"):
        return Tree(phone, state, parser.name("{ or a macro's name", _WORD))

    numbered: dict[int, Split] = {}
    awaited = {0}
    while not parser.accept(r"\}"):
        number = int(parser.expect(_NODE_NUMBER, "a node's number or }")[0])
        if number not in awaited:
            raise parser.error(f"node {number} of {title} is defined twice, or no earlier node leads to it")
        question = parser.name("a question's name", _WORD)
        if question not in questions:
            raise parser.error(f"the question {question} is not defined{did_you_mean(question, questions)}")
        no, yes = _branch(parser), _branch(parser)
        numbered[number] = Split(question, no, yes)
        awaited.remove(number)
        for child in (no, yes):
            if child in numbered or child in awaited:
                raise parser.error(f"two branches of {title} lead to node {child}")
            if isinstance(child, int):
                awaited.add(child)
    if awaited:
        raise parser.error(f"node {max(awaited)} of {title} is not defined")
    position: dict[Branch, Branch] = {number: index for index, number in enumerate(numbered)}
    splits = (Split(question, position.get(no, no), position.get(yes, yes)) for question, no, yes in numbered.values())
    return Tree(phone, state, 0, tuple(splits))


def _branch(parser: ItemListParser) -> Branch:
    if number := parser.accept(_NODE_NUMBER):
        return int(number[0])
    return parser.name("a node's number or a macro's name", _WORD)


def format_trees(questions: Mapping[str, Patterns], trees: Iterable[Tree]) -> bytes:
    """Format a tree file in HHEd's layout, which has each question's patterns backwards."""
    lines = []
    for name, patterns in questions.items():
        listed = ",".join(quote_name(pattern, always=True) for pattern in reversed(patterns) if pattern)
        lines.append(f"QS {_question_name(name)} {{ {listed} }}")
    lines.append("")
    for tree in trees:
        lines.append(quote_name(str(tree)))
        if isinstance(tree.root, str):
            lines += [f"   {quote_name(tree.root, always=True)}", ""]
            continue
        lines.append("{")
        for index, split in enumerate(tree.splits):
            lines.append(f" {-index:3d} {_question_name(split.question):>24} {_column(split.no)}{_column(split.yes)}")
        lines += ["}", ""]
    return encode_text("".join(f"{line}\n" for line in lines))


def _question_name(name: str) -> str:
    quoted = quote_name(name, always=True)
    return quoted if "'" in name else f"'{quoted[1:-1]}'"


def _column(branch: Branch) -> str:
    return f"  {-branch:5d}    " if isinstance(branch, int) else f" {quote_name(branch, always=True):>9} "
