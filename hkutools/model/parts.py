"""A model set as a graph of objects, for editing: easier to rearrange than arrays. Tied parts are one object."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.model.names import Names
from hkutools.model.order import table_order

MAX_GAUSSIANS = 1_000_000
_NO_VALUES = np.empty(0)


@dataclass(eq=False, slots=True)
class Part:
    """One node of the graph: a model, state, Gaussian, mean, variance or transition matrix.

    `type` is its macro letter. Only a part with a name may be shared, and `values` never change in place.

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
        """Return a copy with no name. The macros inside it stay shared."""
        children = [child if child.name else child.clone() for child in self.children]
        return Part(self.type, self.values, children)


def new_gaussian(mean: Floats, variance: Floats) -> Part:
    """Make a Gaussian whose mean and variance are not tied."""
    return Part("m", _NO_VALUES, [Part("u", mean), Part("v", variance)])


def gaussian_rows(gaussians: Iterable[Part]) -> tuple[Floats, Floats]:
    """Stack the Gaussians' means and their variances, each as (Gaussians, size)."""
    pairs = [gaussian.children for gaussian in gaussians]
    return np.array([mean.values for mean, _ in pairs]), np.array([variance.values for _, variance in pairs])


def walk(roots: Iterable[Part]) -> Iterator[Part]:
    """Yield each part under `roots` once, the roots included."""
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
    """A model set that is being edited, as linked parts. `to_set` gives the result; the original never changes."""

    def __init__(self, hmms: HmmSet) -> None:
        self.original = hmms  # all but its parameters and names pass through to the result
        self.n_gaussians = len(hmms.gaussian_mean)  # never too low, as tying does not count down
        parts = _link(hmms)
        # Models are not here: they last as long as a logical name stands for them.
        self.macros = {(m.type, m.name): parts[m.type][m.index] for m in hmms.macros if m.type != "h"}
        self.set_models({name: parts["h"][index] for name, index in hmms.logical.items()})

    def set_models(self, models: dict[str, Part]) -> None:
        """Replace the logical names. They are kept in the order in which patterns match them."""
        self.models = {name: models[name] for name in table_order(models, str)}
        self.names = Names(self.models)

    def physical(self) -> list[Part]:
        """Return the physical models, each once."""
        return list(dict.fromkeys(self.models.values()))

    def states(self) -> list[Part]:
        """Return the models' distinct emitting states."""
        return list(dict.fromkeys(state for model in self.physical() for state in model.children[:-1]))

    def to_set(self) -> HmmSet:
        """Convert the edited set back into an HmmSet."""
        return self.numbered()[0]

    def numbered(self) -> tuple[HmmSet, dict[Part, int]]:
        """Convert the set into an HmmSet, and also return each state's index in it."""
        files, single_files = self._place()
        models = self.physical()
        pools = self._pools(models)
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

    def _pools(self, models: list[Part]) -> dict[str, dict[Part, int]]:
        """Number the parts of each type: first the macros, then the rest as they are met."""
        pools: dict[str, dict[Part, int]] = {}

        def number(letter: str, used: list[Part]) -> None:
            macros = [part for part in self.macros.values() if part.type == letter]
            pools[letter] = dict(zip(dict.fromkeys(macros + used), itertools.count()))

        number("h", models)
        number("t", [model.children[-1] for model in models])
        number("s", [state for model in models for state in model.children[:-1]])
        number("m", [gaussian for state in pools["s"] for gaussian in state.children])
        number("u", [gaussian.children[0] for gaussian in pools["m"]])
        number("v", [gaussian.children[1] for gaussian in pools["m"]])
        return pools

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
        unplaced = [part for part in parts if part.file not in rank]
        placed = {(part.type, part.file) for part in parts if part.file in rank}
        # As in HTK, a lone model that came from a file of its own goes back to one.
        lone = len(unplaced) == 1 and unplaced[0].file in self.original.single_files
        keep_distinct = saving.keep_distinct or lone
        # HHEd also starts the macro file, if only for the options, once it has dropped a model; scripts count on it.
        dropped = set(self.original.single_files) - {part.file for part in unplaced}
        if not files and (dropped or any(part.type != "h" or not keep_distinct for part in unplaced)):
            files, rank = [saving.new_file], {saving.new_file: 0}

        # HTK's choice: the first file that holds states or models, and for a model the first that holds models.
        default_files = {
            letters: min((rank[str(file)] for letter, file in placed if letter in letters), default=-1)
            for letters in ("h", "hsm")
        }
        single_files = []
        for part in unplaced:
            if part.type == "h" and keep_distinct:
                part.file = f"the model {part.name}"
                single_files.append(part.file)
            else:
                part.file = files[default_files["h" if part.type == "h" else "hsm"]]

        def pull_forward(part: Part, latest: int) -> None:
            for child in part.children:
                if not child.name:
                    pull_forward(child, latest)
                elif rank[str(child.file)] > latest:
                    child.file = files[latest]
                    pull_forward(child, latest)

        early = set(files[:-1])
        for part in parts:
            if part.file in early:
                pull_forward(part, rank[str(part.file)])
        return files, single_files


def _link(hmms: HmmSet) -> dict[str, list[Part]]:
    """Make a part for each entry of each pool, by macro letter."""
    macros: dict[str, list[Macro]] = {letter: [] for letter in "uvtmsh"}
    for macro in hmms.macros:
        macros[macro.type].append(macro)
    parts: dict[str, list[Part]] = {}

    def add(letter: str, made: list[Part]) -> None:
        parts[letter] = made
        for macro in macros[letter]:
            made[macro.index].name, made[macro.index].file = macro.name, macro.file

    def uses(letter: str, indices: Ints) -> list[Part]:
        """Return the part for each use of an entry. A shared entry with no name is copied, as it would be in a file."""
        pool = parts[letter]
        used = [pool[index] for index in indices.tolist()]
        repeats = np.bincount(indices, minlength=len(pool)) > 1
        repeats[[macro.index for macro in macros[letter]]] = False
        for position in np.flatnonzero(repeats[indices]).tolist():
            used[position] = used[position].clone()
        return used

    for letter, rows in (("u", hmms.means), ("v", hmms.variances), ("t", hmms.transitions)):
        add(letter, [Part(letter, values, []) for values in rows])
    pairs = zip(uses("u", hmms.gaussian_mean), uses("v", hmms.gaussian_variance), strict=True)
    add("m", [Part("m", _NO_VALUES, [mean, variance]) for mean, variance in pairs])
    gaussians = uses("m", hmms.component_gaussian)
    spans = itertools.pairwise(hmms.state_start.tolist())
    add("s", [Part("s", hmms.component_weight[start:end], gaussians[start:end]) for start, end in spans])
    states = uses("s", np.array([state for hmm in hmms.hmms for state in hmm.states], np.intp))
    matrices = uses("t", np.array([hmm.transitions for hmm in hmms.hmms], np.intp))
    ends = itertools.accumulate(len(hmm.states) for hmm in hmms.hmms)
    models = [
        Part("h", _NO_VALUES, [*states[end - len(hmm.states) : end], matrix], hmm.name)
        for hmm, end, matrix in zip(hmms.hmms, ends, matrices, strict=True)
    ]
    add("h", models)
    return parts
