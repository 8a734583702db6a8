"""State-level alignment of a path whose model boundaries are known."""

import numpy as np

from hkutools.arrays import Floats
from hkutools.search.acoustics import Acoustics
from hkutools.search.results import ModelSegment, Path, StateSegment


def with_states(path: Path, acoustics: Acoustics, frames: Floats) -> Path:
    """The path with the Viterbi state sequence of each of its models. `frames` is the whole utterance."""

    def aligned(model: ModelSegment) -> ModelSegment:
        return model._replace(states=_state_segments(model, acoustics, frames))

    return path._replace(words=[word._replace(models=tuple(map(aligned, word.models))) for word in path.words])


def _state_segments(model: ModelSegment, acoustics: Acoustics, frames: Floats) -> tuple[StateSegment, ...]:
    from hkutools.search.trellis.forward_backward import forward_backward  # late, as only states need it

    length = model.end - model.start
    if not length:
        return ()
    own = frames[model.start : model.end]
    found = forward_backward(acoustics, own, np.array([0, length]), [np.array([model.number])], best_path=True)
    firsts = np.flatnonzero(np.diff(found.position, prepend=-1))
    bounds = (model.start + np.append(firsts, length)).tolist()
    numbers = (found.position[firsts] + 1).tolist()
    scores = (-np.diff(found.remaining[firsts], append=0.0)).tolist()
    return tuple(map(StateSegment, numbers, bounds, bounds[1:], scores))
