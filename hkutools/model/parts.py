"""A model set as linked parts, which are easier to rearrange than pools. Tied parts are one object."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.model.hmmset import Hmm, HmmSet, Macro
from hkutools.model.order import table_order

MAX_GAUSSIANS = 1_000_000
# Where new macros go when no file was given with -H.
NEW_FILE = "newMacros"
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
    if gaussians > MAX_GAUSSIANS:
        raise HkuError(f"this would make {gaussians} Gaussians; the limit is {MAX_GAUSSIANS}")


class LinkedSet:
    def __init__(self, hmms: HmmSet) -> None:
        self.original = hmms
        self.n_gaussians = len(hmms.gaussian_mean)  # never too low, as tying does not count down
        named = {(macro.type, macro.index): macro for macro in hmms.macros}
        shared: dict[tuple[str, int], Part] = {}

        def link(letter: str, index: int) -> Part:
            if (letter, index) in shared:
                return shared[letter, index]
            if letter == "h":
                hmm = hmms.hmms[index]
                children = [*(link("s", state) for state in hmm.states), link("t", hmm.transitions)]
                part = shared[letter, index] = Part("h", children=children, name=hmm.name)
            elif letter == "s":
                own = slice(*hmms.state_start[index : index + 2])
                gaussians = [link("m", gaussian) for gaussian in hmms.component_gaussian[own].tolist()]
                part = Part("s", hmms.component_weight[own], gaussians)
            elif letter == "m":
                part = Part("m", children=[link("u", mean_of[index]), link("v", variance_of[index])])
            else:
                part = Part(letter, tables[letter][index])
            if macro := named.get((letter, index)):
                part.name, part.file = macro.name, macro.file
                shared[letter, index] = part
            return part

        mean_of, variance_of = hmms.gaussian_mean.tolist(), hmms.gaussian_variance.tolist()
        tables = {"u": list(hmms.means), "v": list(hmms.variances), "t": hmms.transitions}
        # Models are not here: they last as long as a logical name stands for them.
        self.macros = {(m.type, m.name): link(m.type, m.index) for m in hmms.macros if m.type != "h"}
        self.models: dict[str, Part] = {}
        self.set_models({name: link("h", index) for name, index in hmms.logical.items()})

    def set_models(self, models: dict[str, Part]) -> None:
        """Replace the logical names. They are kept in the order in which patterns match them."""
        self.models = {name: models[name] for name in table_order(models, str)}

    def physical(self) -> list[Part]:
        return list(dict.fromkeys(self.models.values()))

    def to_set(self, keep_distinct: bool = False) -> HmmSet:
        """Back to pools. With `keep_distinct`, a model that is in no macro file gets a file of its own."""
        files, single_files = self._place(keep_distinct)
        pools: dict[str, dict[Part, int]] = {letter: {} for letter in "hsmuvt"}
        for part in walk([*self.macros.values(), *self.physical()]):
            pools[part.type][part] = len(pools[part.type])

        def indices(parts: Iterable[Part]) -> list[int]:
            return [pools[part.type][part] for part in parts]

        old = self.original
        return HmmSet(
            old.kind,
            np.array([part.values for part in pools["u"]]).reshape(-1, old.size),
            np.array([part.values for part in pools["v"]]).reshape(-1, old.size),
            np.array(indices(part.children[0] for part in pools["m"])),
            np.array(indices(part.children[1] for part in pools["m"])),
            np.cumsum([0, *(len(part.children) for part in pools["s"])]),
            np.array(indices(child for part in pools["s"] for child in part.children)),
            np.concatenate([part.values for part in pools["s"]]),
            [part.values.copy() for part in pools["t"]],
            [Hmm(str(h.name), tuple(indices(h.children[:-1])), pools["t"][h.children[-1]]) for h in pools["h"]],
            {name: pools["h"][part] for name, part in self.models.items()},
            [
                Macro(part.type, str(part.name), pools[part.type][part], str(part.file))
                # Backwards, since the writer puts the later of two names that collide first.
                for part in [*self.macros.values(), *reversed(self.physical())]
            ],
            files + single_files,
            old.set_id,
            old.unlisted,
            single_files,
        )

    def _place(self, keep_distinct: bool) -> tuple[list[str], list[str]]:
        """Give every macro a file, no later than that of any user. Returns the macro files and the others."""
        single = set(self.original.single_files)
        files = [path for path in self.original.files if path not in single]
        macros, models = list(self.macros.values()), self.physical()
        rank = {path: number for number, path in enumerate(files)}
        homeless = [part for part in macros + models if part.file not in rank]
        if not files and any(part.type != "h" or not keep_distinct for part in homeless):
            files, rank = [NEW_FILE], {NEW_FILE: 0}

        # HTK's choice: the first file that holds states or models, and for a model the first that holds models.
        settled = [part for part in macros + models if part.file in rank]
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

        if len(files) > 1:
            for part in macros + models:
                pull_forward(part, rank.get(str(part.file), len(files)))
        return files, single_files
