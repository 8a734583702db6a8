"""A model set as linked parts, which are easier to rearrange than pools. Tied parts are one object."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.model.names import Names
from hkutools.model.order import table_order

MAX_GAUSSIANS = 1_000_000
_NO_VALUES = np.empty(0)


@dataclass(eq=False, slots=True)
class Part:
    """`type` is a macro letter. Only a part with a name may be shared, and `values` never change in place.

    type  values   children
    h              the emitting states, then the transition matrix
    s     weights  the Gaussians
    m              the mean, the variance
    u v t numbers
    """

    type: str
    values: Floats = field(default_factory=lambda: _NO_VALUES)
    children: list[Part] = field(default_factory=list)
    name: str | None = None
    file: str | None = None

    def clone(self) -> Part:
        """A copy with no name. The macros inside it stay shared."""
        children = [child if child.name else child.clone() for child in self.children]
        return Part(self.type, self.values, children)


def new_gaussian(mean: Floats, variance: Floats) -> Part:
    """A Gaussian that shares nothing."""
    return Part("m", _NO_VALUES, [Part("u", mean), Part("v", variance)])


def gaussian_rows(gaussians: Iterable[Part]) -> tuple[Floats, Floats]:
    """The means and the variances, each (Gaussians, size)."""
    pairs = [gaussian.children for gaussian in gaussians]
    return np.array([mean.values for mean, _ in pairs]), np.array([variance.values for _, variance in pairs])


def walk(roots: Iterable[Part]) -> Iterator[Part]:
    """Each part under `roots` once, the roots included."""
    seen: set[Part] = set()
    stack = list(roots)[::-1]
    while stack:
        part = stack.pop()
        if part.name:
            if part in seen:
                continue
            seen.add(part)
        yield part
        stack += part.children[::-1]


def check_growth(gaussians: int) -> None:
    """Refuse an edit that would make more Gaussians than fit in memory as parts."""
    if gaussians > MAX_GAUSSIANS:
        raise HkuError(f"this would make {gaussians} Gaussians; the limit is {MAX_GAUSSIANS}")


class LinkedSet:
    """A set that is being edited. `to_set` gives the result, and the original is never changed."""

    def __init__(self, hmms: HmmSet) -> None:
        self.original = hmms  # all but its parameters and names pass through to the result
        self.n_gaussians = len(hmms.gaussian_mean)  # never too low, as tying does not count down
        linker = _Linker(hmms)
        # Models are not here: they last as long as a logical name stands for them.
        self.macros = {(m.type, m.name): linker.link(m.type, m.index) for m in hmms.macros if m.type != "h"}
        self.set_models({name: linker.link("h", index) for name, index in hmms.logical.items()})

    def set_models(self, models: dict[str, Part]) -> None:
        """Replace the logical names. They are kept in the order in which patterns match them."""
        self.models = {name: models[name] for name in table_order(models, str)}
        self.names = Names(self.models)

    def physical(self) -> list[Part]:
        """Each model once."""
        return list(dict.fromkeys(self.models.values()))

    def states(self) -> list[Part]:
        """Each state of the models once."""
        return list(dict.fromkeys(state for model in self.physical() for state in model.children[:-1]))

    def to_set(self) -> HmmSet:
        """Back to pools."""
        return self.numbered()[0]

    def numbered(self) -> tuple[HmmSet, dict[Part, int]]:
        """The set as pools, and the index that each state has there."""
        files, single_files = self._place()
        models = self.physical()
        pools: dict[str, dict[Part, int]] = {letter: {} for letter in "hsmuvt"}
        for part in walk([*self.macros.values(), *models]):
            pool = pools[part.type]
            pool.setdefault(part, len(pool))
        states, matrices, size = pools["s"], pools["t"], self.original.size
        # The models go backwards, since the writer puts the later of two names that collide first.
        named = [*self.macros.values(), *reversed(models)]
        hmms = replace(
            self.original,
            means=np.array([mean.values for mean in pools["u"]]).reshape(-1, size),
            variances=np.array([variance.values for variance in pools["v"]]).reshape(-1, size),
            gaussian_mean=np.array([pools["u"][gaussian.children[0]] for gaussian in pools["m"]]),
            gaussian_variance=np.array([pools["v"][gaussian.children[1]] for gaussian in pools["m"]]),
            state_start=np.cumsum([0, *(len(state.children) for state in states)]),
            component_gaussian=np.array([pools["m"][gaussian] for state in states for gaussian in state.children]),
            component_weight=np.concatenate([state.values for state in states]),
            transitions=[matrix.values.copy() for matrix in matrices],
            hmms=[
                Hmm(str(model.name), tuple(map(states.__getitem__, model.children[:-1])), matrices[model.children[-1]])
                for model in pools["h"]
            ],
            logical={name: pools["h"][model] for name, model in self.models.items()},
            macros=[Macro(part.type, str(part.name), pools[part.type][part], str(part.file)) for part in named],
            files=files + single_files,
            single_files=single_files,
        )
        return hmms, states

    @property
    def macro_files(self) -> list[str]:
        """The files that may hold any number of macros."""
        single = set(self.original.single_files)
        return [path for path in self.original.files if path not in single]

    def _place(self) -> tuple[list[str], list[str]]:
        """Give every macro a file, no later than that of any user. Returns the macro files and the others."""
        saving = self.original.saving
        files = self.macro_files
        parts = [*self.macros.values(), *self.physical()]
        rank = {path: number for number, path in enumerate(files)}
        homeless = [part for part in parts if part.file not in rank]
        settled = [part for part in parts if part.file in rank]
        # As in HTK, a lone model that came from a file of its own goes back to one.
        lone = len(homeless) == 1 and homeless[0].file in self.original.single_files
        keep_distinct = saving.keep_distinct or lone
        if not files and any(part.type != "h" or not keep_distinct for part in homeless):
            files, rank = [saving.new_file], {saving.new_file: 0}

        # HTK's choice: the first file that holds states or models, and for a model the first that holds models.
        homes = {
            letters: min((rank[str(part.file)] for part in settled if part.type in letters), default=-1)
            for letters in ("h", "hsm")
        }
        single_files = []
        for part in homeless:
            if part.type == "h" and keep_distinct:
                part.file = f"the model {part.name}"
                single_files.append(part.file)
            else:
                part.file = files[homes["h" if part.type == "h" else "hsm"]]

        def pull_forward(part: Part, latest: int) -> None:
            for child in part.children:
                if not child.name:
                    pull_forward(child, latest)
                elif rank[str(child.file)] > latest:
                    child.file = files[latest]
                    pull_forward(child, latest)

        for part in parts:
            if (place := rank.get(str(part.file), len(files))) < len(files) - 1:
                pull_forward(part, place)
        return files, single_files


class _Linker:
    """Turns the entries of a set's pools into parts. A model or a macro becomes one part, however often it is used."""

    def __init__(self, hmms: HmmSet) -> None:
        self.hmms = hmms
        self.macros = {(macro.type, macro.index): macro for macro in hmms.macros}
        self.shared: dict[tuple[str, int], Part] = {}
        self.state_start = hmms.state_start.tolist()
        self.component_gaussian = hmms.component_gaussian.tolist()
        self.gaussian_mean = hmms.gaussian_mean.tolist()
        self.gaussian_variance = hmms.gaussian_variance.tolist()
        self.numbers = {"u": list(hmms.means), "v": list(hmms.variances), "t": hmms.transitions}

    def link(self, letter: str, index: int) -> Part:
        key = letter, index
        if key in self.shared:
            return self.shared[key]
        if letter in self.numbers:
            part = Part(letter, self.numbers[letter][index], [])
        elif letter == "m":
            mean, variance = self.link("u", self.gaussian_mean[index]), self.link("v", self.gaussian_variance[index])
            part = Part("m", _NO_VALUES, [mean, variance])
        elif letter == "s":
            own = slice(self.state_start[index], self.state_start[index + 1])
            gaussians = [self.link("m", gaussian) for gaussian in self.component_gaussian[own]]
            part = Part("s", self.hmms.component_weight[own], gaussians)
        else:
            hmm = self.hmms.hmms[index]
            children = [self.link("s", state) for state in hmm.states] + [self.link("t", hmm.transitions)]
            part = self.shared[key] = Part("h", _NO_VALUES, children, hmm.name)
        if key in self.macros:
            part.name, part.file = self.macros[key].name, self.macros[key].file
            self.shared[key] = part
        return part
