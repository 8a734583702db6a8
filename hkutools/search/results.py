"""What both decoders return: paths of words, models and states, with their frames and scores."""

from typing import TYPE_CHECKING, NamedTuple

from hkutools.formats.lexicon.dictionary import Pronunciation

if TYPE_CHECKING:
    from hkutools.formats.slf.lattice import Lattice


class StateSegment(NamedTuple):
    """A stay in one HMM state, from frame `start` up to but not including frame `end`."""

    number: int  # the state's number in the model's definition, where emitting states start at 2
    start: int
    end: int
    score: float  # the log likelihood, with the transition out of the state


class ModelSegment(NamedTuple):
    """A pass through one HMM. A tee model that was skipped has no frames and no states."""

    name: str  # the physical model's name
    number: int  # its index in `HmmSet.hmms`
    start: int
    end: int
    score: float  # the log likelihood
    states: tuple[StateSegment, ...] = ()


class WordSegment(NamedTuple):
    """A word of a path, from frame `start` up to but not including frame `end`."""

    entry: Pronunciation  # the dictionary entry that the path took
    start: int
    end: int
    score: float  # the log likelihood, with the scaled LM and pronunciation scores and the penalty
    models: tuple[ModelSegment, ...] = ()  # empty unless the level "model" or "state" was requested
    confidence: float | None = None  # its posterior probability, once that has been computed from a lattice

    @property
    def name(self) -> str:
        """The word as the dictionary spells it."""
        return self.entry.word

    @property
    def output(self) -> str:
        """The word's output symbol, which may be empty."""
        return self.entry.output

    @property
    def acoustic(self) -> float:
        """The sum of the log likelihoods of `models`."""
        return sum(model.score for model in self.models)


class Path(NamedTuple):
    """One hypothesis: a word string with its segmentation."""

    words: list[WordSegment]
    score: float
    language: float  # the part of `score` that the LM, the pronunciations and the penalties give


class Result(NamedTuple):
    """The result of decoding one utterance."""

    paths: list[Path]  # best first; empty if no path survived
    frames: int
    period: int  # the frame shift, in units of 100 ns
    complete: bool = False  # whether the paths reach the end of the network or of a sentence
    active: float = 0.0  # the mean number of active models or nodes in a frame
    lattice: Lattice | None = None
    network_size: tuple[int, int] = (0, 0)  # the nodes and arcs of the word network, if one was searched
