"""Writing the results of lattice-rescore: best paths as labels, and lattices as SLF."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hkutools.errors import log
from hkutools.formats.labels.dialects import READABLE_BY_HTK, LabelWriting
from hkutools.formats.labels.store import Label, output_name, write_transcripts
from hkutools.model.triphones import strip_context
from hkutools.runtime.files import write_bytes
from hkutools.search.lattice.rescoring import Rescored

_FRAME = 100_000  # a lattice does not give its frame period, so N and C take the usual 10 ms


class Destination(NamedTuple):
    """Where the labels and lattices go, and the form of the labels."""

    mlf: str | None = None
    directory: str | None = None
    label_extension: str = "rec"
    lattice_extension: str = "lat"
    label_flags: str = ""  # HTK's output-format letters, such as T for no times
    writing: LabelWriting = READABLE_BY_HTK


def save(results: Iterable[Rescored], destination: Destination) -> None:
    """Write each lattice and each best path that the results hold, as they come."""
    write_transcripts(_written_in_turn(results, destination), destination.mlf, destination.writing)


def _written_in_turn(results: Iterable[Rescored], destination: Destination) -> Iterator[tuple[str, list[list[Label]]]]:
    """Write each result's lattice, and yield its labels."""
    written = set()
    for result in results:
        name = result.name if destination.lattice_extension == "gz" else result.name.removesuffix(".gz")
        if result.slf is not None:
            path = output_name(name, destination.directory, destination.lattice_extension)
            if path in written:
                log.warning("%s is written twice, and the first is lost; give the utterances different names", path)
            written.add(path)
            write_bytes(path, result.slf)
        if result.labels is not None:
            labels = _formatted(result.labels, destination.label_flags)
            yield output_name(name, destination.directory, destination.label_extension), [labels]


def _formatted(labels: list[Label], flags: str) -> list[Label]:
    # A column of scores is written whole, or not at all if all are zero.
    scored = "S" not in flags and any(label.score for label in labels)
    inset = _FRAME // 2 if "C" in flags else 0
    formatted = []
    for label in labels:
        name = strip_context(label.name) if "X" in flags else label.name
        start, end, score = label.start or 0, label.end or 0, label.score or 0.0
        if "N" in flags:
            frames = math.floor((end - start) / _FRAME + 0.4)
            score = score / frames if frames else 0.0
        label = Label(name, score=score if scored else None)
        if "T" not in flags:
            label = label._replace(start=start + inset, end=max(end - inset, start + inset))
        formatted.append(label)
    return formatted
