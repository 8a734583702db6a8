"""The options that both decoders take: how paths are scored and pruned, and which results are wanted.

This module imports no numpy, so that a command's --help can show its defaults.
"""

from dataclasses import dataclass, replace
from typing import Literal

from hkutools.search.beam import NO_BEAM, Beam

DEFAULT_NGRAM_BEAM = 180.0
DEFAULT_NGRAM_MAX_MODELS = 1500

type Level = Literal["word", "model", "state"]


@dataclass(frozen=True)
class SearchOptions:
    """The weights of a path's score, and the pruning thresholds.

    Beams are in natural logs of the weighted score. A beam or a limit of 0 prunes nothing.
    """

    grammar_scale: float = 1.0  # the LM scale
    penalty: float = 0.0  # the word insertion penalty, which is added for each word
    pronunciation_scale: float = 1.0
    beam: Beam = NO_BEAM  # the n-gram decoder uses only its first width
    word_beam: float = 0.0  # the beam among word ends; in the n-gram decoder, among words entering their last phone
    max_models: int = 0  # histogram pruning: the most models that are active in a frame

    # Only the graph decoder reads this one. The n-gram decoder always falls back on a partial path.
    partial: bool = False  # if no path reaches the end of the network, return the best that falls short

    # Only the n-gram decoder reads these.
    acoustic_scale: float = 1.0  # scales the Gaussians' log likelihoods, and not the transitions
    word_end_beam: float | None = None  # the beam among words leaving their last phone; by default, `word_beam`
    lattice_beam: float | None = None  # the beam for lattices and N-best lists; by default, half of `beam`

    def with_ngram_defaults(self) -> SearchOptions:
        """These options if they have a beam, and otherwise with the n-gram decoder's default pruning."""
        if self.beam.width:
            return self
        return replace(self, beam=Beam(DEFAULT_NGRAM_BEAM), max_models=self.max_models or DEFAULT_NGRAM_MAX_MODELS)


@dataclass(frozen=True)
class Request:
    """What a decoder should return for each utterance. The default is the best path, as words."""

    level: Level = "word"  # how far down each path has times and scores; only the graph decoder goes to states
    nbest: int = 1  # the most paths to return, each with a different word string
    lattice: bool = False  # with a lattice, the graph decoder returns only the best path
    lattice_models: bool = False  # whether the lattice's arcs list their models

    # Only the graph decoder reads these.
    ignored: tuple[str, ...] = ()  # words that do not tell N-best strings apart
    predecessors: int = 3  # the most words that may precede each word of the lattice

    # Only the n-gram decoder reads these.
    partial_lattice: bool = True  # whether a search that reaches no end of a sentence still gives a lattice
    arcs_per_second: float = 0.0  # if above 0, the lattice is pruned to this density
