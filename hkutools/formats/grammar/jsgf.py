"""Compile a JSGF grammar to a word network.

This is Thompson's construction. Rules that call each other become loops, as in Nederhof (2000), "Practical experiments
with regular approximation of context-free languages", if all their recursive references are last in their rules, or
all first. Any other recursion may need a stack, and is refused.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hkutools.errors import HkuError
from hkutools.formats.grammar.graph import WordGraph, strong_components
from hkutools.formats.grammar.jsgf_rules import RuleId, RuleSet, public_rules
from hkutools.formats.grammar.jsgf_syntax import Expansion, parse_jsgf
from hkutools.formats.grammar.network import MAX_EXPANSION, WordNetwork


def compile_jsgf(text: str, path: str, probabilities: bool = False, is_file: bool = False) -> WordNetwork:
    """The network that accepts any of the grammar's public rules.

    Weighted alternatives are scored by their shares of the weights. With `probabilities`, the branches of every other
    choice, option and repetition are equally likely; otherwise they score 0. `is_file` allows imports.
    """
    rules = RuleSet(parse_jsgf(text, path), is_file)
    public = public_rules(rules.main)
    if not public:
        raise HkuError("this JSGF grammar has no public rule; write public before the rule that is to be spoken", path)
    references = tuple(Expansion("reference", rules.main.rules[name].line, name) for name in public)
    compiler = _Compiler(rules, _recursive_groups(rules, [RuleId(path, name) for name in public]), probabilities)
    return compiler.compile(Expansion("choice", references[0].line, parts=references))


class _Reference(NamedTuple):
    """A use of a rule, and whether it can only be the first or the last item of the rule that holds it."""

    rule: RuleId
    line: int
    is_first: bool
    is_last: bool


class _RecursiveGroup(NamedTuple):
    """Rules that all lead to each other."""

    rules: list[RuleId]
    is_right_recursive: bool


def _references(rules: RuleSet, rule: RuleId) -> Iterator[_Reference]:
    pending = [(rules.expansion(rule), True, True)]
    while pending:
        part, is_first, is_last = pending.pop()
        if part.kind == "reference":
            yield _Reference(rules.resolve(part, rule.path), part.line, is_first, is_last)
        elif part.kind == "sequence":
            last = len(part.parts) - 1
            pending += [(item, is_first and at == 0, is_last and at == last) for at, item in enumerate(part.parts)]
        else:
            once = part.kind != "repeat"
            pending += [(inner, is_first and once, is_last and once) for inner in part.parts]


def _recursive_groups(rules: RuleSet, roots: list[RuleId]) -> dict[RuleId, _RecursiveGroup]:
    """Maps each recursive rule that the roots lead to to its group."""
    references: dict[RuleId, list[_Reference]] = {}
    pending = list(roots)
    while pending:
        if (rule := pending.pop()) not in references:
            references[rule] = list(_references(rules, rule))
            pending += [reference.rule for reference in references[rule]]
    groups = {}
    for members in strong_components({rule: [use.rule for use in uses] for rule, uses in references.items()}):
        inside = set(members)
        recursive = [(rule, use) for rule in members for use in references[rule] if use.rule in inside]
        not_last = [(rule, use) for rule, use in recursive if not use.is_last]
        if not_last and not all(use.is_first for _, use in recursive):
            rule, use = not_last[0]
            problem = f"the recursion through <{use.rule.name}> can nest without bound, which no word network can hold"
            remedy = "put each recursive reference last in its rule, or repeat with * or +"
            raise HkuError(f"{problem}; {remedy}", rule.path, use.line)
        if recursive:
            groups.update(dict.fromkeys(members, _RecursiveGroup(members, is_right_recursive=not not_last)))
    return groups


class _Scope(NamedTuple):
    """The file that an expansion is from, and the loop node of each rule in the recursive group that holds it."""

    path: str
    loop_nodes: dict[RuleId, int]


class _Compiler:
    """Expands rules into a graph. It keeps a work list and does not recurse, so rules may nest to any depth."""

    def __init__(self, rules: RuleSet, groups: dict[RuleId, _RecursiveGroup], probabilities: bool) -> None:
        self.rules = rules
        self.groups = groups
        self.probabilities = probabilities
        self.graph = WordGraph(rules.main.path)
        self.pending: list[tuple[Expansion, int, int, float, _Scope]] = []

    def compile(self, whole: Expansion) -> WordNetwork:
        start, end = self.graph.add_node(), self.graph.add_node()
        self.pending.append((whole, start, end, 0.0, _Scope(self.rules.main.path, {})))
        expanded = 0
        while self.pending:
            self.expand(*self.pending.pop())
            expanded += 1
            if expanded + len(self.pending) > MAX_EXPANSION:
                problem = f"the rules expand to more than {MAX_EXPANSION:,} words and brackets; use an n-gram instead"
                raise HkuError(problem, self.rules.main.path, whole.line)
        return self.graph.network(start, end)

    def branch_score(self, branches: int) -> float:
        return -math.log(branches) if self.probabilities and branches else 0.0

    def expand(self, part: Expansion, source: int, target: int, score: float, scope: _Scope) -> None:
        """Add the paths of `part` between two null nodes, each with `score` on its first arc."""
        graph = self.graph
        match part.kind:
            case "word":
                node = graph.add_node(part.name, part.line if scope.path == graph.path else 0)
                graph.add_arc(source, node, score)
                graph.add_arc(node, target)
            case "sequence" if not part.parts:
                graph.add_arc(source, target, score)
            case "sequence":
                nodes = [source, *(graph.add_node() for _ in part.parts[1:]), target]
                for at, item in reversed(list(enumerate(part.parts))):
                    self.pending.append((item, nodes[at], nodes[at + 1], 0.0 if at else score, scope))
            case "choice":
                log_probs = part.log_probs or [self.branch_score(len(part.parts))] * len(part.parts)
                for alternative, log_prob in zip(reversed(part.parts), reversed(log_probs), strict=True):
                    self.pending.append((alternative, source, target, score + log_prob, scope))
            case "optional":
                graph.add_arc(source, target, score + self.branch_score(2))
                self.pending.append((part.parts[0], source, target, score + self.branch_score(2), scope))
            case "repeat":
                before, after = graph.add_node(), graph.add_node()
                graph.add_arc(source, before, score)
                graph.add_arc(after, before, self.branch_score(2))
                graph.add_arc(after, target, self.branch_score(2))
                self.pending.append((part.parts[0], before, after, 0.0, scope))
            case "reference":
                self.expand_rule(self.rules.resolve(part, scope.path), source, target, score, scope)

    def expand_rule(self, rule: RuleId, source: int, target: int, score: float, scope: _Scope) -> None:
        """A right-recursive rule's loop node is where it starts, and a left-recursive rule's is where it ends."""
        graph, group = self.graph, self.groups.get(rule)
        if group is None:
            self.pending.append((self.rules.expansion(rule), source, target, score, _Scope(rule.path, {})))
            return
        loop_nodes = scope.loop_nodes
        if rule not in loop_nodes:
            loop_nodes = {member: graph.add_node() for member in group.rules}
            for member, node in loop_nodes.items():
                ends = (node, target) if group.is_right_recursive else (source, node)
                self.pending.append((self.rules.expansion(member), *ends, 0.0, _Scope(member.path, loop_nodes)))
        if group.is_right_recursive:
            graph.add_arc(source, loop_nodes[rule], score)
        else:
            graph.add_arc(loop_nodes[rule], target, score)
