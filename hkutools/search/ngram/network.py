"""The static search network that all LM states share: the prefix tree as a loop with cross-word triphones.

    BOUNDARY -> WORD_START -> first phone -> inner phones -> WORD -> last phone -> (sp or sil) -> BOUNDARY

A phone's model depends on the next phone, so the network runs one phone behind the tree. As in HDecode, a word's
identity is thus known before its last phone, which fans out into a model for each group of right contexts. There is a
BOUNDARY node for each left context and such group, and a WORD_START node for each left context and first phone.
"""

import functools
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.search.ngram.contexts import Contexts
from hkutools.search.ngram.prefix_tree import LEAF, ROOT, SENTENCE_END, PrefixTree
from hkutools.search.ngram.vocabulary import NO_PAUSE, SHORT_PAUSE, SILENCE, Vocabulary

# Null (non-emitting) nodes have one of these in place of a model. Within a frame, tokens meet them in this order.
BOUNDARY = -1
WORD_START = -2
WORD = -3

NODE = np.dtype(
    [
        ("model", np.int32),
        ("entry", np.int32),  # for a WORD: its index among the vocabulary entries
        ("first_arc", np.int32),
        ("end_arc", np.int32),
        ("first_branch", np.int32),  # its range of `Network.branches`
        ("end_branch", np.int32),
        ("in_word", np.int32),  # whether it lies between a boundary and the WORD
    ]
)
ARC = np.dtype([("target", np.int32), ("score", np.float32)])


class Network(NamedTuple):
    """The nodes and arcs of the static network, as arrays for the compiled search."""

    nodes: np.ndarray  # of NODE
    arcs: np.ndarray  # of ARC; the scores are those of skipping a short pause
    branches: Ints  # for each node, the tree nodes below which the next WORD lies; they give its LM look-ahead
    start: int  # the WORD that opens a sentence
    end: int  # the boundary after the word that closes it
    most_arcs: int  # the largest number of arcs out of one node


class BoundaryContext(NamedTuple):
    """The cross-word contexts and the pause at a BOUNDARY node, from which the models on either side follow."""

    left: int  # the left context of the next word's first phone
    right: int  # a right context that selects the model of the previous word's last phone
    pause: str  # the model in between, or NO_PAUSE


def build_network(
    vocabulary: Vocabulary, tree: PrefixTree, contexts: Contexts, skip_pause: float
) -> tuple[Network, dict[int, BoundaryContext]]:
    """Build the network, and each BOUNDARY node's contexts. `skip_pause` is the log probability of skipping sp."""
    builder = _Builder(vocabulary, tree, contexts, skip_pause)
    return builder.network(), builder.boundary_contexts


def _grouped[Member](models: Iterable[int], members: Iterable[Member]) -> dict[int, list[Member]]:
    groups: dict[int, list[Member]] = {}
    for model, member in zip(models, members, strict=True):
        groups.setdefault(model, []).append(member)
    return groups


def _ranges(owners: Ints, count: int) -> tuple[Ints, Ints]:
    """Return where each owner's rows start and end, once the rows are sorted by owner."""
    sizes = np.bincount(owners, minlength=count)
    ends = np.cumsum(sizes)
    return ends - sizes, ends


