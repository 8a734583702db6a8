"""A recording of any length, kept on disk, from which the features of any span of frames are extracted on demand."""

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

_IN_MEMORY = 2**24  # the bytes of samples beyond which they go to a temporary file
_OVERLAP_SECONDS = 0.1  # the last frames of a span have windows that reach past its end
_CHUNK_SECONDS = 8.0
_QUIET_SECONDS = 0.3
_REFERENCE_SHARE = 0.9  # the CMN reference's share of the audio that the front end gets; see `Recording._among_copies`
_AUDIBLE_DB = 25.0  # a frame is audible if it is within this many dB of the loud frames


class FeatureSpan(NamedTuple):
    """Frames that share one CMN mean: their own, or that of the adjacent frames `reference`."""

    start: int
    end: int
    reference: tuple[int, int] | None = None


class Recording:
    """The samples and frame energies of one recording. Frame t begins at sample t * `hop`. Close it after use."""

    def __init__(
        self, name: str, rate: int, hop: int, extract: Callable[[Floats], Features], normalises_input: bool = False
    ) -> None:
        """`extract` gives the features of some samples as one utterance. `normalises_input` is the front end's."""
        self.name = name
        self._rate = rate
        self._hop = hop
        self._extract = extract
        self._normalises_input = normalises_input
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self._samples = 0
        self._levels: Floats = np.empty(0)  # (frames,) each frame's level in dB
        self._audible_level = 0.0

    def read(self, blocks: Iterable[Floats]) -> None:
        """Store the recording's samples, and measure each frame's energy."""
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
        """Delete the stored samples."""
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
        """Convert a number of frames to seconds."""
        return round(frames * self._hop / self._rate, 6)

    def frames(self, seconds: float) -> int:
        """Convert seconds to a number of frames, which is at least 1."""
        return max(1, round(seconds * self._rate / self._hop))

    def audible(self, start: int, end: int) -> float:
        """The duration, in seconds, of those of these frames that are within 25 dB of the recording's loud parts."""
        return self.seconds(int((self._levels[start:end] > self._audible_level).sum()))

    def chunks(self, start: int, end: int) -> list[FeatureSpan]:
        """Cut these frames at energy minima into spans of about the length of an utterance."""
        usual, width = self.frames(_CHUNK_SECONDS), self.frames(_QUIET_SECONDS)
        bounds = [start]
        while end - bounds[-1] > 2 * usual:
            earliest = bounds[-1] + usual // 2
            levels = np.convolve(self._levels[earliest : earliest + usual], np.ones(width), "valid")
            bounds.append(earliest + int(levels.argmin()) + width // 2)
        return [FeatureSpan(*pair) for pair in pairwise([*bounds, end])]

    def features(self, span: FeatureSpan) -> Features:
        """Extract a span's features, normalised by its own mean or by that of its reference."""
        if span.reference is None:
            return self._as_utterance(span.start, span.end)
        reference_start, reference_end = span.reference
        start, end = min(span.start, reference_start), max(span.end, reference_end)
        both = (
            self._among_copies(start, end, span.reference) if self._normalises_input else self._as_utterance(start, end)
        )
        # CMN shifts all frames alike, so those that are extracted twice show by how much.
        shifts = (
            self._as_utterance(reference_start, reference_end).data
            - both.data[reference_start - start : reference_end - start]
        )
        return replace(both, data=both.data[span.start - start : span.end - start] + np.median(shifts, axis=0))

    def _as_utterance(self, start: int, end: int) -> Features:
        return self._extracted(self._samples_of(start, end), 0, end - start)

    def _among_copies(self, start: int, end: int, reference: tuple[int, int]) -> Features:
        """Extract these frames after enough copies of the frames `reference` that the mean is nearly the reference's.

        If a front end removes the mean before a nonlinear stage, no shift of its output can correct a wrong mean.
        """
        length = reference[1] - reference[0]
        count = math.ceil((end - start - length) / length * _REFERENCE_SHARE / (1 - _REFERENCE_SHARE))
        copies = np.tile(self._samples_of(*reference)[: length * self._hop], count)
        return self._extracted(np.concatenate([copies, self._samples_of(start, end)]), count * length, end - start)

    def _samples_of(self, start: int, end: int) -> Floats:
        count = (end - start) * self._hop + round(_OVERLAP_SECONDS * self._rate)
        with self._lock:
            self._file.seek(4 * start * self._hop)
            return np.frombuffer(self._file.read(4 * count), np.float32).copy()

    def _extracted(self, samples: Floats, first: int, count: int) -> Features:
        """Extract `count` frames from `first` on. The last is repeated if the samples give too few."""
        features = self._extract(samples)
        rows = np.minimum(np.arange(first, first + count), len(features.data) - 1)
        return replace(features, data=features.data[rows])
