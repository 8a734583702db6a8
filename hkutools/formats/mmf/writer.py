"""Formats model definitions as bytes, in HTK's line layout and macro order."""

import functools
from collections.abc import Iterable

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.mmf.input_transforms import spell_input_transform
from hkutools.formats.mmf.numbers import format_text_rows
from hkutools.formats.mmf.pools import LARGEST, SMALLEST
from hkutools.formats.mmf.spelling import Spelling, spell_name
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet, Macro
from hkutools.model.order import table_order

# A macro must be defined before the larger ones that use it.
_LEVEL = {"u": 0, "v": 0, "t": 0, "m": 1, "s": 2, "h": 3}


def format_mmf(hmms: HmmSet, binary: bool = False) -> bytes:
    """Format the whole set as one file. A shared parameter with no macro is written out at each use."""
    return Writer(hmms, binary).macro_file(all_macros(hmms))


def format_variance_floor(floor: Floats) -> bytes:
    """Format a vFloors file. It has no ~o, since users join it to a header of their own."""
    _check_range("variance floor", floor, SMALLEST)
    return b"~v varFloor1\n<Variance> %d\n" % len(floor) + format_text_rows(floor[None])[0]


def all_macros(hmms: HmmSet) -> list[Macro]:
    """The set's macros, with a ~h for each model that has none."""
    have = {macro.index for macro in hmms.macros if macro.type == "h"}
    home = hmms.files[-1] if hmms.files else ""
    return hmms.macros + [Macro("h", hmm.name, i, home) for i, hmm in enumerate(hmms.hmms) if i not in have]