class _Builder:
    """Builds the network from the prefix tree.

    The few thousand cross-word nodes are made one by one. The methods that make them return a node's index, and are
    memoised, so equal nodes are shared. The word-internal nodes are made in bulk with numpy.
    """

    def __init__(self, vocabulary: Vocabulary, tree: PrefixTree, contexts: Contexts, skip_pause: float) -> None:
        self.vocabulary = vocabulary
        self.tree = tree
        self.contexts = contexts
        self.skip_pause = skip_pause
        self.within_word = contexts.within_word
        self.across_words = contexts.across_words
        self.first_phones = tuple(tree.children(ROOT))[1:]
        self.first_context = {node: self.across_words[tree.phone[node]] for node in self.first_phones}
        self.by_context = _grouped(self.first_context.values(), self.first_context)
        self.by_context.setdefault(contexts.of_silence, [])

        # The nodes made one by one follow a WORD for each entry.
        self.models = [WORD] * len(vocabulary.entries)
        self.in_word: list[int] = []
        self.arcs: list[tuple[int, int, float]] = []
        self.branches: list[tuple[int, int]] = []
        self.first_phone_branches: list[tuple[int, int]] = []
        self.words: list[tuple[int, int, int]] = []  # node, entry, and the node whose arcs it shares
        self.boundary_contexts: dict[int, BoundaryContext] = {}
        self.pending_boundaries: list[tuple[int, int, tuple[int, ...]]] = []  # boundaries that have no arcs yet
        for method in ("word_start", "first_phone", "boundary", "pause", "last_phone", "fan_out"):
            setattr(self, method, functools.cache(getattr(self, method)))

    def add(self, model: int, branches: Sequence[int] = (), targets: Sequence[int] = ()) -> int:
        node = len(self.models)
        self.models.append(model)
        self.branches += [(node, branch) for branch in branches]
        self.arcs += [(node, target, 0.0) for target in targets]
        return node

    def first_phone(self, model: int, second_phones: tuple[int, ...]) -> int:
        """Make the node of a word's first model, whose right context is any of the tree nodes `second_phones`."""
        node = self.add(model)
        self.in_word.append(node)
        self.first_phone_branches += [(node, branch) for branch in second_phones]
        return node

    def word_start(self, left: int, first: int) -> int:
        """Make the WORD_START of the words that begin with the tree node `first`, after the context `left`."""
        phone = int(self.tree.phone[first])
        children = self.tree.children(first)
        phones = dict(zip(children, self.tree.phone[children.start : children.stop].tolist(), strict=True))
        seconds = [child for child in children if phones[child] != LEAF]
        models = [self.contexts.model(left, phone, self.within_word[phones[second]]) for second in seconds]
        targets = [self.first_phone(model, tuple(group)) for model, group in _grouped(models, seconds).items()]
        # A word of one phone has a WORD for each left context.
        for entry in (int(self.tree.first_entry[child]) for child in children if phones[child] == LEAF):
            fan_out = self.fan_out(left, phone, self.vocabulary.entries[entry].pause)
            targets.append(self.add(WORD))
            self.words.append((targets[-1], entry, fan_out))
        self.in_word.append(self.add(WORD_START, [first], targets))
        return self.in_word[-1]

    def boundary(self, left: int, firsts: tuple[int, ...], pause: str) -> int:
        """Make the BOUNDARY before the tree nodes `firsts`. Its arcs come later, as short words lead back to it."""
        node = self.add(BOUNDARY, firsts)
        silent = pause == SILENCE or firsts[0] == SENTENCE_END
        right = self.contexts.of_silence if silent else self.first_context[firsts[0]]
        self.boundary_contexts[node] = BoundaryContext(left, right, pause)
        self.pending_boundaries.append((node, left, firsts))
        return node

    def pause(self, left: int, firsts: tuple[int, ...], name: str) -> int:
        """Make the node of the pause model `name`, which leads to a BOUNDARY."""
        return self.add(self.contexts.logical[name], firsts, [self.boundary(left, firsts, name)])

    def last_phone(self, model: int, left: int, rights: tuple[int, ...], pause: str) -> int:
        """Make the node of a word's last model, for the right contexts `rights`. It is the next word's `left`."""
        silence = self.contexts.of_silence
        branches = firsts = tuple(first for right in rights for first in self.by_context[right])
        pauses = self.contexts.pauses_after(pause)
        arcs = []
        if firsts and SHORT_PAUSE in pauses:
            arcs.append((self.pause(left, firsts, SHORT_PAUSE), 0.0))
            if self.skip_pause > -np.inf:
                arcs.append((self.boundary(left, firsts, SHORT_PAUSE), self.skip_pause))
        elif firsts and NO_PAUSE in pauses:
            arcs.append((self.boundary(left, firsts, NO_PAUSE), 0.0))
        if silence in rights:
            arcs.append((self.boundary(silence, (SENTENCE_END,), NO_PAUSE), 0.0))
            if SILENCE in pauses:
                arcs.append((self.pause(silence, self.first_phones, SILENCE), 0.0))
                branches = self.first_phones
            branches = (SENTENCE_END, *branches)
        node = self.add(model, branches)
        self.arcs += [(node, target, score) for target, score in arcs]
        return node

    def fan_out(self, left: int, phone: int, pause: str) -> int:
        """Make the fan-out of a last phone: a template node whose arcs all WORD nodes with this ending share."""
        rights = [self.contexts.of_silence] if pause == SILENCE else list(self.by_context)
        groups = _grouped((self.contexts.model(left, phone, right, ends_word=True) for right in rights), rights)
        context = self.across_words[phone]
        targets = [self.last_phone(model, context, tuple(group), pause) for model, group in groups.items()]
        return self.add(WORD, targets=targets)

    def sentence_mark(self, entry: int, following: int) -> None:
        """Add the sentence-start or sentence-end word, as a chain of models from its WORD node to `following`."""
        silence = self.contexts.of_silence
        for model in reversed(self.contexts.chain(self.vocabulary.entries[entry].phones, silence, silence)):
            following = self.add(model, targets=[following])
        self.arcs.append((entry, following, 0.0))
        self.words.append((entry, entry, entry))

    def add_cross_word_nodes(self) -> int:
        """Make every node but the word-internal phones. Returns the final BOUNDARY."""
        silence = self.contexts.of_silence
        end = self.add(BOUNDARY)
        self.boundary_contexts[end] = BoundaryContext(silence, silence, NO_PAUSE)
        self.sentence_mark(0, end)
        opening = self.boundary(silence, (SENTENCE_END, *self.first_phones), NO_PAUSE)
        self.sentence_mark(len(self.vocabulary.entries) - 1, opening)
        tree = self.tree
        # Only words of two phones or more.
        leaves = np.flatnonzero((tree.phone == LEAF) & (tree.parent >= tree.first_child[1]))
        lasts = tree.parent[leaves]
        entries = tree.first_entry[leaves].tolist()
        lefts = np.array(self.within_word)[tree.phone[tree.parent[lasts]]]
        pauses = [entry.pause for entry in self.vocabulary.entries]
        fan_outs = map(self.fan_out, lefts.tolist(), tree.phone[lasts].tolist(), map(pauses.__getitem__, entries))
        self.words += zip(entries, entries, fan_outs, strict=True)
        while self.pending_boundaries:
            node, left, firsts = self.pending_boundaries.pop()
            self.arcs += [(node, 0 if first == SENTENCE_END else self.word_start(left, first), 0.0) for first in firsts]
        return end

    def inner_phones(self) -> tuple[Ints, Ints, Ints]:
        """Return the tree nodes from depth 3 on, the network node that leads to each, and those nodes' models."""
        tree = self.tree
        deep = np.arange(tree.first_child[tree.first_child[1]], len(tree.phone))
        deep = deep[tree.phone[deep] != LEAF]
        parents = tree.parent[deep]
        within = np.array(self.within_word)
        shape = (len(within),) * 3
        triphones = within[tree.phone[tree.parent[parents]]], tree.phone[parents], within[tree.phone[deep]]
        distinct, which = np.unique(np.ravel_multi_index(triphones, shape), return_inverse=True)
        lefts, centres, rights = (part.tolist() for part in np.unravel_index(distinct, shape))
        models = np.array(list(map(self.contexts.model, lefts, centres, rights)), np.int64)[which]
        shared, group = np.unique(parents.astype(np.int64) << 32 | models, return_inverse=True)
        return deep, len(self.models) + group, shared & 0xFFFFFFFF

    def arcs_in_words(self, owners: Ints, branches: Ints, deep: Ints, leading: Ints) -> tuple[Ints, Ints]:
        """Return the arcs from the nodes `owners` to what follows their `branches`: an inner phone or a WORD."""
        tree = self.tree
        leaves = np.flatnonzero(tree.phone == LEAF)
        _, distinct = np.unique(leading, return_index=True)
        parents = tree.parent[np.concatenate([leaves, deep[distinct]])]
        following = np.concatenate([tree.first_entry[leaves], leading[distinct]])[np.argsort(parents, kind="stable")]
        firsts, ends = _ranges(parents, len(tree.phone))
        sizes = (ends - firsts)[branches]
        rows = np.arange(sizes.sum()) + np.repeat(ends[branches] - np.cumsum(sizes), sizes)
        return np.repeat(owners, sizes), following[rows]

    def network(self) -> Network:
        end = self.add_cross_word_nodes()
        deep, leading, inner_models = self.inner_phones()
        self.contexts.check()
        nodes = np.zeros(len(self.models) + len(inner_models), NODE)
        nodes["model"] = np.concatenate([self.models, inner_models])
        nodes["in_word"][self.in_word] = True
        nodes["in_word"][len(self.models) :] = True

        first_phones = np.array(self.first_phone_branches, np.int64).reshape(-1, 2)
        in_words = np.concatenate([first_phones, np.column_stack([leading, deep])])
        owners, branches = self.tree.minimal_branches(*np.concatenate([in_words, np.array(self.branches)]).T)
        nodes["first_branch"], nodes["end_branch"] = _ranges(owners, len(nodes))
        branches = branches[np.argsort(owners, kind="stable")].astype(np.int32)

        sources, targets = self.arcs_in_words(in_words[:, 0], in_words[:, 1], deep, leading)
        cross_sources, cross_targets, cross_scores = zip(*self.arcs, strict=True)
        sources = np.concatenate([sources, cross_sources])
        arcs = np.zeros(len(sources), ARC)
        arcs["target"] = np.concatenate([targets, cross_targets])
        arcs["score"][len(targets) :] = cross_scores
        firsts, ends = _ranges(sources, len(nodes))
        arcs_of = np.arange(len(nodes))
        words, entries, fan_outs = np.fromiter(chain.from_iterable(self.words), np.int64).reshape(-1, 3).T
        arcs_of[words] = fan_outs
        nodes["entry"][words] = entries
        nodes["first_arc"] = firsts[arcs_of]
        nodes["end_arc"] = ends[arcs_of]
        arcs = arcs[np.argsort(sources, kind="stable")]
        start = len(self.vocabulary.entries) - 1
        return Network(nodes, arcs, branches, start, end, most_arcs=int((ends - firsts).max()))
