"""Writing lattices as SLF, in HTK's layout."""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import UsageError
from hkutools.formats.bulk_text import columns
from hkutools.formats.compression import gzipped
from hkutools.formats.config.reader import Config
from hkutools.formats.grammar.network import NULL
from hkutools.formats.slf.lattice import NO_VARIANT, NO_WORD, Lattice, LatticeHeader
from hkutools.formats.text import encode_text, quote_name
from hkutools.runtime.files import PathLike, atomic_writer

FIELDS = {
    "A": "words on arcs",
    "B": "binary",
    "t": "times",
    "v": "pronunciation variants",
    "a": "acoustic scores",
    "l": "LM scores",
    "d": "model alignments",
    "m": "their durations",
    "n": "their scores",
    "r": "pronunciation scores",
}
DEFAULT_FIELDS = "tvaldmn"
_BATCH = 12_000  # lines; their columns then fit in the cache
_SEGMENT = re.compile(r"([^:,]+)(,[^:,]*)?(,[^:,]*)?(?=:)")


def check_fields(fields: str) -> None:
    """Refuse letters that -q does not have."""
    if unknown := sorted(set(fields) - FIELDS.keys()):
        known = ", ".join(f"{letter} ({meaning})" for letter, meaning in FIELDS.items())
        raise UsageError(f"-q has no letter {unknown[0]}; it has {known}")


def write_lattice(path: PathLike, lattice: Lattice, fields: str = DEFAULT_FIELDS, config: Config | None = None) -> None:
    """Write the nodes in order of time, and the arcs by their ends. `fields` are the letters of HVite's -q.

    A configuration may ask for gzip, or for another byte order.
    """
    config = config or Config()
    with atomic_writer(config.output_path("HNETOFILTER", path)) as stream:
        stream.writelines(_encoded(lattice, fields, config))


def lattice_bytes(lattice: Lattice, fields: str = DEFAULT_FIELDS, config: Config | None = None) -> bytes:
    """Return the contents of the file that `write_lattice` would write."""
    return b"".join(_encoded(lattice, fields, config or Config()))


def _encoded(lattice: Lattice, fields: str, config: Config) -> Iterable[bytes]:
    pieces = _pieces(lattice, fields, config.write_order)
    return [gzipped(b"".join(pieces))] if config.gzips("HNETOFILTER") else pieces


def _pieces(lattice: Lattice, fields: str, byte_order: str) -> Iterator[bytes]:
    lattice = lattice.with_one_word_a_node()
    lattice = lattice.with_nodes(np.argsort(lattice.times, kind="stable"))
    arc_order = _by_target_and_source(lattice)
    nodes, arcs = len(lattice.times), len(lattice.source)
    yield encode_text(_header_text(lattice.header, fields) + f"N={nodes:<4} L={arcs:<5}\n")
    lines = _Lines(lattice, fields, byte_order)
    if "t" in fields or "A" not in fields:
        for first in range(0, nodes, _BATCH):
            yield lines.nodes(np.arange(first, min(first + _BATCH, nodes)))
    for first in range(0, arcs, _BATCH):
        yield lines.arcs(arc_order[first : first + _BATCH], first)


def _by_target_and_source(lattice: Lattice) -> Ints:
    by_source = np.argsort(lattice.source, kind="stable")
    # Sorting the numbers themselves, each with its place in its low half, is several times quicker than argsort.
    keys = lattice.target[by_source].astype(np.int64) << 32 | np.arange(len(by_source))
    return by_source[np.sort(keys) & 0xFFFFFFFF]


def _header_text(header: LatticeHeader, fields: str) -> str:
    lines = ["VERSION=1.0"]
    if header.utterance is not None:
        lines.append(f"UTTERANCE={quote_name(header.utterance)}")
    if header.lm_name is not None:
        lines.append(f"lmname={quote_name(header.lm_name)}")
        lines.append(f"lmscale={header.lm_scale:<6.2f} wdpenalty={header.penalty:<6.2f}")
    if "r" in fields:
        lines.append(f"prscale={header.pronunciation_scale:<6.2f}")
    if "a" in fields:
        lines.append(f"acscale={header.acoustic_scale:<6.2f}")
    if header.dictionary is not None:
        lines.append(f"vocab={quote_name(header.dictionary)}")
    if header.models is not None:
        lines.append(f"hmms={quote_name(header.models)}")
    if header.base != 1:
        lines.append(f"base={header.base:f}")
    if header.time_scale != 1:
        # HTK's six decimals would spoil a unit as small as one sample.
        unit = f"{header.time_scale:f}"
        lines.append(f"tscale={unit if math.isclose(float(unit), header.time_scale) else header.time_scale}")
    return "\n".join(lines) + "\n"


