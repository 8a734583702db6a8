"""Long-form alignment: find anchors, cut the recording and its text at them, and align each piece as an utterance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hkutools.recogniser.align import pieces
from hkutools.recogniser.align.doubts import faults
from hkutools.recogniser.align.networks import Costs, Readings, anchor_network, forced_network
from hkutools.recogniser.align.pieces import Anchor, Piece
from hkutools.recogniser.align.recording import FeatureSpan, Recording
from hkutools.recogniser.align.search import AlignedSegment, AlignmentSearch, TextDecoder
from hkutools.runtime.parallel.workers import Workers, available_cores

_WINDOW_CHUNKS = 10  # how many chunks of the recording one search for anchors covers
_MAX_ANCHOR_SEARCHES = 8  # the most anchor searches that run at once, as each needs memory for the whole text
# Costs and beams are for cepstra, and are divided by the acoustic scale.
_ANCHOR_COST = 50.0  # the cost of entering or leaving the text in `anchor_network`
_LEAVING_COST = 80.0  # the cost of departing from the text; see `Costs`
_LONG_LEAVING_COST = 240.0  # that cost in a long piece, as minutes of other speech match almost any few words
_SKIPPING_COST = 2.7  # the cost of skipping words, for each of their HMM states
_TRUSTING_COST = 1e5  # replaces _SKIPPING_COST with `trust_text`
_ANCHOR_BEAM = 95.0
_BEAM = 150.0  # this beam is wide enough where the text is right
_WIDE_BEAM = 500.0
_NO_PRUNING = 1e20
_MOST_VISITS = 10**7  # the largest product of tokens and frames that is searched with no pruning
_EDGE_SECONDS = 16.0  # how much of each end of a faulty piece may take its CMN from the audio beside it
_REFERENCE_SECONDS = 6.0  # how much of that audio gives the mean
_LEAD_SECONDS = 1.5  # a window's anchors count from this long before its own first chunk
_MOST_TOKENS = 200  # the most tokens in a text that is aligned without anchors


class _Window(NamedTuple):
    chunks: list[FeatureSpan]  # the first is shared with the window before, for the search to find its place
    own: range  # the frames whose anchors count


@dataclass(frozen=True)
class AlignmentTask:
    """One recording and its text, with the search that aligns them."""

    searcher: AlignmentSearch
    recording: Recording
    text: Sequence[Readings]
    trust_text: bool = False  # whether to skip a word only if there is no room for it

    @property
    def whole(self) -> Piece:
        """The whole recording and the whole text, as one piece."""
        return Piece(0, self.recording.n_frames, range(len(self.text)))

    def unscaled(self, cost: float) -> float:
        """A cost or beam that is given for cepstra, in these models' log-likelihoods."""
        return cost / self.searcher.acoustic_scale

    def is_long(self, piece: Piece) -> bool:
        """Whether a piece is too long to be treated as one utterance."""
        return self.recording.seconds(piece.end - piece.start) > pieces.LONGEST_SECONDS

    def normalisations(self, piece: Piece) -> list[list[FeatureSpan]]:
        """Alternative CMN spans for a piece in which music or a long silence may bias the words' mean."""
        recording = self.recording
        edge = min(recording.frames(_EDGE_SECONDS), (piece.end - piece.start) // 2)
        reference = recording.frames(_REFERENCE_SECONDS)
        first, last = [], []
        if edge and piece.start > 0:
            first = [FeatureSpan(piece.start, piece.start + edge, (max(0, piece.start - reference), piece.start))]
        if edge and piece.end < recording.n_frames:
            last = [
                FeatureSpan(piece.end - edge, piece.end, (piece.end, min(recording.n_frames, piece.end + reference)))
            ]
        ways = [recording.chunks(piece.start, piece.end)]
        if first or last:
            start, end = piece.start + edge * len(first), piece.end - edge * len(last)
            if end - start > 1:
                first += recording.chunks(start, end)
            elif first:
                first = [first[0]._replace(end=end)]
            else:
                last = [last[0]._replace(start=start)]
            ways.append(first + last)
        return ways


def align(task: AlignmentTask, workers: Workers) -> list[AlignedSegment]:
    """Align the whole recording. The tokens come in order, but some may be skipped."""
    parts = [task.whole]
    if task.is_long(task.whole) or len(task.text) > _MOST_TOKENS:
        parts = pieces.cut(task.whole, _anchors(task, workers), task.recording)
    return [segment for path in workers.map(_piece_path, task, parts, "aligning") for segment in path]


def _anchors(task: AlignmentTask, workers: Workers) -> list[Anchor]:
    network = anchor_network(task.text, task.unscaled(_ANCHOR_COST), task.searcher.lexicon.path)
    anchor_decoder = task.searcher.decoder(network).within(task.unscaled(_ANCHOR_BEAM))
    chunks = task.recording.chunks(0, task.recording.n_frames)
    firsts = range(0, len(chunks), _WINDOW_CHUNKS)
    # A window ends in a pause, which would make a good anchor. So the next takes over a little earlier.
    takeovers = [chunks[first].start - task.recording.frames(_LEAD_SECONDS) for first in firsts]
    windows = [
        _Window(chunks[max(0, first - 1) : first + _WINDOW_CHUNKS], range(start, end))
        for first, start, end in zip(firsts, takeovers, [*takeovers[1:], task.recording.n_frames], strict=True)
    ]
    few = Workers(min(workers.jobs or available_cores(), _MAX_ANCHOR_SEARCHES))
    found = few.map(_window_anchors, (task, anchor_decoder, _encoded_text(task.text)), windows, "finding the text")
    return pieces.in_order([anchor for own in found for anchor in own])


def _encoded_text(text: Sequence[Readings]) -> str:
    """Encode the text as one character for each token, so that a run of words can be found by string search."""
    keys = [tuple(word[0].word for reading in readings for word in reading) for readings in text]
    numbers = {key: number for number, key in enumerate(keys)}
    return "".join(chr(numbers[key]) for key in keys)


def _window_anchors(shared: tuple[AlignmentTask, TextDecoder, str], window: _Window) -> list[Anchor]:
    task, anchor_decoder, encoded_text = shared
    path = task.searcher.path(anchor_decoder, task.recording, window.chunks)
    found = pieces.possible_anchors(path, encoded_text, task.recording.n_frames)
    return [anchor for anchor in found if anchor.frame in window.own]


def _piece_path(task: AlignmentTask, piece: Piece, may_cut: bool = True) -> list[AlignedSegment]:
    """Align a piece. If that shows that it is no single utterance, align its parts."""
    leaving = _LONG_LEAVING_COST if task.is_long(piece) else _LEAVING_COST
    skipping = _TRUSTING_COST if task.trust_text else _SKIPPING_COST
    costs = Costs(task.unscaled(leaving), task.unscaled(skipping) * task.searcher.states_each)
    network = forced_network(task.text, piece.tokens, costs, task.searcher.lexicon.path)
    text = task.searcher.decoder(network).within(task.unscaled(_BEAM))
    if not task.is_long(piece):
        path = task.searcher.path(text, task.recording, [FeatureSpan(piece.start, piece.end)], adapted=True)
        if not faults(piece, path, task.recording) and len(pieces.split_at_gaps(piece, path, task.recording)) == 1:
            return path
    path = _unpruned_path(task, piece, text)
    parts = _parts(task, piece, path) if may_cut else [piece]
    if len(parts) == 1:
        return path
    segments = []
    for part in parts:
        own = [segment for segment in path if segment.end > part.start and segment.start < part.end]
        has_words = any(segment.token is not None for segment in own)
        if has_words and task.recording.seconds(part.end - part.start) >= pieces.SHORTEST_SECONDS:
            segments += _piece_path(task, part, may_cut=False)
        else:
            segments += [segment if segment.token is not None else _clipped(segment, part) for segment in own]
    return segments


def _unpruned_path(task: AlignmentTask, piece: Piece, text: TextDecoder) -> list[AlignedSegment]:
    """Realign a piece that has a fault. A small one is not pruned, since no beam allows for a long skip."""
    is_small = len(piece.tokens) * (piece.end - piece.start) <= _MOST_VISITS
    text = text.within(_NO_PRUNING if is_small else task.unscaled(_WIDE_BEAM))
    ways = task.normalisations(piece)
    if not is_small or len(piece.tokens) > _MOST_TOKENS:
        ways = ways[-1:]
    paths = [task.searcher.path(text, task.recording, way, adapted=not task.is_long(piece)) for way in ways]
    return max(paths, key=lambda path: sum(segment.log_ratio for segment in path if segment.token is not None))


def _parts(task: AlignmentTask, piece: Piece, path: Sequence[AlignedSegment]) -> list[Piece]:
    parts = []
    candidates = list(pieces.anchors(path))
    for part in pieces.split_at_gaps(piece, path, task.recording):
        own = [anchor for anchor in candidates if part.start < anchor.frame < part.end]
        parts += pieces.cut(part, own, task.recording) if task.is_long(part) else [part]
    return parts


def _clipped(segment: AlignedSegment, piece: Piece) -> AlignedSegment:
    """The part of a pause or of some filler that lies in the piece."""
    return segment._replace(start=max(segment.start, piece.start), ends=(min(segment.end, piece.end),))
