"""The HMM set, stored as pools of parameter arrays. Two parameters are tied when they have the same index.

model name -> Hmm -> states -> components -> Gaussian -> mean, variance
                  -> transition matrix
"""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.model.input_transform import InputTransform
from hkutools.model.kind import Kind
from hkutools.model.names import suits_set

# HTK treats a component with a smaller weight as defunct.
MIN_WEIGHT = 1e-5
# The most mixture components that a state can have: binary model files count them in 16 bits.
MAX_COMPONENTS = 32767
# The name of the ~v macro that is the variance floor.
FLOOR_NAME = "varFloor1"


@dataclass(frozen=True, slots=True)
class Hmm:
    """One physical model: its emitting states, and its transition matrix, which includes the entry and exit states."""

    name: str
    states: tuple[int, ...]
    transitions: int


@dataclass(frozen=True, slots=True)
class Macro:
    """An HTK macro: the name of one pool entry, and the file that it is written back to.

    `type` is the letter after the tilde and says which pool `index` points into: h `hmms`,
    s states, m Gaussians, u `means`, v `variances`, t `transitions`.
    """

    type: str
    name: str
    index: int
    file: str


@dataclass(frozen=True)
class Saving:
    """How a set is to be written, as the configuration said when it was loaded."""

    binary: bool = False  # SAVEBINARY
    byte_order: str = ">"  # the byte order in binary files; NATURALWRITEORDER makes it the machine's own
    keep_distinct: bool = False  # KEEPDISTINCT: a model that is in no macro file gets a file of its own
    new_file: str = "newMacros"  # ORPHANMACFILE: where macros go when there is no macro file
    global_options: bool = True  # SAVEGLOBOPTS: whether a file of one model starts with ~o
    input_transform: bool = True  # SAVEINPUTXFORM
    gzip: bool = False  # HMMDEFOFILTER
    suffix: str = ""  # what that filter adds to each file's name, such as .gz


@dataclass
class HmmSet:
    """The parameters of a set of models, their names, and the files that they came from."""

    kind: Kind
    means: Floats  # (means, size) float64
    variances: Floats  # (variances, size) float64; holds the floor too, which no Gaussian uses
    gaussian_mean: Ints  # (Gaussians,) rows of `means`
    gaussian_variance: Ints  # (Gaussians,) rows of `variances`
    state_start: Ints  # (states + 1,) state s owns components state_start[s]:state_start[s + 1]
    component_gaussian: Ints  # (components,)
    component_weight: Floats  # (components,) float64
    transitions: list[Floats]  # each (n + 2, n + 2) float64 probabilities
    hmms: list[Hmm]
    logical: dict[str, int]  # the model list: each name's index in `hmms`
    macros: list[Macro] = field(default_factory=list)  # in the order of the files
    files: list[str] = field(default_factory=list)  # the paths that the set was read from
    set_id: str | None = None
    unlisted: list[str] = field(default_factory=list)  # models in the files but not in the model list
    single_files: list[str] = field(default_factory=list)  # files of one model each, found by its name
    input_transform: InputTransform | None = None
    saving: Saving = Saving()

    @property
    def size(self) -> int:
        """The number of values in a feature vector."""
        return int(self.means.shape[1])

    @property
    def n_states(self) -> int:
        """The number of distinct emitting states."""
        return len(self.state_start) - 1

    @property
    def source(self) -> str:
        """The set's name for messages: its first few files."""
        return ", ".join(self.files[:3]) or "the model set"

    @property
    def component_mean(self) -> Ints:
        """Each mixture component's row of `means`, as (components,)."""
        return self.gaussian_mean[self.component_gaussian]

    @property
    def component_variance(self) -> Ints:
        """Each mixture component's row of `variances`, as (components,)."""
        return self.gaussian_variance[self.component_gaussian]

    @property
    def component_state(self) -> Ints:
        """The state that owns each mixture component, as (components,)."""
        return np.repeat(np.arange(self.n_states), np.diff(self.state_start))

    @property
    def variance_floor(self) -> Floats | None:
        """The variance floor, which is the macro ~v "varFloor1", or None if the set has none."""
        for macro in self.macros:
            if macro.type == "v" and macro.name == FLOOR_NAME:
                floor: Floats = self.variances[macro.index]
                return floor
        return None

    @property
    def gconsts(self) -> Floats:
        """HTK's <GCONST> of each Gaussian, log((2 pi)^size |covariance|), as (Gaussians,)."""
        per_variance: Floats = np.log(self.variances).sum(axis=1) + self.size * np.log(2 * np.pi)
        return per_variance[self.gaussian_variance]

    def with_transform(self, transform: InputTransform) -> HmmSet:
        """Return the set with `transform` as its input transform."""
        if not suits_set(transform.mask, self.set_id):
            problem = f"the input transform is for the sets {transform.mask}, but this set's id is {self.set_id}"
            raise HkuError(f"{problem}; change its <MMFIDMASK>", self.source)
        return dataclasses.replace(self, input_transform=transform)

    def gathered(self) -> HmmSet:
        """Return the set with its one-model files merged into the last other file, or into newMacros."""
        single = set(self.single_files)
        files = [path for path in self.files if path not in single] or [self.saving.new_file]
        macros = [dataclasses.replace(m, file=files[-1]) if m.file in single else m for m in self.macros]
        return dataclasses.replace(self, macros=macros, files=files, single_files=[])

    def copy(self) -> HmmSet:
        """Return a copy whose parameters can be changed without touching this one's."""
        return dataclasses.replace(
            self,
            means=self.means.copy(),
            variances=self.variances.copy(),
            component_weight=self.component_weight.copy(),
            transitions=[matrix.copy() for matrix in self.transitions],
        )
