"""Adding and dropping _E _0 _D _A _T _N _Z, planned once for each pair of kinds."""

from dataclasses import dataclass

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, log
from hkutools.model.kind import Kind


@dataclass(frozen=True)
class Derivatives:
    """A filter for each order of derivative, and the block that each is applied to (0 is the statics)."""

    taps: tuple[tuple[float, ...], ...]
    inputs: tuple[int, ...] = (0, 1, 2, 3)

    @property
    def highest(self) -> int:
        """The order that _T stands for: 3, or 4 with HIGHDIFF."""
        return len(self.taps)

    @classmethod
    def regression(cls, windows: list[int], simple: bool) -> Derivatives:
        """Young et al. (2009), section 5.9: regression, or if `simple` the end points alone."""
        filters = []
        for window in windows:
            lags = np.arange(-window, window + 1.0)
            weights = np.where(abs(lags) == window, lags, 0) if simple else lags
            filters.append(tuple(weights / (weights @ lags)))
        return cls(tuple(filters))


def order(kind: Kind, highest: int = 3) -> int:
    """How many blocks of derivatives follow the statics, if _T stands for those up to `highest`."""
    return highest if kind.has("T") else kind.has("D") + kind.has("A")


def natural_blocks(kind: Kind, size: int) -> tuple[int, ...]:
    """The sizes of the static values and of each order of differences."""
    orders = 1 + order(kind)
    width = -(-size // orders)  # _N leaves the static part one short
    return tuple(part for part in (size - width * (orders - 1), *[width] * (orders - 1)) if part > 0)


def energy_terms(kind: Kind) -> list[str]:
    """The terms that end each block, in their order."""
    return [letter for letter in "0E" if kind.has(letter)]


def check_kind(kind: Kind) -> None:
    """Refuse qualifiers that do not go together, or that are not supported."""
    for letter, needed in ("AD", "TA", "ND"):
        if kind.has(letter) and not kind.has(needed):
            raise HkuError(f"_{letter} needs _{needed} in {kind}")
    if kind.has("N") and len(energy_terms(kind)) != 1:
        raise HkuError(f"_N needs either _E or _0 in {kind}")
    if kind.has("V"):
        raise HkuError(f"_V (vector quantisation) in {kind} is not supported")


def block_width(kind: Kind, size: int, highest: int = 3) -> int:
    """The number of statics, energy terms included, in a vector of `size` values."""
    width, spare = divmod(size + kind.has("N"), order(kind, highest) + 1)
    if spare or width <= len(energy_terms(kind)):
        raise HkuError(f"{size} values a frame do not suit the kind {kind}")
    return width


class Conversion:
    """Turns vectors of `size` values of the kind `source` into the kind `target`."""

    def __init__(self, source: Kind, size: int, target: Kind, derivatives: Derivatives) -> None:
        self.target = target
        self.unchanged = source == target
        if self.unchanged:
            return
        check_kind(source)
        _check_possible(source, target)
        if source.has("Z") and not target.has("Z"):
            log.warning("features of %s are taken for %s, as in HTK, though their mean was removed", source, target)
        wanted = order(target, derivatives.highest)
        old_width, terms = block_width(source, size, derivatives.highest), energy_terms(source)
        plain = old_width - len(terms)
        kept = [*range(plain), *(plain + terms.index(letter) for letter in energy_terms(target))]
        stored = min(order(source, derivatives.highest), wanted)
        self.columns = np.array(kept) + old_width * np.arange(stored + 1)[:, None]
        if source.has("N"):
            # The slot of the missing static is filled with its neighbour, and dropped again.
            self.columns -= self.columns >= plain
        filters = derivatives.taps[stored:wanted]
        length = max(map(len, filters), default=1)
        padded = [np.pad(taps, (length - len(taps)) // 2) for taps in filters]
        self.taps = np.array(padded, np.float32).reshape(len(filters), length)
        self.inputs = np.array(derivatives.inputs[stored:wanted], np.int64)
        self.centred = len(kept) - target.has("E") if target.has("Z") and not source.has("Z") else 0
        self.size = len(kept) * (wanted + 1)
        self.dropped = len(kept) - 1 if target.has("N") else None
        # Late, since numba takes most of a second to load and plain copies do without it.
        from hkutools.features.dynamics import qualify

        self._qualify = qualify

    def apply(self, values: Floats, starts: Ints) -> tuple[Floats, bool]:
        """The converted frames, and whether all are finite. Utterances begin at `starts`, and none is empty."""
        if self.unchanged:
            return values, bool(np.isfinite(values).all())
        out = np.empty((len(values), self.size), np.float32)
        finite = self._qualify(values, starts, self.columns, self.taps, self.inputs, self.centred, out)
        return (out if self.dropped is None else np.delete(out, self.dropped, axis=1)), finite


def _check_possible(source: Kind, target: Kind) -> None:
    lost = [letter for letter in energy_terms(target) if not source.has(letter)]
    if source.base != target.base:
        cause = "the base kinds differ"
    elif lost:
        cause = f"_{lost[0]} was not stored"
    elif source.has("N") and energy_terms(target) and not target.has("N"):
        cause = "the static energy was not stored"
    else:
        return
    raise HkuError(f"cannot make TARGETKIND {target} from {source}: {cause}; change it, or extract the features again")
