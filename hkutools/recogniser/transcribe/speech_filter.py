"""Dropping the words that a decoder finds in music, beeps, typing and other sounds that are not speech."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.features.vad.endpointer import Segment
from hkutools.features.vad.network import STEP_SECONDS, speech_log_odds
from hkutools.formats.labels.timed_words import TimedWord

# Chosen on the digits' dev set, at 0 dB above all, and on recordings of music and everyday noise.
_SMOOTHED_STEPS = 5
_REACH = 2.0  # seconds; in loud noise the detector misses single words, but not their neighbours too
_MISFIT_WEIGHT = 3.0
_SURE_MATCH, _SOME_MATCH = 2.5, 0.7  # as multiples of the log-likelihood ratio that noise reaches
_LOWEST_THRESHOLD, _USUAL_THRESHOLD, _HIGHEST_THRESHOLD = -1.9, -1.05, 3.5  # in log odds
_HIGHEST_IN_ONE_SECOND = 1.0  # the highest threshold in such a short segment
_USUAL_MISMATCH, _SLOPE = 5.0, 0.2  # the threshold rises at this slope with any further mismatch
# Speech in loud babble fits the models badly, like music. But it is not tonal, and the detector is in doubt throughout.
_BABBLE_MISFIT, _BABBLE_HARMONICS, _BABBLE_MEDIAN = 13.0, 5.0, -2.3


def detector_threshold(llr: float, misfit: float, noise_llr: float) -> float | None:
    """The log odds that the detector must exceed, given how well the audio matches the recogniser's models.

    `llr` is the words' log-likelihood ratio against silence, of which noise reaches `noise_llr`. Music can have a high
    one, but only because it fits silence even worse than words, which `misfit` shows. Audio that matches beyond doubt
    gets None, and is not filtered: the models may be of whistles, or of a voice unlike any that the detector has heard.
    """
    match = llr - _MISFIT_WEIGHT * misfit
    if match >= _SURE_MATCH * noise_llr:
        return None
    lowest = _LOWEST_THRESHOLD if llr > _SOME_MATCH * noise_llr else _USUAL_THRESHOLD
    return min(max(_LOWEST_THRESHOLD - _SLOPE * (match + _USUAL_MISMATCH), lowest), _HIGHEST_THRESHOLD)


def may_be_babble(misfit: float, harmonics: float) -> bool:
    """Whether the misfit and harmonicity of some audio are low enough for it to be speech in loud babble."""
    return misfit < _BABBLE_MISFIT and harmonics < _BABBLE_HARMONICS


class SpeechFilter(NamedTuple):
    """The times at which the neural speech detector finds speech in one segment."""

    times: Floats  # in seconds of the recording, ascending

    @classmethod
    def of(cls, segment: Segment, rate: float, threshold: float = 0.0, allows_babble: bool = False) -> SpeechFilter:
        """Run the detector on a segment whose samples have this rate. Log odds above `threshold` are speech.

        The threshold has an upper limit, which is lower the shorter the segment is.
        """
        log_odds = speech_log_odds(segment.samples, rate)
        if len(log_odds):
            # Each second of music is another chance of a false peak, so one word need not reach a long clip's odds.
            threshold = min(threshold, _HIGHEST_IN_ONE_SECOND + math.log(max(len(log_odds) * STEP_SECONDS, 1)))
            if allows_babble and np.median(log_odds) > _BABBLE_MEDIAN:
                threshold = _LOWEST_THRESHOLD
            width = min(_SMOOTHED_STEPS, len(log_odds))
            log_odds = np.convolve(log_odds, np.ones(width) / width, "same")
        return cls(segment.start / rate + STEP_SECONDS * (np.flatnonzero(log_odds > threshold) + 1))

    def kept(self, words: Sequence[TimedWord]) -> list[TimedWord]:
        """The words that lie near detected speech."""
        return [word for word in words if np.ptp(np.searchsorted(self.times, (word.start - _REACH, word.end + _REACH)))]
