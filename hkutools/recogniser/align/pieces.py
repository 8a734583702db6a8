"""Anchors, at which a recording and its text can safely be cut into pieces (after Moreno and others, 1998).

A token is a word of the text as it is written, and is named by its index there. A path is an alignment: a sequence of
words, pauses and fillers. A run is a stretch of a path that follows consecutive tokens with only pauses between them.
"""

from bisect import bisect_left, insort
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from hkutools.recogniser.align.recording import Recording
from hkutools.recogniser.align.search import AlignedSegment

LONGEST_SECONDS = 30.0  # a longer piece is cut wherever it can be
SHORTEST_SECONDS = 4.0  # a shorter piece gives a poor mean for CMN
PAUSE_SECONDS = 0.3  # an anchor with this much pause is worth a cut, even in a piece that is not too long
_WORDLESS_SECONDS = 3.0  # a longer stretch with no word would bias the CMN of the speech around it
_MARGIN_SECONDS = 0.4  # how much of such a stretch stays with the word on each side
_CONTEXT_WORDS = 2  # how many tokens on each side of an anchor must fit better than the filler model
_MIN_RUN_TOKENS = 6  # the fewest tokens in a run with anchors; shorter runs are found by chance in any speech
_MAX_OCCURRENCES = 20  # the most occurrences in the text of a run's words that are tried

_Run = list[tuple[int, list[AlignedSegment]]]  # each token of a run, with the segments of the words said for it


class Piece(NamedTuple):
    """A span of frames, and the tokens of the text that belong to it."""

    start: int
    end: int
    tokens: range


class Anchor(NamedTuple):
    """A point in the recording that is confidently matched with a boundary between two tokens."""

    frame: int  # the boundary's frame, which is the middle of any pause there
    token: int  # the token that follows the boundary
    pause: int  # the length of the pause at the boundary, in frames


def anchors(path: Sequence[AlignedSegment]) -> Iterator[Anchor]:
    """The word boundaries on a path where the words on both sides follow the text, and fit better than filler."""
    return (anchor for run in _runs(path) for anchor in _anchors_in(run))


def possible_anchors(path: Sequence[AlignedSegment], encoded_text: str, n_frames: int) -> Iterator[Anchor]:
    """The `anchors` of a path, each repeated for every occurrence of its run's words in the text.

    The path is through `networks.anchor_network`, which accepts runs of the text in any order, and so cannot tell
    repeated passages apart. `encoded_text` has one character for each token, the same for tokens with the same words,
    so that string search finds the repeats. `n_frames` is the length of the recording.
    """
    for run in _runs(path):
        if found := list(_anchors_in(run)):
            first, frame = run[0][0], run[0][1][0].start
            for occurrence in _occurrences(
                encoded_text, encoded_text[first : first + len(run)], near=len(encoded_text) * frame // n_frames
            ):
                yield from (anchor._replace(token=anchor.token - first + occurrence) for anchor in found)


def _occurrences(encoded_text: str, part: str, near: int) -> list[int]:
    """The positions at which `part` occurs. If there are very many, only the nearest to `near` are kept."""
    starts = [encoded_text.find(part)]
    while (start := encoded_text.find(part, starts[-1] + 1)) >= 0:
        starts.append(start)
    return sorted(starts, key=lambda start: abs(start - near))[:_MAX_OCCURRENCES]


def _anchors_in(run: _Run) -> Iterator[Anchor]:
    if len(run) < _MIN_RUN_TOKENS:
        return
    for position in range(_CONTEXT_WORDS, len(run) - _CONTEXT_WORDS + 1):
        (_, before), (token, after) = run[position - 1 : position + 1]
        sides = run[position - _CONTEXT_WORDS : position], run[position : position + _CONTEXT_WORDS]
        # A positive log-likelihood ratio means that the words fit the audio better than the filler model does.
        if all(sum(segment.log_ratio for _, segments in side for segment in segments) > 0 for side in sides):
            yield Anchor((before[-1].end + after[0].start) // 2, token, after[0].start - before[-1].end)


def _runs(path: Sequence[AlignedSegment]) -> Iterator[_Run]:
    run: _Run = []
    sounds = (segment for segment in path if segment.token is not None or segment.is_filler)
    for token, segments in groupby(sounds, lambda segment: segment.token):
        if run and token != run[-1][0] + 1:
            yield run
            run = []
        if token is not None:
            run.append((token, list(segments)))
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


def cut(piece: Piece, candidates: Sequence[Anchor], recording: Recording) -> list[Piece]:
    """Cut at anchors that are `in_order`, longest pause first, into pieces that are much like utterances."""
    shortest, longest, pause = map(recording.frames, (SHORTEST_SECONDS, LONGEST_SECONDS, PAUSE_SECONDS))
    cuts = [Anchor(piece.start, piece.tokens.start, 0), Anchor(piece.end, piece.tokens.stop, 0)]
    for anchor in sorted(candidates, key=lambda anchor: -anchor.pause):
        position = bisect_left(cuts, anchor)
        before, after = cuts[position - 1].frame, cuts[position].frame
        is_wanted = anchor.pause >= pause or after - before > longest
        if is_wanted and min(anchor.frame - before, after - anchor.frame) >= shortest:
            insort(cuts, anchor)
    return _between(cuts)


def split_at_gaps(piece: Piece, path: Sequence[AlignedSegment], recording: Recording) -> list[Piece]:
    """Split a piece so that each long stretch with no word becomes a piece too, with any tokens skipped there."""
    margin, longest = recording.frames(_MARGIN_SECONDS), recording.frames(_WORDLESS_SECONDS)
    first, last = Anchor(piece.start, piece.tokens.start, 0), Anchor(piece.end, piece.tokens.stop, 0)
    words = [(segment.token, segment) for segment in path if segment.token is not None]
    ends = [first, *(Anchor(segment.end + margin, token + 1, 0) for token, segment in words)]
    starts = [*(Anchor(segment.start - margin, token, 0) for token, segment in words), last]
    cuts = {first, last}
    for end, start in zip(ends, starts, strict=True):
        if start.frame - end.frame > longest and end.token <= start.token:
            cuts |= {end, start}
    return _between(sorted(cuts))


def _between(cuts: Sequence[Anchor]) -> list[Piece]:
    return [Piece(one.frame, other.frame, range(one.token, other.token)) for one, other in pairwise(cuts)]
