"""Utterances ranked by the acoustic likelihood of their forced alignments, to find wrong transcripts."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError, log
from hkutools.formats.labels.mlf import PatternIndex
from hkutools.formats.labels.store import Transcript, output_name, read_mlf
from hkutools.formats.lists.script import Source


class Fit(NamedTuple):
    """An utterance's log likelihood per frame of speech. It is None if the utterance could not be aligned."""

    name: str
    log_likelihood: float | None


def rank_fits(mlf: str, expected: Sequence[Source], pauses: Collection[str], frame_period: float) -> list[Fit]:
    """The `expected` utterances that the MLF lacks, and then its entries from the worst fit to the best.

    Labels in `pauses` do not count. `frame_period` is in units of 100 ns, as the labels' times are.
    """
    entries = read_mlf(mlf)
    index = PatternIndex(pattern for pattern, _ in entries)
    unaligned = [
        Fit(output_name(one.name, "", ""), None)
        for one in expected
        if not any(index.matches(output_name(one.name, None, extension)) for extension in ("lab", "rec"))
    ]
    if entries and expected and len(unaligned) == len(expected):
        raise HkuError(f"its entries are named like {entries[0][0]}, and none matches {expected[0].name}", mlf)
    scored, silent = [], []
    for pattern, transcript in entries:
        name, (score, duration) = output_name(pattern, "", ""), _speech_score(transcript, pauses)
        if duration:
            scored.append((round(score / (duration / frame_period), 2), name))
        else:
            silent.append(name)
    if silent:
        log.warning("%s: %d entries hold no speech, and are left out (first: %s)", mlf, len(silent), silent[0])
    return unaligned + [Fit(name, score) for score, name in sorted(scored)]


def _speech_score(transcript: Transcript, pauses: Collection[str]) -> tuple[float, int]:
    """The total score and duration of the labels that are not pauses."""
    score, duration = 0.0, 0
    for label in transcript.labels:
        if label.name in pauses:
            continue
        if label.score is None or label.start is None or label.end is None:
            problem = f"{label.name} lacks its times or its score; align with decode -a, without S, T or N in -o"
            raise HkuError(problem, transcript.path, label.line)
        score, duration = score + label.score, duration + label.end - label.start
    return score, duration
