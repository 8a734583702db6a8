"""HTK's adaptation transforms (~a), read in text or binary form and written as text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.mmf.numbers import format_text_rows
from hkutools.formats.text import encode_text, quote_name
from hkutools.formats.transform_scanner import MAX_CLASSES, TransformScanner

KINDS = ("MLLRMEAN", "MLLRVAR", "MLLRCOV", "CMLLR")
MAX_PARENTS = 16
MAX_VALUES = 2**25  # in one level's matrices, with the zeros between their blocks


@dataclass(frozen=True)
class Linear:
    """x -> matrix x + offset, where the matrix is zero outside its diagonal blocks."""

    matrix: Floats
    offset: Floats | None
    blocks: tuple[int, ...]

    def __call__(self, rows: Floats) -> Floats:
        moved: Floats = rows @ self.matrix.T
        return moved if self.offset is None else moved + self.offset


@dataclass(frozen=True)
class Transform:
    kind: str
    base: str  # the name of the base-class file
    parts: Sequence[Linear]
    of_class: Sequence[int]  # each base class's index in `parts`, or -1 to leave it as it is
    parent: Transform | str | None = None  # applied first; a string names another file


def block_slices(blocks: Sequence[int]) -> list[slice]:
    return [slice(end - width, end) for width, end in zip(blocks, accumulate(blocks), strict=True)]


def read_transform(path: str, size: int) -> Transform:
    """Read a transform for vectors of `size` values."""
    scanner = TransformScanner.open(path, "~a")
    transform = _transform(scanner, size, 0)
    scanner.finish()
    return transform


def _transform(scanner: TransformScanner, size: int, depth: int) -> Transform:
    if depth > MAX_PARENTS:
        raise scanner.error(f"a transform may have at most {MAX_PARENTS} parents")
    scanner.expect("<ADAPTKIND>")
    scanner.choice("<ADAPTKIND>", "TREE", "BASE")
    scanner.expect("<BASECLASS>")
    scanner.expect("~b")
    base = scanner.name()
    parent: Transform | str | None = None
    if scanner.take("<PARENTXFORM>"):
        parent = scanner.name() if scanner.take("~a") else _transform(scanner, size, depth + 1)
    scanner.expect("<XFORMSET>")
    scanner.expect("<XFORMKIND>")
    kind = scanner.choice("the kind of transform", *KINDS)
    scanner.expect("<NUMXFORMS>")
    count = scanner.count("the number of transforms", 0, min(MAX_CLASSES, MAX_VALUES // size**2))
    parts = [_linear(scanner, number, size, kind) for number in range(1, count + 1)]
    scanner.expect("<XFORMWGTSET>")
    of_class: list[int] = []
    while scanner.take("<CLASSXFORM>"):
        scanner.count("the class number", len(of_class) + 1, len(of_class) + 1)
        of_class.append(scanner.count("the class's transform", 0, count) - 1)
    if not of_class:
        raise scanner.unexpected("<CLASSXFORM>")
    return Transform(kind, base, parts, of_class, parent)


def _linear(scanner: TransformScanner, number: int, size: int, kind: str) -> Linear:
    scanner.expect("<LINXFORM>")
    scanner.count("the transform's number", number, number)
    scanner.expect("<VECSIZE>")
    if (found := scanner.count("the vector size", 1, 10**9)) != size:
        raise scanner.error(f"made for vectors of {found} values, but the models have {size}; estimate it for them")
    offset = None
    if scanner.take("<OFFSET>"):
        scanner.expect("<BIAS>")
        offset = scanner.values(scanner.integer("the size of the bias", size, size))
    if scanner.take("<LOGDET>"):
        scanner.real("the log determinant")  # it follows from the matrix
    scanner.expect("<BLOCKINFO>")
    blocks = tuple(scanner.count("a block's size", 1, size) for _ in range(scanner.count("the block count", 1, size)))
    if sum(blocks) != size:
        raise scanner.error(f"the blocks cover {sum(blocks)} values, but the vectors have {size}")
    matrix = np.zeros((size, size))
    for index, (width, span) in enumerate(zip(blocks, block_slices(blocks), strict=True), 1):
        scanner.expect("<BLOCK>")
        scanner.count("the block's number", index, index)
        scanner.expect("<XFORM>")
        scanner.integer("the number of rows", width, width)
        scanner.integer("the number of columns", width, width)
        matrix[span, span] = scanner.values(width * width).reshape(width, width)
    if kind == "MLLRVAR" and (len(blocks) < size or (matrix.diagonal() <= 0).any()):
        raise scanner.error("a variance transform must be diagonal and positive")
    if kind in ("CMLLR", "MLLRCOV") and not np.linalg.slogdet(matrix)[0]:
        raise scanner.error("the matrix is singular; estimate it again with more data or smaller blocks")
    return Linear(matrix, offset, blocks)


def format_transform(name: str, transform: Transform) -> bytes:
    """The file of a transform of means or variances."""
    return encode_text(f"~a {quote_name(name, always=True)}\n") + b"".join(_lines(transform, name))


def _lines(transform: Transform, name: str) -> Iterator[bytes]:
    yield encode_text(f"<ADAPTKIND>BASE\n<BASECLASS>~b {quote_name(transform.base, always=True)}\n")
    if isinstance(transform.parent, str):
        yield encode_text(f"<PARENTXFORM>~a {quote_name(transform.parent, always=True)}\n")
    elif transform.parent:
        yield b"<PARENTXFORM>"
        yield from _lines(transform.parent, name)
    yield b"<XFORMSET>\n<XFORMKIND>%s\n<NUMXFORMS> %d\n" % (transform.kind.encode(), len(transform.parts))
    for number, part in enumerate(transform.parts, 1):
        if not np.isfinite(part(np.ones(len(part.matrix)))).all():
            raise HkuError("the transform is not finite; check the features, or adapt on more data", name)
        yield b"<LINXFORM> %d\n<VECSIZE> %d\n" % (number, len(part.matrix))
        if part.offset is not None:
            yield b"<OFFSET>\n<BIAS> %d\n" % len(part.offset) + format_text_rows(part.offset[None])[0]
        if transform.kind == "MLLRVAR":
            yield b"<LOGDET> %e\n" % np.log(part.matrix.diagonal()).sum()
        yield f"<BLOCKINFO> {len(part.blocks)} {' '.join(map(str, part.blocks))}\n".encode()
        for index, (width, span) in enumerate(zip(part.blocks, block_slices(part.blocks), strict=True), 1):
            yield b"<BLOCK> %d\n<XFORM> %d %d\n" % (index, width, width)
            block = part.matrix[span, span]
            yield from format_text_rows(block) if width > 1 else [b" %e\n" % block[0, 0]]
    yield b"<XFORMWGTSET>\n"
    yield from (b"<CLASSXFORM> %d %d\n" % (number, part + 1) for number, part in enumerate(transform.of_class, 1))
