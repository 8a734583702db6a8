"""A word lattice reduced to its arcs and their total scores: what a traceback gives, and what confidences need."""

from typing import NamedTuple

from hkutools.arrays import Floats, Ints


class WordArcs(NamedTuple):
    """The arcs of a word lattice, as arrays (arcs,). Whoever makes them numbers the nodes and the words."""

    source: Ints
    target: Ints
    word: Ints
    score: Floats  # all that the word adds to a path's score, with the weights of the search
