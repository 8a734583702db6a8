"""State-level lattices for MMI: an utterance's reference and competitors, aligned to states, in our own format.

Within gzip, the line `hku-state-lattice 1` and then little-endian 32-bit numbers: the models' tying, the counts of
nodes, arcs, runs and reference arcs, and the arrays of `StateLattice` in order.
"""

import gzip
import re
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.compression import expanded
from hkutools.runtime.files import PathLike, read_bytes

VERSION = 1
_MAX_SCORE = 1e9
_SCORES = ("language", "transitions")
_HEADER_NUMBERS = 5


class StateLattice(NamedTuple):
    """A denominator lattice with its numerator path, in which each arc is a word with a fixed state alignment.

    An alignment is a list of runs of frames in one state. Paths go from the first node to the last, and arcs are in
    the order of their targets. Scores are natural logs, in float32, and all else is int32.
    """

    times: Ints  # (nodes,) in frames, rising from 0
    source: Ints  # (arcs,)
    target: Ints  # (arcs,)
    language: Floats  # (arcs,)
    transitions: Floats  # (arcs,) the transition scores, which include the pronunciation's probability
    first_run: Ints  # (arcs + 1,) offsets into the next two
    state: Ints  # (runs,) each run's state in the HMM set
    length: Ints  # (runs,) in frames
    reference: Ints  # the arcs of the path that was spoken, in order

    @property
    def n_frames(self) -> int:
        """The length of the utterance, in frames."""
        return int(self.times[-1])


def state_lattice_bytes(lattice: StateLattice, tying: int) -> bytes:
    """Serialise a lattice. `tying` is a checksum of whatever gives the states' numbers their meaning."""
    counts = [len(lattice.times), len(lattice.source), len(lattice.state), len(lattice.reference)]
    parts = [np.array([tying, *counts], "<u4")]
    parts += [array.astype("<f4" if name in _SCORES else "<i4") for name, array in lattice._asdict().items()]
    data = b"".join([f"hku-state-lattice {VERSION}\n".encode(), *(part.tobytes() for part in parts)])
    return gzip.compress(data, compresslevel=1, mtime=0)


def read_state_lattice(path: PathLike) -> tuple[StateLattice, int]:
    """Read a lattice, and the checksum of the state tying that it was written with."""
    data = read_bytes(path)
    remedy = "delete it, and mmi-train will make it again"
    try:
        data = expanded(data, path)
    except HkuError:
        raise HkuError(f"the lattice is cut short or damaged; {remedy}", path) from None
    first = re.match(rb"hku-state-lattice (\d{1,9})\n", data)
    if not first:
        raise HkuError(f"{'not a state lattice' if data else 'the file is empty'}; {remedy}", path)
    if int(first[1]) != VERSION:
        raise HkuError(f"this release cannot read state lattices of version {int(first[1])}; upgrade hkutools", path)
    try:
        lattice, tying = _parsed(data[first.end() :])
        _check(lattice)
    except ValueError as error:
        raise HkuError(f"the lattice is damaged, as {error}; {remedy}", path) from None
    return lattice, tying


def _parsed(body: bytes) -> tuple[StateLattice, int]:
    if len(body) < 4 * _HEADER_NUMBERS:
        raise ValueError("it is cut short")
    tying, nodes, arcs, runs, spoken = np.frombuffer(body, "<u4", _HEADER_NUMBERS).tolist()
    sizes = [nodes, arcs, arcs, arcs, arcs, arcs + 1, runs, runs, spoken]
    if 4 * (_HEADER_NUMBERS + sum(sizes)) != len(body) or not all(sizes):
        raise ValueError("its counts disagree with its length")
    arrays = []
    offset = 4 * _HEADER_NUMBERS
    for name, size in zip(StateLattice._fields, sizes, strict=True):
        stored, native = ("<f4", np.float32) if name in _SCORES else ("<i4", np.int32)
        arrays.append(np.frombuffer(body, stored, size, offset).astype(native))
        offset += 4 * size
    return StateLattice._make(arrays), tying


def _check(lattice: StateLattice) -> None:
    """Validate all that the compiled code relies on, since it checks no bounds."""
    times, source, target = lattice.times, lattice.source, lattice.target
    first_run, reference = lattice.first_run, lattice.reference
    if times[0] != 0 or (times[1:] < times[:-1]).any():
        raise ValueError("its nodes are out of order")
    if source.min() < 0 or target[-1] >= len(times) or (source >= target).any() or (target[1:] < target[:-1]).any():
        raise ValueError("its arcs are out of order")
    if first_run[0] != 0 or first_run[-1] != len(lattice.state) or (first_run[1:] <= first_run[:-1]).any():
        raise ValueError("an arc has no states")
    durations = np.add.reduceat(lattice.length, first_run[:-1], dtype=np.int64)
    if lattice.state.min() < 0 or lattice.length.min() < 1 or (durations != times[target] - times[source]).any():
        raise ValueError("an arc's states do not fill its time")
    if not (np.abs([lattice.language, lattice.transitions]) < _MAX_SCORE).all():
        raise ValueError("a score is out of range")
    if reference.min() < 0 or reference.max() >= len(source):
        raise ValueError("its reference has an unknown arc")
    if (np.append(source[reference], len(times) - 1) != np.append(0, target[reference])).any():
        raise ValueError("its reference is not a path")
