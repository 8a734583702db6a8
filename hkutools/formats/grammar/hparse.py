"""Compile a parsed HParse grammar to a word network.

This is Glushkov's (1961) construction, a node for each occurrence of a word, except that each set of first
or last words is one null node. So the network grows only as the grammar does, and since null nodes lead from
sets of last words to sets of first words and never back, no loop is made of them alone.
"""

import math
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.grammar.graph import reachable
from hkutools.formats.grammar.loops import ContextLoop, loop_members
from hkutools.formats.grammar.network import MAX_EXPANSION, NULL, WordNetwork
from hkutools.formats.grammar.syntax import Expression, Grammar

MAX_DEPTH = 300  # brackets, choices, sequences and variables, one inside the other
MAX_SCORED_ARCS = 1_000_000


def build_network(grammar: Grammar, probabilities: bool = False) -> WordNetwork:
    """Compile a grammar. With `probabilities`, a word's successors are equally likely; otherwise every score is 0."""
    builder = _Builder(grammar)
    builder.measure(grammar.main, ())
    start = builder.node(None)
    whole = builder.build(grammar.main)
    end = builder.node(None)
    builder.link(start, whole.first)
    builder.link(whole.last, end)
    if whole.optional:
        builder.link(start, end)
    builder.simplify(start, end)
    arcs = builder.uniform_arcs(start, end) if probabilities else builder.plain_arcs()
    used = sorted({node for source, target, _ in arcs for node in (source, target)}, key=lambda n: (n == end, n))
    number = {node: index for index, node in enumerate(used)}
    return WordNetwork(
        words=[builder.words[node] for node in used],
        arcs=[(number[source], number[target], score) for source, target, score in arcs],
        start=number[start],
        end=number[end],
        path=grammar.path,
        lines=[builder.lines[node] for node in used],
    )


class _Fragment(NamedTuple):
    """The sub-network of one expression. Every path from `first` to `last` passes a word; `optional` allows none."""

    first: int
    last: int
    optional: bool


