"""Anchors, at which a recording and its text can safely be cut into pieces (after Moreno and others, 1998)."""

from bisect import bisect_left, insort
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from hkutools.recogniser.align.recording import Recording
from hkutools.recogniser.align.search import AlignedSegment

LONGEST_SECONDS = 30.0  # a longer piece is cut wherever it can be
SHORTEST_SECONDS = 4.0  # less gives a poor cepstral mean
PAUSE_SECONDS = 0.3
_WORDLESS_SECONDS = 3.0  # a longer stretch with no word would spoil its neighbours' mean
_MARGIN_SECONDS = 0.4
_CONTEXT_WORDS = 2  # words on each side of an anchor
_LEAST_RUN = 6  # words; chance finds shorter runs in any speech
_MOST_COPIES = 20  # of a run, that are considered

_Run = list[
    tuple[int, list[AlignedSegment]]
]  # tokens, each with its steps, that follow one another with only pauses between


class Piece(NamedTuple):
    """A span of frames, and the tokens of the text that belong to it."""

    start: int
    end: int
    tokens: range


class Anchor(NamedTuple):
    """A point in the recording that is confidently matched with a boundary between two tokens."""

    frame: int  # the middle of the pause there, if any
    token: int  # the one after it
    pause: int  # in frames


def anchors(path: Sequence[AlignedSegment]) -> Iterator[Anchor]:
    """The word boundaries on a path where the words on both sides follow the text, and fit better than filler."""
    return (anchor for run in _runs(path) for anchor in _anchors_in(run))


def possible_anchors(path: Sequence[AlignedSegment], letters: str, frames: int) -> Iterator[Anchor]:
    """The `anchors` of a path through the anchor network, repeated for each place where their words recur.

    `letters` has a letter for each token of the text, the same for those that are said alike. The recording has
    `frames` frames.
    """
    for run in _runs(path):
        if found := list(_anchors_in(run)):
            first, frame = run[0][0], run[0][1][0].start
            for copy in _copies(letters, letters[first : first + len(run)], near=len(letters) * frame // frames):
                yield from (anchor._replace(token=anchor.token - first + copy) for anchor in found)


def _copies(letters: str, part: str, near: int) -> list[int]:
    """The positions at which `part` occurs. If there are very many, only the nearest to `near` are kept."""
    places = [letters.find(part)]
    while (place := letters.find(part, places[-1] + 1)) >= 0:
        places.append(place)
    return sorted(places, key=lambda place: abs(place - near))[:_MOST_COPIES]


def _anchors_in(run: _Run) -> Iterator[Anchor]:
    if len(run) < _LEAST_RUN:
        return
    for place in range(_CONTEXT_WORDS, len(run) - _CONTEXT_WORDS + 1):
        (_, before), (token, after) = run[place - 1 : place + 1]
        sides = run[place - _CONTEXT_WORDS : place], run[place : place + _CONTEXT_WORDS]
        if all(sum(step.log_ratio for _, steps in side for step in steps) > 0 for side in sides):
            yield Anchor((before[-1].end + after[0].start) // 2, token, after[0].start - before[-1].end)


def _runs(path: Sequence[AlignedSegment]) -> Iterator[_Run]:
    run: _Run = []
    sounds = (step for step in path if step.token is not None or step.is_filler)
    for token, steps in groupby(sounds, lambda step: step.token):
        if run and token != run[-1][0] + 1:
            yield run
            run = []
        if token is not None:
            run.append((token, list(steps)))
    yield run


def in_order(found: Sequence[Anchor]) -> list[Anchor]:
    """The largest set of anchors that advance in both time and text: a longest increasing subsequence."""
    found = sorted(found, key=lambda anchor: (anchor.frame, -anchor.token))
    tails: list[int] = []  # the anchor with the lowest token that ends a subsequence of each length
    previous = []
    for index, anchor in enumerate(found):
        length = bisect_left(tails, anchor.token, key=lambda tail: found[tail].token)
        previous.append(tails[length - 1] if length else -1)
        tails[length : length + 1] = [index]
    kept = []
    index = tails[-1] if tails else -1
    while index >= 0:
        kept.append(found[index])
        index = previous[index]
    return kept[::-1]


def cut(piece: Piece, places: Sequence[Anchor], recording: Recording) -> list[Piece]:
    """Cut at anchors that are `in_order`, longest pause first, into pieces that are much like utterances."""
    shortest, longest, pause = map(recording.frames, (SHORTEST_SECONDS, LONGEST_SECONDS, PAUSE_SECONDS))
    cuts = [Anchor(piece.start, piece.tokens.start, 0), Anchor(piece.end, piece.tokens.stop, 0)]
    for anchor in sorted(places, key=lambda anchor: -anchor.pause):
        place = bisect_left(cuts, anchor)
        before, after = cuts[place - 1].frame, cuts[place].frame
        is_wanted = anchor.pause >= pause or after - before > longest
        if is_wanted and min(anchor.frame - before, after - anchor.frame) >= shortest:
            insort(cuts, anchor)
    return _between(cuts)


def without_gaps(piece: Piece, path: Sequence[AlignedSegment], recording: Recording) -> list[Piece]:
    """Make a piece of its own of each long stretch of the path that has no word. It gets the tokens skipped there."""
    margin, longest = recording.frames(_MARGIN_SECONDS), recording.frames(_WORDLESS_SECONDS)
    first, last = Anchor(piece.start, piece.tokens.start, 0), Anchor(piece.end, piece.tokens.stop, 0)
    words = [(step.token, step) for step in path if step.token is not None]
    ends = [first, *(Anchor(step.end + margin, token + 1, 0) for token, step in words)]
    starts = [*(Anchor(step.start - margin, token, 0) for token, step in words), last]
    cuts = {first, last}
    for end, start in zip(ends, starts, strict=True):
        if start.frame - end.frame > longest and end.token <= start.token:
            cuts |= {end, start}
    return _between(sorted(cuts))


def _between(cuts: Sequence[Anchor]) -> list[Piece]:
    return [Piece(one.frame, other.frame, range(one.token, other.token)) for one, other in pairwise(cuts)]
