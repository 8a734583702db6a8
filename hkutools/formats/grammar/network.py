"""Word networks: graphs, which may have loops, of the word sequences that the decoder may recognise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hkutools.arrays import Floats, Ints

NULL = "!NULL"
MAX_NODES = 5_000_000
MAX_ARCS = 20_000_000
# Sub-lattices and grammar variables multiply, so a few lines can ask for any size.
MAX_EXPANSION = 500_000
LOG_ZERO = -1e10  # HTK's stand-in for the logarithm of 0

Arc = tuple[int, int, float]


class ArcTable(Sequence[Arc]):
    """Arcs kept as three arrays, in a tenth of the memory of a list of tuples."""

    def __init__(self, source: Ints, target: Ints, score: Floats) -> None:
        self.source = source
        self.target = target
        self.score = score

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return ArcTable(self.source[index], self.target[index], self.score[index])
        return int(self.source[index]), int(self.target[index]), float(self.score[index])

    def __iter__(self) -> Iterator[Arc]:
        return zip(self.source.tolist(), self.target.tolist(), self.score.tolist(), strict=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


@dataclass
class WordNetwork:
    """A word network, with words on its nodes (None for !NULL) and arcs of (source, target, natural-log LM score).

    No arc enters `start` or leaves `end`, and either may hold a word. `lines` is each node's line, or empty.
    """

    words: list[str | None]
    arcs: Sequence[Arc]
    start: int
    end: int
    path: str = ""
    lines: list[int] = field(default_factory=list)

    def arc_arrays(self) -> tuple[Ints, Ints, Floats]:
        """The arcs' sources, targets and scores. They may be the network's own arrays, so do not change them."""
        import numpy as np

        if isinstance(self.arcs, ArcTable):
            return self.arcs.source, self.arcs.target, self.arcs.score
        source, target, score = np.array(self.arcs, np.float64).reshape(-1, 3).T
        return source.astype(np.int32), target.astype(np.int32), score.copy()
