"""Lattices: the word strings that a search kept for one utterance, with their times and scores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.formats.grammar.network import WordNetwork

NO_WORD = -1
NO_VARIANT = -1


@dataclass(frozen=True)
class LatticeHeader:
    """Where a lattice came from and the weights that it was made with. `base` and `time_scale` are its file's units."""

    utterance: str | None = None
    lm_name: str | None = None
    lm_scale: float = 1.0
    penalty: float = 0.0
    acoustic_scale: float = 1.0
    pronunciation_scale: float = 1.0
    dictionary: str | None = None
    models: str | None = None
    base: float = 1.0  # 1 stands for natural logs, and 0 for plain probabilities
    time_scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Lattice:
    """A word lattice, with all that an SLF file can hold.

    Each arc is a word that ends at its target's time. One node has no arc in, and one has no arc out.
    Scores are natural logs, unscaled and without the penalty.
    """

    words: Sequence[str]  # the names that `word` indexes
    times: Floats  # (nodes,) seconds
    source: Ints  # (arcs,), as are the next seven
    target: Ints
    word: Ints  # an index into `words`, or NO_WORD
    variant: Ints  # the pronunciation's number, from 1, or NO_VARIANT
    acoustic: Floats
    language: Floats
    pronunciation: Floats
    alignment: Sequence[str] | None = None  # see `alignment_text`
    header: LatticeHeader = field(default_factory=LatticeHeader)
    first_word: int = NO_WORD  # a file may put a word on the start node, which no arc can carry
    first_variant: int = NO_VARIANT
    path: str = ""

    @staticmethod
    def of_network(network: WordNetwork) -> Lattice:
        """Make a lattice of a word network's words and LM scores, with all else zero."""
        places: dict[str, int] = {}
        node_words = [NO_WORD if word is None else places.setdefault(word, len(places)) for word in network.words]
        source, target, score = network.arc_arrays()
        no_scores = np.zeros(len(source))
        return Lattice(
            words=list(places),
            times=np.zeros(len(node_words)),
            source=source,
            target=target,
            word=np.array(node_words, np.int32)[target],
            variant=np.full(len(source), NO_VARIANT, np.int32),
            acoustic=no_scores,
            language=score,
            pronunciation=no_scores,
            first_word=node_words[network.start],
            path=network.path,
        )

    @property
    def start(self) -> int:
        """The node that no arc enters."""
        return int(np.bincount(self.target, minlength=len(self.times)).argmin())

    @property
    def end(self) -> int:
        """The node that no arc leaves."""
        return int(np.bincount(self.source, minlength=len(self.times)).argmin())

    def with_arcs(self, arcs: Ints) -> Lattice:
        """Keep the nodes and select these arcs, in this order. An arc may be named more than once."""
        return replace(
            self,
            source=self.source[arcs],
            target=self.target[arcs],
            word=self.word[arcs],
            variant=self.variant[arcs],
            acoustic=self.acoustic[arcs],
            language=self.language[arcs],
            pronunciation=self.pronunciation[arcs],
            alignment=None if self.alignment is None else [self.alignment[arc] for arc in arcs.tolist()],
        )

    def with_nodes(self, nodes: Ints) -> Lattice:
        """Select these nodes, renumbered in this order, and the arcs between them."""
        number = np.full(len(self.times), -1, np.int32)
        number[nodes] = np.arange(len(nodes))
        moved = replace(self, times=self.times[nodes], source=number[self.source], target=number[self.target])
        if len(nodes) == len(self.times):
            return moved
        return moved.with_arcs(np.flatnonzero((moved.source >= 0) & (moved.target >= 0)))

    def node_labels(self) -> tuple[Ints, Ints]:
        """Return each node's word and variant, which are those of the last arc into it."""
        word = np.full(len(self.times), self.first_word, np.int32)
        variant = np.full(len(self.times), self.first_variant, np.int32)
        word[self.target] = self.word
        variant[self.target] = self.variant
        return word, variant

    def with_one_word_a_node(self) -> Lattice:
        """Rearrange the lattice so that all arcs into a node carry the same word and variant, as HTK needs.

        Where they differ, each word gets a node of its own, and a null arc from there to the old node.
        """
        word, variant = self.node_labels()
        differs = (word[self.target] != self.word) | (variant[self.target] != self.variant)
        if not differs.any():
            return self
        moved = np.flatnonzero(np.isin(self.target, self.target[differs]) & (self.word != NO_WORD))
        labels = np.column_stack([self.target[moved], self.word[moved], self.variant[moved]])
        distinct, group = np.unique(labels, axis=0, return_inverse=True)
        old_nodes = distinct[:, 0]
        new_nodes = len(self.times) + np.arange(len(distinct))
        target = self.target.copy()
        target[moved] = new_nodes[group.ravel()]
        no_scores = np.zeros(len(distinct))
        return replace(
            self,
            times=np.append(self.times, self.times[old_nodes]),
            source=np.append(self.source, new_nodes),
            target=np.append(target, old_nodes),
            word=np.append(self.word, np.full(len(distinct), NO_WORD)),
            variant=np.append(
                np.where(self.word == NO_WORD, NO_VARIANT, self.variant), np.full(len(distinct), NO_VARIANT)
            ),
            acoustic=np.append(self.acoustic, no_scores),
            language=np.append(self.language, no_scores),
            pronunciation=np.append(self.pronunciation, no_scores),
            alignment=None if self.alignment is None else [*self.alignment, *[""] * len(distinct)],
        )


def alignment_text(segments: Iterable[tuple[str, float, float]]) -> str:
    """Format an arc's models, each given as (name, seconds, log likelihood), as SLF's d= field."""
    text = "".join(f"{name},{seconds:.2f},{score:.2f}:" for name, seconds, score in segments)
    return f":{text}" if text else ""
