"""Collects the parameters of a model set while its files are being parsed, and checks their values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.mmf.numbers import parse_binary_rows, parse_text_rows
from hkutools.formats.mmf.scanner import BINARY, Scanner
from hkutools.model.hmmset import FLOOR_NAME, MIN_WEIGHT, Hmm, HmmSet, Macro
from hkutools.model.input_transform import InputTransform
from hkutools.model.kind import Kind
from hkutools.model.prune import prune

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
        """Add `count` integers that rise from `first`. Returns the position of `first` in the list."""
        self.runs += (first, count)
        self.length += count
        return self.length - count

    def array(self) -> Ints:
        """The whole list, as an array."""
        first, count = np.array(self.runs, np.int64).reshape(-1, 2).T
        return _expand(first, count, np.ones_like(count))


def _expand(first: Ints, count: Ints, step: Ints) -> Ints:
    origin = first - (np.cumsum(count) - count) * step
    return np.repeat(origin, count) + np.arange(count.sum()) * np.repeat(step, count)


class DeferredError(NamedTuple):
    """An error at a place in a file, which is raised only if a listed model uses that part."""

    scanner: Scanner
    position: int
    problem: str

    def error(self, remedy: str = "") -> HkuError:
        """The exception to raise for it."""
        return self.scanner.error(self.problem + remedy, self.position)


@dataclass
class Vectors:
    """Means or variances. The parser only notes where each one is; `read` converts a file's all at once."""

    what: str
    count: int = 0
    runs: list[int] = field(default_factory=list)  # this file's, as the four arguments of each `add_run`
    blocks: list[Floats] = field(default_factory=list)

    def add_run(self, start: int, end: int, count: int = 1, stride: int = 0) -> int:
        """Note `count` vectors that lie `stride` bytes apart, by the span of the first. Returns its row."""
        self.runs += (start, end, count, stride)
        self.count += count
        return self.count - count

    def add_spans(self, spans: Sequence[tuple[int, int]]) -> None:
        """Note vectors by where each starts and ends."""
        for start, end in spans:
            self.runs += (start, end, 1, 0)
        self.count += len(spans)

    def read(self, scanner: Scanner, size: int) -> tuple[Floats, Ints]:
        """Convert the vectors noted since the last call. Returns them, and where each starts in the file."""
        first, end, count, stride = np.array(self.runs, np.int64).reshape(-1, 4).T
        self.runs = []
        starts, ends = _expand(first, count, stride), np.repeat(end, count)
        if not len(starts):
            return np.empty((0, size)), starts
        if (ends == BINARY).all():
            rows = parse_binary_rows(scanner.data, starts, size, scanner.byte_order)
        else:
            rows, done = parse_text_rows(scanner.data, starts, ends, size)
            for row in np.flatnonzero(~done):
                rows[row] = scanner.numbers(starts[row], ends[row], size)
        if not (rows.min() >= -LARGEST and rows.max() <= LARGEST):
            row, column = np.argwhere(~(np.abs(rows) <= LARGEST))[0]
            cause = f"value {column + 1} of a {self.what} is {rows[row, column]:g}, but must be finite"
            raise scanner.error(f"{cause}; go back to the last good models", starts[row])
        self.blocks.append(rows)
        return rows, starts

    def table(self, size: int) -> Floats:
        """The vectors of all the files, of shape (vectors, size)."""
        return self.blocks[0] if len(self.blocks) == 1 else np.concatenate([np.empty((0, size)), *self.blocks])


