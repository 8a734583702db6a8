"""Detection of transcript errors in an alignment: untranscribed speech, unspoken words and mismatches."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from hkutools.recogniser.align.pieces import Piece
from hkutools.recogniser.align.recording import Recording
from hkutools.recogniser.align.search import AlignedSegment

UNTRANSCRIBED, UNSPOKEN, MISMATCH = "untranscribed", "unspoken", "mismatch"

_MIN_LOG_RATIO = -1.0  # the lowest acceptable log-likelihood ratio per frame of a word over the filler model
_MOST_SHORTFALL = 100.0  # a stretch is a mismatch if its total shortfall below that ratio exceeds this
_AUDIBLE_SECONDS = 0.3  # less filler than this is a breath or a click
_NEAR_SECONDS = 1.0  # faults that lie closer than this are merged
_NEAR_WORDS = 5  # faults at most this many words apart are merged, as so few words can match any speech by chance


class Fault(NamedTuple):
    """A span of frames and the tokens that fail to match it. Either may be empty."""

    start: int
    end: int
    tokens: range
    cause: str


def faults(piece: Piece, path: Sequence[AlignedSegment], recording: Recording) -> list[Fault]:
    """Find the faults in a piece's alignment, in order, with neighbouring ones merged."""
    merged: list[Fault] = []
    for fault in sorted([*_departures(piece, path, recording), *_misfits(path)], key=lambda fault: fault[:2]):
        if merged and _are_near(merged[-1], fault, recording):
            fault = _joined(merged.pop(), fault)
        merged.append(fault)
    return merged


def _are_near(one: Fault, other: Fault, recording: Recording) -> bool:
    between = other.tokens.start - one.tokens.stop
    if one.tokens and other.tokens and between <= _NEAR_WORDS:
        return True
    return recording.seconds(other.start - one.end) < _NEAR_SECONDS


def _joined(one: Fault, other: Fault) -> Fault:
    tokens = range(min(one.tokens.start, other.tokens.start), max(one.tokens.stop, other.tokens.stop))
    cause = one.cause if one.cause == other.cause and not tokens else MISMATCH
    if one.cause == other.cause == UNSPOKEN and len(tokens) - len(one.tokens) - len(other.tokens) <= 2:
        cause = UNSPOKEN
    return Fault(one.start, max(one.end, other.end), tokens, cause)


def _departures(piece: Piece, path: Sequence[AlignedSegment], recording: Recording) -> Iterator[Fault]:
    """The faults where the path skips tokens, or gives audible sound to the filler model."""
    after = AlignedSegment(piece.tokens.stop, (), piece.end, (piece.end,), 0.0)
    reached, expected = piece.start, piece.tokens.start
    filler: list[AlignedSegment] = []
    for step in [*path, after]:
        if step.is_filler:
            filler.append(step)
        if step.token is None:
            continue
        skipped = range(min(expected, step.token), step.token)
        if sum(recording.audible(one.start, one.end) for one in filler) >= _AUDIBLE_SECONDS:
            yield Fault(filler[0].start, filler[-1].end, skipped, MISMATCH if skipped else UNTRANSCRIBED)
        elif skipped:
            # A label needs some length, even where no pause is left for the words.
            yield Fault(max(piece.start, reached - 1), min(piece.end, step.start + 1), skipped, UNSPOKEN)
        reached, expected, filler = step.end, step.token + 1, []


def _misfits(path: Sequence[AlignedSegment]) -> Iterator[Fault]:
    """The runs of words that score too badly against the filler model, found by CUSUM (Page, 1954)."""
    words = [(step.token, step) for step in path if step.token is not None]
    sums = []
    total = 0.0
    for _, step in words:
        total = max(0.0, total + _MIN_LOG_RATIO * (step.end - step.start) - step.log_ratio)
        sums.append(total)
        # Once an alarm has been raised, a word that fits well ends it.
        total = min(total, _MOST_SHORTFALL)
    for _, own in groupby(range(len(words)), lambda place: sums[place] > 0):
        places = list(own)
        if alarms := [place for place in places if sums[place] > _MOST_SHORTFALL]:
            (first, opening), (last, closing) = words[places[0]], words[alarms[-1]]
            yield Fault(opening.start, closing.end, range(first, last + 1), MISMATCH)
