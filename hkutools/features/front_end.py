"""The interface of a front end, which turns audio into static features."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hkutools.arrays import Bools, Floats
from hkutools.errors import HkuError
from hkutools.features.kinds import configured_kind, resolved
from hkutools.features.resampling import resample
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.model.kind import Kind

USUAL_PERIOD = 100000  # 10 ms, in HTK's units of 100 ns


class Analysis(NamedTuple):
    """A front end's output for one utterance."""

    statics: Features
    kept: Bools | None = None  # with frame dropping, the frames that stay once the derivatives are computed


class FrontEnd(ABC):
    """Turns audio into static features of the kind USER. Derivatives and CMVN are applied to its output.

    A subclass reads its settings in `__init__`, sets the attributes below, and implements `extract`. Threads share one
    instance. Another process builds its own from the configuration, so nothing that it holds need pickle.
    """

    keys: ClassVar[tuple[str, ...]] = ()  # its own configuration keys, which begin with FRONTEND_
    file_keys: ClassVar[tuple[str, ...]] = ()  # its further keys, which must name the files that it needs
    optional_file_keys: ClassVar[tuple[str, ...]] = ()  # the keys of files that it can do without

    dimension: int  # static values in a frame
    frame_shift: float = 0.01  # in seconds
    right_context: float = math.inf  # its look-ahead: how many later frames' audio can change a frame
    sample_rate: int | None = None  # audio is resampled to this rate, if there is one
    bandwidth: float = math.inf  # the highest frequency that it uses, in Hz
    normalises_input: bool = False  # whether it removes the utterance's mean before a nonlinear stage

    def __init__(self, config: Config) -> None:
        self.config = config
        self.kind = self._static_kind(self.target_kind(config))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.config,)

    @abstractmethod
    def extract(self, audio: Audio) -> Floats:
        """The static features (frames, dimension) of one utterance, whose samples are float32 in 16-bit units."""

    @property
    def period(self) -> int:
        """The frame shift in units of 100 ns, as feature files give it."""
        return int(self.frame_shift * 1e7 + 1e-6)

    @classmethod
    def target_kind(cls, config: Config) -> Kind:
        """The kind that audio is converted to: TARGETKIND, or else this front end's default."""
        return resolved(configured_kind(config, "TARGETKIND").minus("CK"), Kind.parse(cls._default_kind(config)))

    @classmethod
    def takes_stored(cls, kind: Kind) -> bool:
        """Whether a feature file of this kind must go through `from_stored` when it is loaded."""
        return False

    def from_stored(self, stored: Features) -> Features:
        """The static features from a feature file that holds an earlier stage of the analysis."""
        raise HkuError(f"it holds {stored.kind}, and this front end needs the audio")

    def analyse(self, audio: Audio) -> Analysis:
        """Resample the audio if need be, extract its features, and check them against what the front end declares."""
        require_samples(len(audio.samples), 1)
        values = np.ascontiguousarray(self.extract(self._resampled(audio)), np.float32)
        if not len(values):
            raise HkuError(f"too short: {len(audio.samples)} samples give no frame")
        if values.shape[1:] != (self.dimension,):
            problem = f"{type(self).__name__}.extract gave an array of shape {values.shape}"
            raise HkuError(f"{problem}, and must give (frames, {self.dimension}); correct the front end")
        return Analysis(Features(values, self.kind, self.period))

    def _resampled(self, audio: Audio) -> Audio:
        if self.sample_rate is None:
            return audio
        return replace(
            audio, samples=resample(audio.samples, audio.rate, self.sample_rate), period=1e7 / self.sample_rate
        )

    @classmethod
    def _default_kind(cls, config: Config) -> str:
        return "USER"

    def _static_kind(self, target: Kind) -> Kind:
        """The kind of the static features from which `target` is made. A target that it cannot make is refused."""
        if target.base != "USER" or target.has("E") or target.has("0"):
            raise self.config.error("TARGETKIND", f"this front end makes USER, not {target}; set TARGETKIND = USER")
        return target.minus("DATNZ")


class CepstralFrontEnd(FrontEnd):
    """A front end whose cepstra are a linear transform of log filter-bank outputs, which is what VTS needs."""

    name: ClassVar[str]  # the value of FRONTEND
    bases: ClassVar[tuple[str, ...]]  # the base kinds that it can make

    right_context = 0
    use_power: bool  # whether the filter bank takes the power spectrum, and not the magnitude

    @abstractmethod
    def cepstral_matrix(self) -> Floats:
        """The DCT and lifter (cepstra, channels), from log filter-bank outputs to c1, ..., cN, c0."""

    def _static_kind(self, target: Kind) -> Kind:
        if target.base not in self.bases:
            problem = f"FRONTEND = {self.name} cannot make {target} from audio"
            raise HkuError(f"{problem}; set TARGETKIND to {', '.join(self.bases)}")
        if target.has("0") and target.base not in ("MFCC", "PLP"):
            raise HkuError(f"TARGETKIND = {target}: only cepstra have a c0; use _E in place of _0")
        return target.minus("DATNZ")


def require_samples(found: int, needed: int) -> None:
    """Refuse audio that is too short for one frame."""
    if found < needed:
        raise HkuError(f"too short: {found} samples, and one frame needs {needed}" if found else "the audio is empty")


@contextlib.contextmanager
def naming_file(path: str) -> Iterator[None]:
    """Add the file's name to errors, and silence numpy's overflow warnings, since every result is checked."""
    try:
        with np.errstate(all="ignore"):
            yield
    except HkuError as error:
        raise HkuError(str(error), path) from None
