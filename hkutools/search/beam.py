"""A beam width with its schedule of retries, as in HTK's -t."""

import math
from dataclasses import dataclass

MOST_TRIES = 1000


@dataclass(frozen=True)
class Beam:
    """A beam width in log likelihood, which is raised by `step` up to `limit` while no path survives. 0 is no beam."""

    width: float = 0.0
    step: float = 0.0
    limit: float = 0.0

    def widths(self) -> list[float]:
        """The widths to try, in order."""
        if self.width <= 0:
            return [math.inf]
        retries = int(min(max(self.limit - self.width, 0) / self.step + 1e-9, MOST_TRIES)) if self.step > 0 else 0
        return [float(self.width + self.step * retry) for retry in range(retries + 1)]

    def retried(self) -> Beam:
        """This beam, but with retries up to four times as wide if it has none of its own."""
        return self if self.step > 0 else Beam(self.width, self.width, 4 * self.width)


NO_BEAM = Beam()
