"""The states within words. The search keeps only the words' edges, so each word is aligned again between them."""

from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.model.scorer import Emissions, Mixtures, frame_at, new_emissions, set_frames, state_score
from hkutools.runtime.compiled.jit import hot, inline, inner, kernel, signed, unsigned
from hkutools.search.acoustics import Acoustics
from hkutools.search.topology import LOG_TINY, LOG_ZERO, Topology

_KEPT_BLOCKS = 64  # a lattice's words go over the same frames again and again
_ENTRY = 0  # a word's states have the places from 1 on, and the place after them is its exit


class Words(NamedTuple):
    """Chains of models, each with the frames that it must take."""

    models: Ints  # of all the words in turn
    first_model: Ints  # (words + 1,) offsets into it
    start: Ints  # (words,)
    end: Ints  # (words,) the frame after the last


class Runs(NamedTuple):
    """Each word's best state sequence. A word that cannot fill its frames has no runs."""

    first_run: Ints  # (words + 1,) offsets into the next two
    state: Ints
    length: Ints
    transitions: Floats  # (words,) the log probability of the transitions taken


class _Links(NamedTuple):
    """The transitions of one word, between its places."""

    source: Ints
    target: Ints
    score: Floats


def align_words(acoustics: Acoustics, frames: Floats, words: Words) -> Runs:
    """The Viterbi alignment of each word with its part of `frames` (frames, size)."""
    room = int((words.end - words.start).sum())
    runs = Runs(
        first_run=np.zeros(len(words.start) + 1, np.int32),
        state=np.empty(room, np.int32),
        length=np.empty(room, np.int32),
        transitions=np.zeros(len(words.start)),
    )
    _align_all(acoustics.topology, acoustics.mixtures, np.require(frames, np.float32, ["C", "W"]), words, runs)
    used = runs.first_run[-1]
    return runs._replace(state=runs.state[:used], length=runs.length[:used])


@inner
def _new_links(room: int) -> _Links:
    """Unset links, (room,) of each field."""
    return _Links(np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room))


@inline
def _add_link(links: _Links, count: int, source: int, target: int, score: float) -> int:
    """Add a link to the `count` so far, unless it can never be taken. Returns the new count."""
    if score <= LOG_TINY:
        return count
    links.source[count] = source
    links.target[count] = target
    links.score[count] = score
    return count + 1


@inner
def _join(topology: Topology, chain: Ints) -> tuple[Ints, _Links, int]:
    """A chain of models as one: the state in each place (places,), the links, and how many of those emit a frame.

    The links to the exit come last.
    """
    n_places = signed(1)
    for model in chain:
        n_places += topology.first[model + 1] - topology.first[model]
    states = np.zeros(n_places, np.int64)
    links = _new_links(n_places * (n_places + 1))
    count = signed(0)
    into_entry = np.full(n_places, LOG_ZERO)  # from each place to the next model's entry
    into_entry[_ENTRY] = 0.0
    before = signed(0)  # the place before the model's first
    for model in chain:
        size = topology.first[model + 1] - topology.first[model]
        cell = topology.cell[model]
        matrix = topology.matrices[cell : cell + (size + 2) * (size + 2)].reshape(size + 2, size + 2)
        for j in range(1, size + 1):
            states[before + j] = topology.state[topology.first[model] + j - 1]
            for place in range(before + 1):
                count = _add_link(links, count, place, before + j, into_entry[place] + matrix[0, j])
            for i in range(1, size + 1):
                count = _add_link(links, count, before + i, before + j, matrix[i, j])
        for place in range(before + 1):
            into_entry[place] += matrix[0, -1]
        for i in range(1, size + 1):
            into_entry[before + i] = matrix[i, -1]
        before += size
    emitting = count
    for place in range(n_places):
        count = _add_link(links, count, place, n_places, into_entry[place])
    return states, _Links(links.source[:count], links.target[:count], links.score[:count]), emitting


@hot
def _follow(links: _Links, first: int, end: int, before: Floats, after: Floats, taken: Ints) -> None:
    """Move scores along a range of links, noting the best link into each place. The last three are (places,)."""
    for place in range(len(after)):
        after[place] = LOG_ZERO
    for i in range(first, end):
        link = unsigned(i)
        score = before[links.source[link]] + links.score[link]
        if score > after[links.target[link]]:
            after[links.target[link]] = score
            taken[links.target[link]] = link


@inner
def _align_one(topology: Topology, emissions: Emissions, words: Words, word: int, runs: Runs) -> int:
    """Add one word's runs, and return how many there then are."""
    states, links, emitting = _join(topology, words.models[words.first_model[word] : words.first_model[word + 1]])
    length = words.end[word] - words.start[word]
    taken = np.empty((length + 1, len(states) + 1), np.int32)
    before = np.full(len(states) + 1, LOG_ZERO)
    after = np.empty(len(states) + 1)
    before[_ENTRY] = 0.0
    for t in range(length):
        _follow(links, signed(0), emitting, before, after, taken[t])
        frame = frame_at(emissions, words.start[word] + t)
        for place in range(1, len(states)):
            if after[place] > LOG_TINY:
                after[place] += state_score(emissions, frame, states[place])
        before, after = after, before
    _follow(links, emitting, len(links.score), before, after, taken[length])

    first = count = signed(runs.first_run[word])
    if after[-1] <= LOG_TINY:
        return count
    place = len(states)
    for t in range(length, -1, -1):
        link = taken[t, place]
        runs.transitions[word] += links.score[link]
        earlier = signed(links.source[link])
        if earlier == place:
            runs.length[count - 1] += 1
        elif earlier != _ENTRY:
            runs.state[count] = states[earlier]
            runs.length[count] = 1
            count += 1
        place = earlier
    for i in range((count - first) // 2):  # the runs were found from last to first
        left, right = first + i, count - 1 - i
        runs.state[left], runs.state[right] = runs.state[right], runs.state[left]
        runs.length[left], runs.length[right] = runs.length[right], runs.length[left]
    return count


@kernel
def _align_all(topology: Topology, mixtures: Mixtures, frames: Floats, words: Words, runs: Runs) -> None:
    """Fill in `runs`, which has room for a run in every frame of every word. `frames` is (frames, size)."""
    emissions = new_emissions(mixtures, len(frames), signed(_KEPT_BLOCKS))
    set_frames(emissions, frames)
    for word in range(len(words.start)):
        runs.first_run[word + 1] = _align_one(topology, emissions, words, word, runs)
