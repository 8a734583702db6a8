"""The n-gram search's weights and beams. They stand apart so that a command's --help needs no numba."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scales:
    """How the parts of a path's score are weighed."""

    language: float = 1.0
    penalty: float = 0.0  # added for each word, the marks of a sentence among them
    pronunciation: float = 1.0
    acoustic: float = 1.0  # of the Gaussians' scores, and not of the transitions


@dataclass(frozen=True)
class Pruning:
    """How hard to search. Widths are in natural logs of the scaled score, and 0 means no limit."""

    beam: float = 180.0
    word_beam: float = 0.0  # among the words whose last phone starts in a frame
    boundary_beam: float = 0.0  # among the words that end in a frame
    max_models: int = 1500
    lattice_beam: float | None = None  # for lattices and N-best lists; by default, half of `beam`