class _Builder:
    """A graph under construction, with each node's successors (`after`) and predecessors (`before`)."""

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        self.words: list[str | None] = []
        self.lines: list[int] = []
        self.after: list[set[int]] = []
        self.before: list[set[int]] = []
        self._measured: dict[str, tuple[int, int]] = {}

    def error(self, message: str, at: Expression) -> HkuError:
        return HkuError(message, self.grammar.path, at.line)

    def measure(self, expression: Expression, within: tuple[str, ...]) -> tuple[int, int]:
        """The size and depth of the expansion, checked before any of it is made."""
        size = depth = 0
        name = expression.name
        if len(within) > MAX_DEPTH:
            depth = len(within)
        elif expression.kind == "variable":
            if name in within:
                raise self.error(f"${name} contains itself; repeat with < > or {{ }} instead", expression)
            if name not in self._measured:
                self._measured[name] = self.measure(self.grammar.variables[name], (*within, name))
            size, depth = self._measured[name]
        else:
            for part in expression.parts:
                part_size, part_depth = self.measure(part, (*within, ""))
                size += part_size
                depth = max(depth, part_depth)
            if expression.kind == "<<":
                members = loop_members(expression, self.grammar)
                size += len(members) ** 2 // 10
                size += sum(self.measure(member.body, (*within, ""))[0] for member in members)
        if depth >= MAX_DEPTH:
            raise self.error(f"expressions and variables nest more than {MAX_DEPTH} deep", expression)
        if size >= MAX_EXPANSION:
            raise self.error(f"this expands to more than {MAX_EXPANSION:,} words and brackets", expression)
        return size + 1, depth + 1

    def node(self, word: str | None, line: int = 0) -> int:
        self.words.append(word)
        self.lines.append(line)
        self.after.append(set())
        self.before.append(set())
        return len(self.words) - 1

    def link(self, source: int, target: int) -> None:
        self.after[source].add(target)
        self.before[target].add(source)

    def _join(self, firsts: list[int], lasts: list[int], optional: bool) -> _Fragment:
        first, last = self.node(None), self.node(None)
        for node in firsts:
            self.link(first, node)
        for node in lasts:
            self.link(node, last)
        return _Fragment(first, last, optional)

    def build(self, expression: Expression) -> _Fragment:
        """Add the nodes and arcs of one occurrence of an expression."""
        kind = expression.kind
        if kind == "word":
            if expression.name == NULL:
                return self._join([], [], True)
            node = self.node(expression.name, expression.line)
            return _Fragment(node, node, False)
        if kind == "variable":
            return self.build(self.grammar.variables[expression.name])
        if kind == "<<":
            return self._context_loop(expression)
        parts = list(map(self.build, expression.parts))
        if kind == "choice":
            return self._join([p.first for p in parts], [p.last for p in parts], any(p.optional for p in parts))
        whole = parts[0]
        for part in parts[1:]:
            self.link(whole.last, part.first)
            if whole.optional or part.optional:
                firsts = [whole.first, part.first] if whole.optional else [whole.first]
                lasts = [whole.last, part.last] if part.optional else [part.last]
                whole = self._join(firsts, lasts, whole.optional and part.optional)
            else:
                whole = whole._replace(last=part.last)
        if kind in ("{", "<"):
            self.link(whole.last, whole.first)
        return whole._replace(optional=True) if kind in ("{", "[") else whole

    def _context_loop(self, expression: Expression) -> _Fragment:
        loop = ContextLoop(expression, self.grammar)
        parts = [self.build(member.body) for member in loop.members]
        optional = {place for place, part in enumerate(parts) if part.optional}
        for place, part in enumerate(parts):
            for follower in loop.skipping(loop.followers[place], optional):
                self.link(part.last, parts[follower].first)
        starters = loop.skipping(loop.starters, optional)
        finishers = [
            place
            for place in range(len(parts))
            if place in loop.finishers or loop.skipping(loop.followers[place], optional) & optional & loop.finishers
        ]
        firsts = [parts[place].first for place in sorted(starters)]
        lasts = [parts[place].last for place in finishers]
        return self._join(firsts, lasts, optional=bool(starters & optional & loop.finishers))

    def simplify(self, start: int, end: int) -> None:
        """Drop the nodes that are on no path, and the null nodes that save no arcs."""
        useful = reachable(start, self.after) & reachable(end, self.before)
        if not useful:
            raise self.error("the grammar accepts nothing; check the contexts of its << >> loop", self.grammar.main)
        for node in set(range(len(self.words))) - useful:
            self._detach(node)
        for node in sorted(useful - {start, end}):
            ins, outs = len(self.before[node]), len(self.after[node])
            if self.words[node] is None and ins * outs <= ins + outs:
                sources, targets = self._detach(node)
                for source in sources:
                    for target in targets:
                        self.link(source, target)

    def _detach(self, node: int) -> tuple[set[int], set[int]]:
        sources, targets = self.before[node], self.after[node]
        self.before[node], self.after[node] = set(), set()
        for source in sources:
            self.after[source].discard(node)
        for target in targets:
            self.before[target].discard(node)
        return sources, targets

    def plain_arcs(self) -> list[tuple[int, int, float]]:
        """All arcs, each with the score 0."""
        return [(source, target, 0.0) for source, targets in enumerate(self.after) for target in sorted(targets)]

    def uniform_arcs(self, start: int, end: int) -> list[tuple[int, int, float]]:
        """Arcs from each word straight to its followers; words with the same followers share a null node."""
        by_successors: dict[frozenset[int], list[int]] = {}
        for node, targets in enumerate(self.after):
            if targets and (node == start or self.words[node] is not None):
                by_successors.setdefault(frozenset(targets), []).append(node)
        arcs: list[tuple[int, int, float]] = []
        for successors, sources in by_successors.items():
            seen, pending = set(successors), list(successors)
            while pending:
                node = pending.pop()
                if self.words[node] is None:
                    pending += self.after[node] - seen
                    seen |= self.after[node]
            followers = sorted(node for node in seen if node == end or self.words[node] is not None)
            if len(arcs) + len(sources) + len(followers) > MAX_SCORED_ARCS:
                raise self.error(
                    f"probabilities need over {MAX_SCORED_ARCS:,} arcs here; leave out -l", self.grammar.main
                )
            hub = sources[0]
            if len(sources) > 1:
                hub = self.node(None)
                arcs += [(source, hub, 0.0) for source in sources]
            arcs += [(hub, follower, math.log(1 / len(followers))) for follower in followers]
        return arcs