@dataclass
class Pools:
    """All the parameters and macros that a set's files have defined so far."""

    transform_folders: Sequence[str] = ()  # where to look for a ~j that no file defines
    check_weights: bool = True  # CHKHMMDEFS
    prototype: bool = False  # whether any variance may be 0 or less, as all are still to be set
    allow_blank: bool = False  # whether a variance may be all zeros, as in a model that has not been trained

    size: int = 0
    kind: Kind | None = None
    set_id: str | None = None
    input_transform: InputTransform | None = None
    means: Vectors = field(default_factory=lambda: Vectors("mean"))
    variances: Vectors = field(default_factory=lambda: Vectors("variance"))
    gaussian_mean: Runs = field(default_factory=Runs)
    gaussian_variance: Runs = field(default_factory=Runs)
    state_start: list[int] = field(default_factory=lambda: [0])
    component_gaussian: Runs = field(default_factory=Runs)
    component_weight: list[float] = field(default_factory=list)
    n_absent: int = 0
    transitions: list[Floats] = field(default_factory=list)
    hmms: list[Hmm] = field(default_factory=list)
    macros: dict[tuple[str, str], Macro] = field(default_factory=dict)
    aliases: dict[tuple[str, str], Macro] = field(default_factory=dict)  # macros that only name another
    transforms: dict[str, InputTransform] = field(default_factory=dict)
    has_leftovers: bool = False  # whether a second definition has displaced a state or a component
    bad_states: dict[int, DeferredError] = field(default_factory=dict)
    bad_variances: dict[int, DeferredError] = field(default_factory=dict)
    blank_variances: set[int] = field(default_factory=set)

    @property
    def models(self) -> dict[str, int]:
        """Each model's index in `hmms`, by its name."""
        return {hmm.name: index for index, hmm in enumerate(self.hmms)}

    def add_model(self, hmm: Hmm, path: str) -> None:
        """Add a model, and its ~h macro."""
        self.macros["h", hmm.name] = Macro("h", hmm.name, len(self.hmms), path)
        self.hmms.append(hmm)

    def add_plain_gaussians(self, count: int) -> None:
        """Make the last `count` means and variances into Gaussians, and those into components."""
        self.gaussian_mean.add(self.means.count - count, count)
        first = self.gaussian_variance.add(self.variances.count - count, count)
        self.component_gaussian.add(first, count)

    def add_single_gaussians(self, means: Sequence[tuple[int, int]], variances: Sequence[tuple[int, int]]) -> None:
        """Add states of one Gaussian each, by the spans of their vectors."""
        self.means.add_spans(means)
        self.variances.add_spans(variances)
        self.add_plain_gaussians(len(means))
        self.component_weight += [1.0] * len(means)
        self.state_start += range(self.state_start[-1] + 1, len(self.component_weight) + 1)

    def add_state(self, scanner: Scanner, weights: list[float], start: int) -> int:
        """Add a state whose Gaussians are in `component_gaussian` already. Returns its index."""
        index, total = len(self.state_start) - 1, sum(weights)
        if not abs(total - 1) <= SUM_TOLERANCE:
            fault = DeferredError(scanner, start, f"the mixture weights of a state add up to {total:g}, not 1")
            if not MIN_WEIGHT * len(weights) < total <= LARGEST:
                raise fault.error()
            self.bad_states[index] = fault
        if min(weights) < 0:
            scanner.warn(f"a state has the mixture weight {min(weights):g}; taking it as 0", start, topic="weight")
            weights = _made_positive(weights)
        self.component_weight += weights
        self.state_start.append(len(self.component_weight))
        return index

    def add_transitions(self, scanner: Scanner, n: int) -> int:
        """Read and check an n by n matrix. Returns its index."""
        start, end = scanner.span(n * n)
        values = scanner.numbers(start, end, n * n)
        for i in range(n - 1):
            row = values[i * n : (i + 1) * n]
            if not abs(sum(row) - 1) <= SUM_TOLERANCE:
                raise scanner.error(f"the transitions out of state {i + 1} add up to {sum(row):g}, not 1", start)
            if row[0] or min(row) < 0:
                cause = "leads to the entry state" if row[0] else f"has a transition with probability {min(row):g}"
                if max(row[1:]) <= 0:
                    raise scanner.error(f"state {i + 1} {cause}, and nowhere else", start)
                scanner.warn(f"state {i + 1} {cause}; removing that transition", start, topic="transition")
                values[i * n : (i + 1) * n] = _made_positive([0.0, *row[1:]])
        if any(values[-n:]):
            scanner.warn("nothing can leave the exit state; taking the last row as 0", start)
            values[-n:] = [0.0] * n
        self.transitions.append(np.array(values).reshape(n, n))
        return len(self.transitions) - 1

    def read_vectors(self, scanner: Scanner) -> None:
        """Convert the means and variances of the file that has just been parsed."""
        self.means.read(scanner, self.size)
        rows, starts = self.variances.read(scanner, self.size)
        if rows.min(initial=1) >= SMALLEST:
            return
        floor = self.macros.get(("v", FLOOR_NAME))
        for row in np.flatnonzero((rows < SMALLEST).any(axis=1)).tolist():
            index, too_small = self.variances.count - len(rows) + row, rows[row] < SMALLEST
            column = int(too_small.argmax())
            problem = (
                f"value {column + 1} of a variance is {rows[row, column]:g}, but must be positive (at least 2e-37)"
            )
            self.bad_variances[index] = DeferredError(scanner, starts[row], problem)
            if not rows[row].any():
                self.blank_variances.add(index)
            rows[row, too_small] = SMALLEST if floor and floor.index == index else 1.0

    def to_set(self, logical: dict[str, int], files: list[str]) -> HmmSet:
        """Build the set of the models in `logical`. Every macro that is not a model is kept."""
        if self.kind is None or not self.size:
            missing = "parameter kind" if self.size else "vector size"
            remedy = "start with a line such as ~o <VECSIZE> 39 <MFCC_0_D_A>"
            raise HkuError(f"the models declare no {missing}; {remedy}", ", ".join(files[:3]))
        listed = set(logical.values())
        complete = len(listed) == len(self.hmms)
        hmms = HmmSet(
            kind=self.kind,
            means=self.means.table(self.size),
            variances=self.variances.table(self.size),
            gaussian_mean=self.gaussian_mean.array(),
            gaussian_variance=self.gaussian_variance.array(),
            state_start=np.array(self.state_start, np.int64),
            component_gaussian=self.component_gaussian.array(),
            component_weight=np.array(self.component_weight, np.float64),
            transitions=self.transitions,
            hmms=self.hmms,
            logical=logical,
            macros=list(self.macros.values()),
            files=files,
            set_id=self.set_id,
            unlisted=[] if complete else [name for name, index in self.models.items() if index not in listed],
        )
        if self.n_absent:
            # They keep their places, since edit scripts count components, and share one unit Gaussian.
            hmms.component_gaussian[hmms.component_gaussian == ABSENT] = len(hmms.gaussian_mean)
            hmms.gaussian_mean = np.append(hmms.gaussian_mean, len(hmms.means))
            hmms.gaussian_variance = np.append(hmms.gaussian_variance, len(hmms.variances))
            hmms.means = np.vstack([hmms.means, np.zeros(self.size)])
            hmms.variances = np.vstack([hmms.variances, np.ones(self.size)])
        if self.bad_states or self.bad_variances:
            self._report_faults(hmms, {state for index in listed for state in self.hmms[index].states})
        if self.input_transform:
            hmms = hmms.with_transform(self.input_transform)
        return prune(hmms) if self.has_leftovers or not complete else hmms

    def _report_faults(self, hmms: HmmSet, states: set[int]) -> None:
        """Refuse, or warn of, the faults in these states."""
        for state in sorted(states.intersection(self.bad_states)):
            fault = self.bad_states[state]
            if self.check_weights:
                raise fault.error()
            fault.scanner.warn(fault.problem, fault.position, topic="sum")
        live = np.isin(hmms.component_state, list(states)) & (hmms.component_weight > MIN_WEIGHT)
        for row in sorted(self.bad_variances.keys() & set(hmms.component_variance[live].tolist())):
            fault = self.bad_variances[row]
            if not (self.prototype or (self.allow_blank and row in self.blank_variances)):
                raise fault.error("; go back to the last good models")
            fault.scanner.warn(f"{fault.problem}; taking each such value as 1", fault.position, topic="variance")


def _made_positive(probabilities: Sequence[float]) -> list[float]:
    """The probabilities without their negative ones, scaled to add up to 1."""
    kept = [max(probability, 0.0) for probability in probabilities]
    total = sum(kept)
    return [probability / total for probability in kept]
