"""Reading a front end's configuration keys, with checks of their ranges."""

from collections.abc import Mapping

from hkutools.errors import log
from hkutools.formats.config.reader import Config

MAX_CHANNELS = 1000
MAX_FFT_SIZE = 1 << 15
# The values that switch these keys off.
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


def number(config: Config, key: str, default: float, low: float, high: float) -> float:
    """A key's value as a number, which must lie from `low` to `high`."""
    value = config.number(key, default)
    if not low <= value <= high:
        raise config.error(key, f"expected a value from {low:g} to {high:g}")
    return value


def integer(config: Config, key: str, default: int, low: int, high: int) -> int:
    """A key's value as a whole number, which must lie from `low` to `high`."""
    number(config, key, default, low, high)
    return config.integer(key, default)


def duration(config: Config, key: str, default: float) -> float:
    """A key's value as a time in units of 100 ns."""
    value = config.number(key, default)
    if not 1000 <= value <= 1e9:
        raise config.error(key, "give 0.1 ms to 100 s in units of 100 ns, as 100000 for 10 ms")
    return value


def highest_frequency(config: Config) -> float:
    """HIFREQ, or infinity if the filter bank reaches half the sample rate."""
    highest = config.number("HIFREQ", -1)
    return highest if highest > 0 else float("inf")


def warn_of_fixed(config: Config, front_end: str, fixed: Mapping[str, float | bool]) -> None:
    """Warn of each key that is set to something other than the value at which the front end fixes it."""
    for key, value in fixed.items():
        found = config.flag(key, value) if isinstance(value, bool) else config.number(key, value)
        if found != value:
            shown = "FT"[value] if isinstance(value, bool) else f"{value:g}"
            log.warning("%s", config.error(key, f"no effect, since FRONTEND = {front_end} fixes it at {shown}"))
