"""A recording of any length, kept on disk, from which the features of any stretch can be had."""

import math
import tempfile
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.features import Features

_IN_MEMORY = 2**24  # bytes
_OVERLAP_SECONDS = 0.1  # the last frames of a stretch have windows that reach past its end
_CHUNK_SECONDS = 8.0
_QUIET_SECONDS = 0.3
_LIKE_SHARE = 0.9  # of the audio that a network hears with a stretch; see `Sound._among_copies`
_AUDIBLE_DB = 25.0  # below the loud frames


class Stretch(NamedTuple):
    """Frames that are normalised together: as an utterance, or else as the frames `like`, which lie next to them."""

    start: int
    end: int
    like: tuple[int, int] | None = None


class Sound:
    """Frame t begins at the sample t * `hop`. Close it after use."""

    def __init__(
        self, name: str, rate: int, hop: int, code: Callable[[Floats], Features], normalises_input: bool = False
    ) -> None:
        """`code` gives the features of some samples as one utterance. `normalises_input` is the front end's."""
        self.name = name
        self._rate = rate
        self._hop = hop
        self._code = code
        self._normalises_input = normalises_input
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self._samples = 0
        self._levels: Floats = np.empty(0)  # (frames,) in dB
        self._audible_level = 0.0

    def read(self, blocks: Iterable[Floats]) -> None:
        """Take in the recording's samples."""
        powers: list[Floats] = [np.empty(0)]
        rest = np.empty(0, np.float32)
        for block in blocks:
            try:
                self._file.write(block.astype(np.float32).tobytes())
            except OSError as error:
                problem = f"cannot keep its samples in {tempfile.gettempdir()}: {error.strerror}"
                raise HkuError(f"{problem}; set TMPDIR to a folder with room", self.name) from None
            self._samples += len(block)
            rest = np.concatenate([rest, block])
            whole = len(rest) // self._hop * self._hop
            powers.append(rest[:whole].reshape(-1, self._hop).var(axis=1))
            rest = rest[whole:]
        self._levels = 10 * np.log10(np.concatenate(powers) + 1)
        if self.duration < _OVERLAP_SECONDS or not self.n_frames:
            raise HkuError(f"it lasts only {self.duration:.3f} s, which is too short to align", self.name)
        if not self._levels.any():
            raise HkuError("it is wholly silent; check that it is the right recording", self.name)
        self._audible_level = max(float(np.percentile(self._levels, 95)) - _AUDIBLE_DB, 3.0)

    def close(self) -> None:
        """Let go of the samples."""
        self._file.close()

    @property
    def n_frames(self) -> int:
        """The length in frames."""
        return len(self._levels)

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return round(self._samples / self._rate, 6)

    def seconds(self, frames: int) -> float:
        """The time that so many frames take."""
        return round(frames * self._hop / self._rate, 6)

    def frames(self, seconds: float) -> int:
        """The inverse of `seconds`, but at least 1."""
        return max(1, round(seconds * self._rate / self._hop))

    def audible(self, start: int, end: int) -> float:
        """For how many seconds the sound in these frames is not far quieter than the recording's loud parts."""
        return self.seconds(int((self._levels[start:end] > self._audible_level).sum()))

    def chunks(self, start: int, end: int) -> list[Stretch]:
        """These frames, cut at their quietest into stretches as long as utterances are."""
        usual, width = self.frames(_CHUNK_SECONDS), self.frames(_QUIET_SECONDS)
        bounds = [start]
        while end - bounds[-1] > 2 * usual:
            earliest = bounds[-1] + usual // 2
            levels = np.convolve(self._levels[earliest : earliest + usual], np.ones(width), "valid")
            bounds.append(earliest + int(levels.argmin()) + width // 2)
        return [Stretch(*pair) for pair in pairwise([*bounds, end])]

    def features(self, stretch: Stretch) -> Features:
        """The features of a stretch."""
        if stretch.like is None:
            return self._as_utterance(stretch.start, stretch.end)
        like_start, like_end = stretch.like
        start, end = min(stretch.start, like_start), max(stretch.end, like_end)
        both = (
            self._among_copies(start, end, stretch.like) if self._normalises_input else self._as_utterance(start, end)
        )
        # Taking off a mean shifts all frames alike, so those that are coded twice show by how much.
        shifts = self._as_utterance(like_start, like_end).data - both.data[like_start - start : like_end - start]
        return replace(both, data=both.data[stretch.start - start : stretch.end - start] + np.median(shifts, axis=0))

    def _as_utterance(self, start: int, end: int) -> Features:
        return self._coded(self._samples_of(start, end), 0, end - start)

    def _among_copies(self, start: int, end: int, like: tuple[int, int]) -> Features:
        """These frames, coded after so many copies of the frames `like` that the mean is nearly theirs.

        A network takes the mean off its input, and no shift of its output can make up for a wrong one.
        """
        length = like[1] - like[0]
        count = math.ceil((end - start - length) / length * _LIKE_SHARE / (1 - _LIKE_SHARE))
        copies = np.tile(self._samples_of(*like)[: length * self._hop], count)
        return self._coded(np.concatenate([copies, self._samples_of(start, end)]), count * length, end - start)

    def _samples_of(self, start: int, end: int) -> Floats:
        count = (end - start) * self._hop + round(_OVERLAP_SECONDS * self._rate)
        with self._lock:
            self._file.seek(4 * start * self._hop)
            return np.frombuffer(self._file.read(4 * count), np.float32).copy()

    def _coded(self, samples: Floats, first: int, count: int) -> Features:
        """`count` frames from `first` on. The last is repeated if the samples give too few."""
        features = self._code(samples)
        rows = np.minimum(np.arange(first, first + count), len(features.data) - 1)
        return replace(features, data=features.data[rows])
