"""A whole recording: find the text in it, cut both into pieces, and align each piece as an utterance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hkutools.recogniser.align import pieces
from hkutools.recogniser.align.doubts import faults
from hkutools.recogniser.align.networks import Costs, Sayings, forced_network, roaming_network
from hkutools.recogniser.align.pieces import Anchor, Piece
from hkutools.recogniser.align.search import Searcher, Step, TextDecoder
from hkutools.recogniser.align.sound import Sound, Stretch
from hkutools.runtime.parallel.workers import Workers, available_cores

_WINDOW_CHUNKS = 10  # are searched at a time for anchors
_MOST_ROAMERS = 8  # searches for anchors at once, as each needs memory for the whole text
# Costs and beams are for cepstra, and are divided by the acoustic scale.
_ROAMING_COST = 50.0  # see `roaming_network`
_LEAVING_COST = 80.0  # see `Costs`
_LONG_LEAVING_COST = 240.0  # minutes of other speech hold a good match for almost any few words
_SKIPPING_COST = 2.7  # for each state
_TRUSTING_COST = 1e5  # in its place, with `trust_text`
_ROAMING_BEAM = 95.0
_BEAM = 150.0  # enough where the text is right
_WIDE_BEAM = 500.0
_BOUNDLESS_BEAM = 1e20
_MOST_VISITS = 10**7  # tokens times frames, for a search that prunes nothing
_EDGE_SECONDS = 16.0  # of a faulty piece, whose words may be as its neighbour's are
_LIKE_SECONDS = 6.0  # of that neighbour, which give the mean
_LEAD_SECONDS = 1.5  # by which a window takes over early
_MOST_TOKENS = 200  # in anything like an utterance


class _Window(NamedTuple):
    chunks: list[Stretch]  # the first is shared with the window before, for the search to find its place
    own: range  # the frames whose anchors count


@dataclass(frozen=True)
class Job:
    """One recording with its text."""

    searcher: Searcher
    sound: Sound
    text: Sequence[Sayings]
    trust_text: bool = False  # whether to skip a word only if there is no room for it

    @property
    def whole(self) -> Piece:
        """All of both."""
        return Piece(0, self.sound.n_frames, range(len(self.text)))

    def unscaled(self, cost: float) -> float:
        """A cost or beam that is given for cepstra, in these models' log-likelihoods."""
        return cost / self.searcher.acoustic_scale

    def is_long(self, piece: Piece) -> bool:
        """Whether it is too long to be taken for one utterance."""
        return self.sound.seconds(piece.end - piece.start) > pieces.LONGEST_SECONDS

    def normalisations(self, piece: Piece) -> list[list[Stretch]]:
        """Ways to normalise a piece that may hold music or a long silence, which would spoil the mean of its words."""
        sound = self.sound
        edge = min(sound.frames(_EDGE_SECONDS), (piece.end - piece.start) // 2)
        like = sound.frames(_LIKE_SECONDS)
        first, last = [], []
        if edge and piece.start > 0:
            first = [Stretch(piece.start, piece.start + edge, (max(0, piece.start - like), piece.start))]
        if edge and piece.end < sound.n_frames:
            last = [Stretch(piece.end - edge, piece.end, (piece.end, min(sound.n_frames, piece.end + like)))]
        ways = [sound.chunks(piece.start, piece.end)]
        if first or last:
            start, end = piece.start + edge * len(first), piece.end - edge * len(last)
            if end - start > 1:
                first += sound.chunks(start, end)
            elif first:
                first = [first[0]._replace(end=end)]
            else:
                last = [last[0]._replace(start=start)]
            ways.append(first + last)
        return ways


def align(job: Job, workers: Workers) -> list[Step]:
    """The path through the whole recording. Its tokens are in order, but some may be skipped."""
    parts = [job.whole]
    if job.is_long(job.whole) or len(job.text) > _MOST_TOKENS:
        parts = pieces.cut(job.whole, _anchors(job, workers), job.sound)
    return [step for path in workers.map(_piece_path, job, parts, "aligning") for step in path]


def _anchors(job: Job, workers: Workers) -> list[Anchor]:
    network = roaming_network(job.text, job.unscaled(_ROAMING_COST), job.searcher.lexicon.path)
    roaming = job.searcher.decoder(network).within(job.unscaled(_ROAMING_BEAM))
    chunks = job.sound.chunks(0, job.sound.n_frames)
    firsts = range(0, len(chunks), _WINDOW_CHUNKS)
    # A window ends in a pause, which would make a good anchor. So the next takes over a little earlier.
    takeovers = [chunks[first].start - job.sound.frames(_LEAD_SECONDS) for first in firsts]
    windows = [
        _Window(chunks[max(0, first - 1) : first + _WINDOW_CHUNKS], range(start, end))
        for first, start, end in zip(firsts, takeovers, [*takeovers[1:], job.sound.n_frames], strict=True)
    ]
    few = Workers(min(workers.jobs or available_cores(), _MOST_ROAMERS))
    found = few.map(_window_anchors, (job, roaming, _letters(job.text)), windows, "finding the text")
    return pieces.in_order([anchor for own in found for anchor in own])


def _letters(text: Sequence[Sayings]) -> str:
    """A letter for each token, the same for those that have the same words, so that a run is quick to search for."""
    keys = [tuple(word[0].word for saying in sayings for word in saying) for sayings in text]
    numbers = {key: number for number, key in enumerate(keys)}
    return "".join(chr(numbers[key]) for key in keys)


def _window_anchors(shared: tuple[Job, TextDecoder, str], window: _Window) -> list[Anchor]:
    job, roaming, letters = shared
    path = job.searcher.path(roaming, job.sound, window.chunks)
    found = pieces.possible_anchors(path, letters, job.sound.n_frames)
    return [anchor for anchor in found if anchor.frame in window.own]


def _piece_path(job: Job, piece: Piece, may_cut: bool = True) -> list[Step]:
    """Align a piece. If that shows that it is no single utterance, align its parts."""
    leaving = _LONG_LEAVING_COST if job.is_long(piece) else _LEAVING_COST
    skipping = _TRUSTING_COST if job.trust_text else _SKIPPING_COST
    costs = Costs(job.unscaled(leaving), job.unscaled(skipping) * job.searcher.states_each)
    network = forced_network(job.text, piece.tokens, costs, job.searcher.lexicon.path)
    text = job.searcher.decoder(network).within(job.unscaled(_BEAM))
    if not job.is_long(piece):
        path = job.searcher.path(text, job.sound, [Stretch(piece.start, piece.end)], adapted=True)
        if not faults(piece, path, job.sound) and len(pieces.without_gaps(piece, path, job.sound)) == 1:
            return path
    path = _careful_path(job, piece, text)
    parts = _parts(job, piece, path) if may_cut else [piece]
    if len(parts) == 1:
        return path
    steps = []
    for part in parts:
        own = [step for step in path if step.end > part.start and step.start < part.end]
        has_words = any(step.token is not None for step in own)
        if has_words and job.sound.seconds(part.end - part.start) >= pieces.SHORTEST_SECONDS:
            steps += _piece_path(job, part, may_cut=False)
        else:
            steps += [step if step.token is not None else _clipped(step, part) for step in own]
    return steps


def _careful_path(job: Job, piece: Piece, text: TextDecoder) -> list[Step]:
    """The path for a piece that has a fault. If it can, it prunes nothing, as no beam allows for a long skip."""
    is_small = len(piece.tokens) * (piece.end - piece.start) <= _MOST_VISITS
    text = text.within(_BOUNDLESS_BEAM if is_small else job.unscaled(_WIDE_BEAM))
    ways = job.normalisations(piece)
    if not is_small or len(piece.tokens) > _MOST_TOKENS:
        ways = ways[-1:]
    paths = [job.searcher.path(text, job.sound, way, adapted=not job.is_long(piece)) for way in ways]
    return max(paths, key=lambda path: sum(step.gain for step in path if step.token is not None))


def _parts(job: Job, piece: Piece, path: Sequence[Step]) -> list[Piece]:
    parts = []
    places = list(pieces.anchors(path))
    for part in pieces.without_gaps(piece, path, job.sound):
        own = [anchor for anchor in places if part.start < anchor.frame < part.end]
        parts += pieces.cut(part, own, job.sound) if job.is_long(part) else [part]
    return parts


def _clipped(step: Step, piece: Piece) -> Step:
    """The part of a pause or of some filler that lies in the piece."""
    return step._replace(start=max(step.start, piece.start), ends=(min(step.end, piece.end),))
