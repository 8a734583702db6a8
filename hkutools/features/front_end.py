"""What every front-end is, and how it reads its keys."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from hkutools.arrays import Bools, Floats
from hkutools.errors import HkuError, log
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features
from hkutools.model.kind import Kind

USUAL_PERIOD = 100000  # 10 ms
MAX_CHANNELS = 1000
MAX_FFT_SIZE = 1 << 15
# The values with which these keys ask for nothing.
NEUTRAL: dict[str, float | bool] = {
    "ZMEANSOURCE": False,
    "DOUBLEFFT": False,
    "ADDDITHER": 0,
    "WARPFREQ": 1,
    "CEPSCALE": 1,
    "ENORMALISE": False,
    "ETSISERVER": False,
    "ETSIDROPFRAMES": False,
}


class FrontEnd(Protocol):
    """Turns audio into static features."""

    def analyse(self, audio: Audio) -> tuple[Features, Bools | None]:
        """The statics, and which frames to keep once the derivatives are made (None for all)."""

    def cepstral_matrix(self) -> Floats:
        """(cepstra, channels): from log filter-bank outputs to the cepstra, in their order in the vector."""


def static_kind(target: Kind, front_end: str, bases: tuple[str, ...]) -> Kind:
    """The kind of the statics from which `target` is made, if its base is one of `bases`."""
    if target.base not in bases:
        raise HkuError(f"FRONTEND = {front_end} cannot make {target} from audio; set TARGETKIND to {', '.join(bases)}")
    if target.has("0") and target.base not in ("MFCC", "PLP"):
        raise HkuError(f"TARGETKIND = {target}: only cepstra have a c0; use _E in place of _0")
    return target.minus("DATNZ")


def number(config: Config, key: str, default: float, low: float, high: float) -> float:
    """A key's value, which must lie from `low` to `high`."""
    value = config.number(key, default)
    if not low <= value <= high:
        raise config.error(key, f"expected a value from {low:g} to {high:g}")
    return value


def integer(config: Config, key: str, default: int, low: int, high: int) -> int:
    """As `number`, for a whole number."""
    number(config, key, default, low, high)
    return config.integer(key, default)


def duration(config: Config, key: str, default: float) -> float:
    """A key's value as a time in units of 100 ns."""
    value = config.number(key, default)
    if not 1000 <= value <= 1e9:
        raise config.error(key, "give 0.1 ms to 100 s in units of 100 ns, as 100000 for 10 ms")
    return value


def warn_of_fixed(config: Config, front_end: str, fixed: Mapping[str, float | bool]) -> None:
    """Name each key that asks for something other than what the front-end always does."""
    for key, value in fixed.items():
        found = config.flag(key, value) if isinstance(value, bool) else config.number(key, value)
        if found != value:
            shown = "FT"[value] if isinstance(value, bool) else f"{value:g}"
            log.warning("%s", config.error(key, f"no effect, since FRONTEND = {front_end} fixes it at {shown}"))


def require_samples(found: int, needed: int) -> None:
    """Refuse audio that is too short for one frame."""
    if found < needed:
        raise HkuError(f"too short: {found} samples, and one frame needs {needed}" if found else "the audio is empty")


@contextlib.contextmanager
def about(path: str) -> Iterator[None]:
    """Name the file in errors. Overflow is not reported here, since every result is checked."""
    try:
        with np.errstate(all="ignore"):
            yield
    except HkuError as error:
        raise HkuError(str(error), path) from None
