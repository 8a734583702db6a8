"""The pools of a model set while its files are being read, and the checks on their numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, log
from hkutools.formats.mmf.numbers import parse_binary_rows, parse_text_rows
from hkutools.formats.mmf.scanner import BINARY, Scanner
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.model.kind import Kind

# How far from 1 the weights of a state, or a row of transitions, may add up; as in HTK.
SUM_TOLERANCE = 0.01
LARGEST = float(np.finfo(np.float32).max)
# The least variance: exact in single precision, and no smaller when printed to seven digits.
SMALLEST = 2.0**-122
# Stands in `component_gaussian` for a defunct component that the file leaves out.
ABSENT = -1


class Runs:
    """A growing list of integers, held as ascending runs so that a whole state is added in one step."""

    def __init__(self) -> None:
        self.runs: list[int] = []
        self.length = 0

    def add(self, first: int, count: int = 1) -> int:
        """Returns the position of `first`."""
        self.runs += (first, count)
        self.length += count
        return self.length - count

    def array(self) -> Ints:
        first, count = np.array(self.runs, np.int64).reshape(-1, 2).T
        return _expand(first, count, np.ones_like(count))


def _expand(first: Ints, count: Ints, step: Ints) -> Ints:
    origin = first - (np.cumsum(count) - count) * step
    return np.repeat(origin, count) + np.arange(count.sum()) * np.repeat(step, count)


@dataclass
class Vectors:
    """Means or variances. The parser only notes where each one is; `read` converts a file's all at once."""

    what: str
    least: float
    count: int = 0
    # For each run of vectors in this file: the first's start and end, their number, the bytes from one to the next.
    spans: list[int] = field(default_factory=list)
    blocks: list[Floats] = field(default_factory=list)

    def add(self, spans: Sequence[int], count: int) -> int:
        """Returns the row of the first."""
        self.spans += spans
        self.count += count
        return self.count - count

    def read(self, scanner: Scanner, size: int) -> None:
        first, end, count, stride = np.array(self.spans, np.int64).reshape(-1, 4).T
        self.spans = []
        starts, ends = _expand(first, count, stride), np.repeat(end, count)
        if not len(starts):
            return
        if (ends == BINARY).all():
            rows = parse_binary_rows(scanner.data, starts, size)
        else:
            rows, done = parse_text_rows(scanner.data, starts, ends, size)
            for row in np.flatnonzero(~done):
                rows[row] = scanner.numbers(starts[row], ends[row], size)
        if not (rows.min() >= self.least and rows.max() <= LARGEST):
            row, column = np.argwhere(~((rows >= self.least) & (rows <= LARGEST)))[0]
            rule = "positive (at least 2e-37) and finite" if self.least > 0 else "finite"
            cause = f"value {column + 1} of a {self.what} is {rows[row, column]:g}, but must be {rule}"
            raise scanner.error(f"{cause}; go back to the last good models", starts[row])
        self.blocks.append(rows)

    def table(self, size: int) -> Floats:
        return self.blocks[0] if len(self.blocks) == 1 else np.concatenate([np.empty((0, size)), *self.blocks])


@dataclass
class Pools:
    size: int = 0
    kind: Kind | None = None
    set_id: str | None = None
    means: Vectors = field(default_factory=lambda: Vectors("mean", -LARGEST))
    variances: Vectors = field(default_factory=lambda: Vectors("variance", SMALLEST))
    gaussian_mean: Runs = field(default_factory=Runs)
    gaussian_variance: Runs = field(default_factory=Runs)
    state_start: list[int] = field(default_factory=lambda: [0])
    component_gaussian: Runs = field(default_factory=Runs)
    component_weight: list[float] = field(default_factory=list)
    n_absent: int = 0
    transitions: list[Floats] = field(default_factory=list)
    hmms: list[Hmm] = field(default_factory=list)
    macros: dict[tuple[str, str], Macro] = field(default_factory=dict)

    def add_transitions(self, scanner: Scanner, n: int) -> int:
        """Read and check an n by n matrix."""
        start, end = scanner.span(n * n)
        values = scanner.numbers(start, end, n * n)
        for i in range(n - 1):
            row = values[i * n : (i + 1) * n]
            if not abs(sum(row) - 1) <= SUM_TOLERANCE:
                raise scanner.error(f"the transitions out of state {i + 1} add up to {sum(row):g}, not 1", start)
            if min(row) < 0:
                raise scanner.error(f"a transition out of state {i + 1} has probability {min(row):g}", start)
            if row[0]:
                raise scanner.error(f"state {i + 1} leads to the entry state; the first column must be 0", start)
        if any(values[-n:]):
            log.warning("%s", scanner.located("nothing can leave the exit state; taking the last row as 0", start))
            values[-n:] = [0.0] * n
        self.transitions.append(np.array(values).reshape(n, n))
        return len(self.transitions) - 1

    def to_set(self, logical: dict[str, int], files: list[str]) -> HmmSet:
        if self.kind is None or not self.size:
            missing = "parameter kind" if self.size else "vector size"
            remedy = "start with a line such as ~o <VECSIZE> 39 <MFCC_0_D_A>"
            raise HkuError(f"the models declare no {missing}; {remedy}", ", ".join(files[:3]))
        hmms = HmmSet(
            self.kind,
            self.means.table(self.size),
            self.variances.table(self.size),
            self.gaussian_mean.array(),
            self.gaussian_variance.array(),
            np.array(self.state_start, np.int64),
            self.component_gaussian.array(),
            np.array(self.component_weight, np.float64),
            self.transitions,
            self.hmms,
            logical,
            list(self.macros.values()),
            files,
            self.set_id,
        )
        if self.n_absent:
            # They keep their places, since edit scripts count components, and share one unit Gaussian.
            hmms.component_gaussian[hmms.component_gaussian == ABSENT] = len(hmms.gaussian_mean)
            hmms.gaussian_mean = np.append(hmms.gaussian_mean, len(hmms.means))
            hmms.gaussian_variance = np.append(hmms.gaussian_variance, len(hmms.variances))
            hmms.means = np.vstack([hmms.means, np.zeros(self.size)])
            hmms.variances = np.vstack([hmms.variances, np.ones(self.size)])
        return hmms
