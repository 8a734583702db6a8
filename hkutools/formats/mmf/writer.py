"""Model definitions as bytes, in HTK's line layout and macro order."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.mmf.keywords import CODES
from hkutools.formats.mmf.numbers import format_binary_rows, format_text_rows
from hkutools.formats.mmf.pools import LARGEST, SMALLEST
from hkutools.formats.text import encode_text, quote_name
from hkutools.model.hmmset import MIN_WEIGHT, HmmSet, Macro
from hkutools.model.order import table_order

# A macro must be defined before the larger ones that use it.
_LEVEL = {"u": 0, "v": 0, "t": 0, "m": 1, "s": 2, "h": 3}


def format_mmf(hmms: HmmSet, binary: bool = False) -> bytes:
    """The whole set as one file. A shared entry with no macro is written out at each use."""
    return Writer(hmms, binary).file(all_macros(hmms))


def format_variance_floor(floor: Floats) -> bytes:
    """A vFloors file. It has no ~o, since users join it to a header of their own."""
    _check_range("variance floor", floor, SMALLEST)
    return b"~v varFloor1\n<Variance> %d\n" % len(floor) + format_text_rows(floor[None])[0]


def all_macros(hmms: HmmSet) -> list[Macro]:
    """The set's macros, with a ~h for each model that has none."""
    have = {macro.index for macro in hmms.macros if macro.type == "h"}
    home = hmms.files[-1] if hmms.files else ""
    return hmms.macros + [Macro("h", hmm.name, i, home) for i, hmm in enumerate(hmms.hmms) if i not in have]


class Writer:
    def __init__(self, hmms: HmmSet, binary: bool) -> None:
        _check_numbers(hmms)
        self.hmms = hmms
        self.binary = binary
        self.format_rows = format_binary_rows if binary else format_text_rows
        self.references: dict[str, dict[int, bytes]] = {letter: {} for letter in _LEVEL}
        for macro in hmms.macros:
            self.references[macro.type][macro.index] = self.heading(macro)
        self.vectors = {"u": self.format_rows(hmms.means), "v": self.format_rows(hmms.variances)}
        self.vector_heads = {"u": self.line("MEAN", hmms.size), "v": self.line("VARIANCE", hmms.size)}
        self.gconst_head = self.keyword("GCONST")
        self.gconsts = self.format_rows(hmms.gconsts[:, None])
        self.weights = self.format_rows(hmms.component_weight[:, None])
        self.alive = (hmms.component_weight > MIN_WEIGHT).tolist()
        self.state_start = hmms.state_start.tolist()
        self.component_gaussian = hmms.component_gaussian.tolist()
        self.gaussian_rows = {"u": hmms.gaussian_mean.tolist(), "v": hmms.gaussian_variance.tolist()}
        most = int(np.diff(hmms.state_start).max(initial=0))
        self.mixture_heads = [self.keyword("MIXTURE", number) for number in range(1, most + 1)]
        self.parts: list[bytes] = []

    def file(self, macros: Iterable[Macro]) -> bytes:
        """The global options, then the definitions of `macros`."""
        hmms = self.hmms
        self.parts = [b"~o\n"]
        if hmms.set_id is not None:
            self.parts += [self.keyword("HMMSETID"), b" %s\n" % _quoted(hmms.set_id, always=False)]
        self.parts += [self.line("STREAMINFO", 1, hmms.size), self.keyword("VECSIZE", hmms.size)]
        self.parts += [self.keyword("NULLD"), f"<{hmms.kind}><DIAGC>".encode(), b"" if self.binary else b"\n"]
        bodies = {"h": self.hmm, "s": self.state, "m": self.gaussian, "t": self.transitions}
        for macro in sorted(table_order(macros, lambda macro: macro.name), key=lambda macro: _LEVEL[macro.type]):
            self.parts.append(self.heading(macro))
            if macro.type in bodies:
                bodies[macro.type](macro.index)
            else:
                self.parts += [self.vector_heads[macro.type], self.vectors[macro.type][macro.index]]
        return b"".join(self.parts)

    def keyword(self, name: str, *integers: int) -> bytes:
        if self.binary:
            return struct.pack(f">cB{len(integers)}h", b":", CODES[name], *integers)
        return b"<%s>" % name.encode() + b" %d" * len(integers) % integers

    def line(self, name: str, *integers: int) -> bytes:
        return self.keyword(name, *integers) + (b"" if self.binary else b"\n")

    def heading(self, macro: Macro) -> bytes:
        return b"~%s %s%s" % (macro.type.encode(), _quoted(macro.name, always=True), b"" if self.binary else b"\n")

    def refer(self, letter: str, index: int) -> bool:
        """Write the name of an entry, if it has one."""
        reference = self.references[letter].get(index)
        if reference:
            self.parts.append(reference)
        return reference is not None

    def hmm(self, index: int) -> None:
        hmm = self.hmms.hmms[index]
        self.parts += [self.line("BEGINHMM"), self.line("NUMSTATES", len(hmm.states) + 2)]
        for number, state in enumerate(hmm.states, 2):
            self.parts.append(self.line("STATE", number))
            if not self.refer("s", state):
                self.state(state)
        if not self.refer("t", hmm.transitions):
            self.transitions(hmm.transitions)
        self.parts.append(self.line("ENDHMM"))

    def state(self, index: int) -> None:
        first, end = self.state_start[index : index + 2]
        several = end - first > 1
        if several:
            self.parts.append(self.line("NUMMIXES", end - first))
        for component in range(first, end):
            if several:
                if not self.alive[component]:
                    continue
                self.parts += (self.mixture_heads[component - first], self.weights[component])
            if not self.refer("m", self.component_gaussian[component]):
                self.gaussian(self.component_gaussian[component])

    def gaussian(self, index: int) -> None:
        for letter, rows in self.gaussian_rows.items():
            if not self.refer(letter, rows[index]):
                self.parts += (self.vector_heads[letter], self.vectors[letter][rows[index]])
        self.parts += (self.gconst_head, self.gconsts[index])

    def transitions(self, index: int) -> None:
        matrix = self.hmms.transitions[index]
        self.parts.append(self.line("TRANSP", len(matrix)))
        if self.binary:
            self.parts.append(matrix.astype(">f4").tobytes())
        else:
            self.parts.append((b" %e" * len(matrix) + b"\n") * len(matrix) % tuple(matrix.ravel().tolist()))


def _quoted(name: str, always: bool) -> bytes:
    # HTK writes the bytes of other alphabets in octal, and reads them either way.
    text = quote_name(name, always or "\\" in name)
    return re.sub(rb"[\x80-\xff]", lambda match: b"\\%03o" % match[0][0], encode_text(text))


def _check_numbers(hmms: HmmSet) -> None:
    _check_range("mean", hmms.means, -LARGEST)
    _check_range("variance", hmms.variances, SMALLEST)
    _check_range("mixture weight", hmms.component_weight, 0.0)
    _check_range("transition probability", np.concatenate([[], *(matrix.ravel() for matrix in hmms.transitions)]), 0.0)


def _check_range(what: str, values: Floats, least: float) -> None:
    if values.size and not (values.min() >= least and values.max() <= LARGEST):
        found = values[~((values >= least) & (values <= LARGEST))][0]
        raise HkuError(f"a {what} has become {found:g}, so no models were written; check the data and the floors")