class _Lines:
    """Lays out the lines of a lattice that has one word a node."""

    def __init__(self, lattice: Lattice, fields: str, byte_order: str) -> None:
        self.byte_order = byte_order
        self.lattice = lattice
        self.fields = fields
        word, self.variant = lattice.node_labels()
        used, self.name_of_node = np.unique(word, return_inverse=True)
        names = (NULL if index == NO_WORD else quote_name(lattice.words[index]) for index in used.tolist())
        self.names = columns.strings([f"W={name:<19} " for name in names])

    def nodes(self, nodes: Ints) -> bytes:
        """Format the lines of these nodes."""
        line = self._number("I", nodes, width=4)
        if "t" in self.fields:
            times = self.lattice.times[nodes] / self.lattice.header.time_scale
            line += self._number("t", times, width=5, decimals=2)
        if "A" not in self.fields:
            line += self._word(nodes)
        return columns.joined([*line, columns.constant("\n", len(nodes))])

    def arcs(self, arcs: Ints, first_number: int) -> bytes:
        """Format the lines of these arcs, which are numbered in turn."""
        lattice, header = self.lattice, self.lattice.header
        line = self._number("J", first_number + np.arange(len(arcs)), width=5)
        line += self._number("S", lattice.source[arcs], width=4)
        line += self._number("E", lattice.target[arcs], width=4)
        if "A" in self.fields:
            line += self._word(lattice.target[arcs])
        if "a" in self.fields:
            line += self._number("a", self._in_base(lattice.acoustic[arcs]), width=9, decimals=2)
        if "l" in self.fields and header.lm_name is None:
            # The header then has no weights, so HTK folds them into the scores.
            weighted = lattice.language[arcs].astype(np.float32) * header.lm_scale + header.penalty
            line += self._number("l", self._in_base(weighted), width=8, decimals=2)
        elif "l" in self.fields:
            line += self._number("l", self._in_base(lattice.language[arcs]), width=7, decimals=3)
        if "r" in self.fields:
            line += self._number("r", self._in_base(lattice.pronunciation[arcs]), width=6, decimals=2)
        if "d" in self.fields and lattice.alignment is not None:
            line.append(columns.strings([self._alignment(lattice.alignment[arc]) for arc in arcs.tolist()]))
        return columns.joined([*line, columns.constant("\n", len(arcs))])

    def _number(self, name: str, values: Floats | Ints, width: int, decimals: int = 0) -> list[Ints]:
        if "B" in self.fields:
            name, text = f"{name}~", columns.raw(values.astype(self.byte_order + ("f4" if decimals else "i4")))
        else:
            name, text = f"{name}=", columns.numbers(values.astype(np.float32) if decimals else values, width, decimals)
        return [columns.constant(name, len(values)), text, columns.constant(" ", len(values))]

    def _word(self, nodes: Ints) -> list[Ints]:
        parts = [self.names[self.name_of_node[nodes]]]
        if "v" in self.fields:
            variant = self.variant[nodes]
            parts += [columns.blanked(part, variant != NO_VARIANT) for part in self._number("v", variant, width=2)]
        return parts

    def _in_base(self, scores: Floats) -> Floats:
        base = self.lattice.header.base
        if base == 1:
            return scores
        scores = scores.astype(np.float64)
        return np.exp(np.minimum(scores, 80)) if base == 0 else scores / math.log(base)

    def _alignment(self, text: str) -> str:
        if not text:
            return ""
        if "m" not in self.fields or "n" not in self.fields:
            kept = r"\1" + (r"\2" if "m" in self.fields else "") + (r"\3" if "n" in self.fields else "")
            text = _SEGMENT.sub(kept, text)
        return f"d={text}"