class Writer:
    """Formats the files of one set. Its numbers are converted all at once, and then pieced together."""

    def __init__(self, hmms: HmmSet, binary: bool) -> None:
        _check_numbers(hmms)
        self.hmms = hmms
        self.spelling = spelling = Spelling(binary, hmms.saving.byte_order)
        self.line = functools.cache(spelling.line)
        self.transform = hmms.input_transform if hmms.saving.input_transform else None
        self.transform_is_defined = False
        self.references: dict[str, dict[int, bytes]] = {letter: {} for letter in _LEVEL}
        for macro in hmms.macros:
            if macro.type != "h":
                self.references[macro.type][macro.index] = spelling.heading(macro.type, macro.name)
        self.vectors = {"u": spelling.rows(hmms.means), "v": spelling.rows(hmms.variances)}
        self.vector_heads = {"u": spelling.line("MEAN", hmms.size), "v": spelling.line("VARIANCE", hmms.size)}
        self.gconst_head = spelling.keyword("GCONST")
        self.gconsts = spelling.rows(hmms.gconsts[:, None])
        self.weights = spelling.rows(hmms.component_weight[:, None])
        self.alive = (hmms.component_weight > MIN_WEIGHT).tolist()
        self.state_start = hmms.state_start.tolist()
        self.component_gaussian = hmms.component_gaussian.tolist()
        self.gaussian_rows = {"u": hmms.gaussian_mean.tolist(), "v": hmms.gaussian_variance.tolist()}
        most = int(np.diff(hmms.state_start).max(initial=0))
        self.mixture_heads = [spelling.keyword("MIXTURE", number) for number in range(1, most + 1)]
        self.parts: list[bytes] = []

    def macro_file(self, macros: Iterable[Macro]) -> bytes:
        """The global options, then the definitions of `macros`. The first such file also defines the ~j, if any."""
        self.parts = []
        if self.transform and self.transform.name and not self.transform_is_defined:
            self.parts.append(self.spelling.heading("j", self.transform.name))
            self.parts.append(spell_input_transform(self.transform, self.spelling))
            self.transform_is_defined = True
        self._options()
        return self._definitions(macros)

    def model_file(self, macros: Iterable[Macro]) -> bytes:
        """The file of one model, in which HTK allows no ~j."""
        self.parts = []
        if self.hmms.saving.global_options:
            self._options()
        return self._definitions(macros)

    def _options(self) -> None:
        hmms, spelling = self.hmms, self.spelling
        self.parts.append(b"~o\n")
        if hmms.set_id is not None:
            self.parts += [spelling.keyword("HMMSETID"), b" %s\n" % spell_name(hmms.set_id)]
        self.parts += [spelling.line("STREAMINFO", 1, hmms.size), spelling.keyword("VECSIZE", hmms.size)]
        self.parts += [spelling.keyword("NULLD"), f"<{hmms.kind}><DIAGC>".encode(), spelling.newline]
        if self.transform:
            self.parts.append(spelling.keyword("INPUTXFORM"))
            if self.transform.name and self.transform_is_defined:
                self.parts.append(spelling.heading("j", self.transform.name))
            else:
                self.parts.append(spell_input_transform(self.transform, spelling))

    def _definitions(self, macros: Iterable[Macro]) -> bytes:
        bodies = {"h": self._hmm, "s": self._state, "m": self._gaussian, "t": self._transitions}
        for macro in sorted(table_order(macros, lambda macro: macro.name), key=lambda macro: _LEVEL[macro.type]):
            self.parts.append(self.spelling.heading(macro.type, macro.name))
            if macro.type in bodies:
                bodies[macro.type](macro.index)
            else:
                self.parts += [self.vector_heads[macro.type], self.vectors[macro.type][macro.index]]
        return b"".join(self.parts)

    def _refer(self, letter: str, index: int) -> bool:
        """Write the name of an entry, if it has one."""
        reference = self.references[letter].get(index)
        if reference:
            self.parts.append(reference)
        return reference is not None

    def _hmm(self, index: int) -> None:
        hmm = self.hmms.hmms[index]
        self.parts += [self.line("BEGINHMM"), self.line("NUMSTATES", len(hmm.states) + 2)]
        for number, state in enumerate(hmm.states, 2):
            self.parts.append(self.line("STATE", number))
            if not self._refer("s", state):
                self._state(state)
        if not self._refer("t", hmm.transitions):
            self._transitions(hmm.transitions)
        self.parts.append(self.line("ENDHMM"))

    def _state(self, index: int) -> None:
        first, end = self.state_start[index : index + 2]
        several = end - first > 1
        if several:
            self.parts.append(self.line("NUMMIXES", end - first))
        for component in range(first, end):
            if several:
                if not self.alive[component]:
                    continue
                self.parts += (self.mixture_heads[component - first], self.weights[component])
            if not self._refer("m", self.component_gaussian[component]):
                self._gaussian(self.component_gaussian[component])

    def _gaussian(self, index: int) -> None:
        for letter, rows in self.gaussian_rows.items():
            if not self._refer(letter, rows[index]):
                self.parts += (self.vector_heads[letter], self.vectors[letter][rows[index]])
        self.parts += (self.gconst_head, self.gconsts[index])

    def _transitions(self, index: int) -> None:
        matrix = self.hmms.transitions[index]
        self.parts.append(self.line("TRANSP", len(matrix)))
        if self.spelling.binary:
            self.parts += self.spelling.rows(matrix)
        else:
            self.parts.append((b" %e" * len(matrix) + b"\n") * len(matrix) % tuple(matrix.ravel().tolist()))


def _check_numbers(hmms: HmmSet) -> None:
    _check_range("mean", hmms.means, -LARGEST)
    _check_range("variance", hmms.variances, SMALLEST)
    _check_range("mixture weight", hmms.component_weight, 0.0)
    _check_range("transition probability", np.concatenate([[], *(matrix.ravel() for matrix in hmms.transitions)]), 0.0)


def _check_range(what: str, values: Floats, least: float) -> None:
    if values.size and not (values.min() >= least and values.max() <= LARGEST):
        found = values[~((values >= least) & (values <= LARGEST))][0]
        raise HkuError(f"a {what} has become {found:g}, so no models were written; check the data and the floors")
