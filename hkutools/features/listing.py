"""Format audio and features as text, in the layout of HTK's HList."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hkutools.errors import HkuError
from hkutools.features.qualifiers import block_width, energy_terms, order
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.features import Features
from hkutools.formats.lists.script import Source
from hkutools.model.kind import Kind


@dataclass(frozen=True)
class Listing:
    """The parts of a file to list. `first` and `last` count frames or samples, and `last` is inclusive."""

    source_header: bool = False
    target_header: bool = False
    structure: bool = False
    values: bool = True
    raw: bool = False
    first: int = 0
    last: int | None = None
    per_line: int = 10


def list_file(reader: FeatureReader, source: Source, show: Listing) -> Iterator[str]:
    """Yield the lines that list one audio or feature file."""
    stored, header = reader.load(source)
    item = reader.convert(stored, source)
    count = len(item.samples if isinstance(item, Audio) else item.data)
    last = count - 1 if show.last is None else min(show.last, count - 1)
    if show.values and show.first > last:
        raise HkuError(f"nothing to list from sample {show.first} to {last}; it has {count}", source.path)
    width = 7 * show.per_line + 7 if isinstance(item, Audio) else 8 * show.per_line + 8
    if show.source_header:
        yield _title_line(f"Source: {source.name}", width)
        yield from _header(stored, Kind(header.code) if header else None, width)
    if isinstance(item, Features):
        if show.target_header:
            yield _title_line("Target", width)
            yield from _header(item, None, width)
        if show.structure:
            yield _title_line("Observation Structure", width)
            names = _column_names(item, source, reader.maker.derivatives.highest)
            yield from _wrapped("x:", [f"{name:>8}" for name in names], show.per_line)
    if show.values:
        if not show.raw:
            # For features HList repeats what was asked for, with -1 for "to the end".
            shown = last if isinstance(item, Audio) else -1 if show.last is None else show.last
            yield _title_line(f"Samples: {show.first}->{shown}", width)
        yield from _samples(item, last, show) if isinstance(item, Audio) else _frames(item, last, show)
    if not show.raw:
        yield _title_line("END", width)


def _title_line(title: str, width: int) -> str:
    dashes = max(width - len(title) - 2, 0)
    return f"{'-' * (dashes // 2)} {title} {'-' * (dashes - dashes // 2)}"


def _header(item: Audio | Features, stored_kind: Kind | None, width: int) -> Iterator[str]:
    if isinstance(item, Audio):
        kind, count, size, value_bytes, name = Kind(0), len(item.samples), 1, 2, item.format
    else:
        kind, (count, size), name = stored_kind or item.kind, item.data.shape, "HTK"
        value_bytes = 2 if kind.has("C") else 4
    for left, right in (
        (f"Sample Bytes:  {size * value_bytes:<7}", f"Sample Kind:   {kind}"),
        (f"Num Comps:     {size:<7}", f"Sample Period: {item.period / 10:.1f} us"),
        (f"Num Samples:   {count:<7}", f"File Format:   {name}"),
    ):
        yield f"  {left}  {right}" if width >= 60 else f"  {left}\n  {right}"


def _column_names(features: Features, source: Source, highest: int) -> list[str]:
    kind = features.kind
    try:
        width = block_width(kind, features.data.shape[1], highest)
    except HkuError as error:
        raise HkuError(str(error), source.path) from None
    terms = ["C0" if letter == "0" else letter for letter in energy_terms(kind)]
    names = []
    for prefix in ("", "Del", "Acc", "Third", "Fourth")[: order(kind, highest) + 1]:
        names += [f"{prefix or kind.base[:5]}-{n + 1}" for n in range(width - len(terms))]
        names += [prefix + term for term in terms if prefix or not kind.has("N")]
    return names


def _wrapped(label: str, cells: list[str], per_line: int) -> Iterator[str]:
    for start in range(0, len(cells), per_line):
        yield f"{'' if start else label:<6}" + "".join(cells[start : start + per_line])


def _samples(audio: Audio, last: int, show: Listing) -> Iterator[str]:
    for start in range(show.first, last + 1, show.per_line):
        row = np.rint(audio.samples[start : min(start + show.per_line, last + 1)]).astype(np.int64).tolist()
        yield ("" if show.raw else f"{start:5}: ") + "".join(f"{value:7}" for value in row)


def _frames(features: Features, last: int, show: Listing) -> Iterator[str]:
    for index in range(show.first, last + 1):
        row = features.data[index].tolist()
        if show.raw:
            yield "".join(f"{value:e} " for value in row)
        else:
            yield from _wrapped(f"{index}:", [f"{value:8.3f}" for value in row], show.per_line)
