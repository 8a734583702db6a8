"""A weighted word graph under construction, and the clean-up that makes it a network for the decoder."""

import heapq
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence, Set

from hkutools.errors import HkuError
from hkutools.formats.grammar.network import MAX_EXPANSION, WordNetwork


def reachable(origin: int, links: Sequence[Iterable[int]]) -> set[int]:
    """The nodes that `origin` leads to, itself included."""
    seen, pending = {origin}, [origin]
    while pending:
        for node in links[pending.pop()]:
            if node not in seen:
                seen.add(node)
                pending.append(node)
    return seen


def strong_components[Node: Hashable](successors: Mapping[Node, Collection[Node]]) -> list[list[Node]]:
    """The strongly connected components of a directed graph, by Tarjan's algorithm without recursion."""
    components = []
    stack: list[Node] = []
    lowest: dict[Node, int] = {}  # the lowest place on the stack that a node is known to reach
    finished = len(successors)
    for root in successors:
        if root in lowest:
            continue
        lowest[root] = 0
        stack.append(root)
        path = [(root, 0, iter(successors[root]))]
        while path:
            node, place, unvisited = path[-1]
            for other in unvisited:
                if other not in lowest:
                    lowest[other] = len(stack)
                    path.append((other, len(stack), iter(successors[other])))
                    stack.append(other)
                    break
            else:
                path.pop()
                lowest[node] = min([lowest[node], *(lowest[other] for other in successors[node])])
                if lowest[node] == place:
                    components.append(stack[place:])
                    lowest.update(dict.fromkeys(stack[place:], finished))
                    del stack[place:]
    return components


class WordGraph:
    """Words are on nodes, and log probabilities of at most 0 on arcs. Of two parallel arcs, the better is kept."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.words: list[str | None] = []
        self.lines: list[int] = []
        self.successors: list[dict[int, float]] = []
        self.predecessors: list[dict[int, float]] = []

    def add_node(self, word: str | None = None, line: int = 0) -> int:
        """Add a node for a word, or else a null node, and return its number."""
        self.words.append(word)
        self.lines.append(line)
        self.successors.append({})
        self.predecessors.append({})
        return len(self.words) - 1

    def add_arc(self, source: int, target: int, score: float = 0.0) -> None:
        """Add an arc, unless it only leads from a null node to itself."""
        if source != target or self.words[source] is not None:
            best = max(score, self.successors[source].get(target, score))
            self.successors[source][target] = self.predecessors[target][source] = best

    def network(self, start: int, end: int) -> WordNetwork:
        """The network between two null nodes, with the same best score for each sentence and no loop of null nodes."""
        useful = reachable(start, self.successors) & reachable(end, self.predecessors)
        if not any(self.words[node] for node in useful):
            raise HkuError("the grammar accepts no words; check for <VOID>, and recursion that cannot end", self.path)
        for node in set(range(len(self.words))) - useful:
            self._detach(node)
        self._bypass_null_nodes(start, end)
        self._open_null_loops()
        self._bypass_null_nodes(start, end)
        used = [node for node, targets in enumerate(self.successors) if targets] + [end]
        number = {node: index for index, node in enumerate(used)}
        arcs = [
            (number[node], number[target], score) for node in used for target, score in self.successors[node].items()
        ]
        words, lines = [self.words[node] for node in used], [self.lines[node] for node in used]
        return WordNetwork(words, arcs, number[start], number[end], self.path, lines)

    def _detach(self, node: int) -> tuple[dict[int, float], dict[int, float]]:
        """Remove a node's arcs, and return those that came in and those that went out."""
        sources, targets = self.predecessors[node], self.successors[node]
        self.predecessors[node], self.successors[node] = {}, {}
        for source in sources:
            self.successors[source].pop(node, None)
        for target in targets:
            self.predecessors[target].pop(node, None)
        return sources, targets

    def _bypass_null_nodes(self, start: int, end: int) -> None:
        """Remove the null nodes that save no arcs."""
        for node, word in enumerate(self.words):
            ins, outs = len(self.predecessors[node]), len(self.successors[node])
            if word is None and node not in (start, end) and ins * outs <= ins + outs:
                sources, targets = self._detach(node)
                for source, first in sources.items():
                    for target, second in targets.items():
                        self.add_arc(source, target, first + second)

    def _open_null_loops(self) -> None:
        """Replace each loop of null nodes by the best paths from where it is entered to where it is left."""
        null_arcs = {
            node: [target for target in targets if self.words[target] is None]
            for node, targets in enumerate(self.successors)
            if targets and self.words[node] is None
        }
        null_arcs |= {target: [] for targets in null_arcs.values() for target in targets if target not in null_arcs}
        loops = [loop for loop in strong_components(null_arcs) if len(loop) > 1]
        if sum(len(loop) * sum(len(null_arcs[node]) for node in loop) for loop in loops) > MAX_EXPANSION:
            raise HkuError("too many optional items are repeated together; repeat a choice among them", self.path)
        for loop in loops:
            exits = {node: self.add_node() for node in loop}
            best_paths = {node: self._best_scores(node, exits.keys()) for node in loop}
            for node in loop:
                for target in list(self.successors[node]):
                    score = self.successors[node].pop(target)
                    del self.predecessors[target][node]
                    if target not in exits:
                        self.add_arc(exits[node], target, score)
            for node in loop:
                for last, score in best_paths[node].items():
                    if self.predecessors[node] and self.successors[exits[last]]:
                        self.add_arc(node, exits[last], score)

    def _best_scores(self, origin: int, within: Set[int]) -> dict[int, float]:
        """The score of the best path from `origin` to each node, among the nodes `within`, by Dijkstra's algorithm."""
        best: dict[int, float] = {}
        queue = [(0.0, origin)]
        while queue:
            cost, node = heapq.heappop(queue)
            if node not in best:
                best[node] = 0.0 - cost
                for target in within & self.successors[node].keys():
                    heapq.heappush(queue, (cost - self.successors[node][target], target))
        return best
