"""Reads and writes HTK's adaptation transforms (~a), such as MLLR and CMLLR, in text or binary form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.mmf.spelling import Spelling
from hkutools.formats.transforms.scanner import LARGEST, MAX_CLASSES, TransformScanner

KINDS = ("MLLRMEAN", "MLLRVAR", "MLLRCOV", "CMLLR")
MAX_PARENTS = 16
MAX_VALUES = 2**25  # in one level's matrices, with the zeros between their blocks


@dataclass(frozen=True)
class Linear:
    """An affine transform x -> matrix x + offset, whose matrix is block-diagonal."""

    matrix: Floats
    offset: Floats | None
    blocks: tuple[int, ...]

    def __call__(self, rows: Floats) -> Floats:
        moved: Floats = rows @ self.matrix.T
        return moved if self.offset is None else moved + self.offset


@dataclass(frozen=True)
class Transform:
    """An adaptation transform of one of KINDS: several affine transforms, and which one each base class takes."""

    kind: str
    base: str  # the name of the base-class file
    parts: Sequence[Linear]
    of_class: Sequence[int]  # each base class's index in `parts`, or -1 to leave it as it is
    parent: Transform | str | None = None  # applied first; a string names another file
    from_tree: bool = False  # HTK's ADAPTKIND, which changes nothing in how it is applied

    def steps(self) -> list[Transform]:
        """The parents that are defined within this transform, and then itself."""
        return [*self.parent.steps(), self] if isinstance(self.parent, Transform) else [self]

    def after(self, parent: str) -> Transform:
        """Return this transform with the named one applied before it and before its own parents."""
        return replace(self, parent=self.parent.after(parent) if isinstance(self.parent, Transform) else parent)


def block_slices(blocks: Sequence[int]) -> list[slice]:
    """The rows of each diagonal block."""
    return [slice(end - width, end) for width, end in zip(blocks, accumulate(blocks), strict=True)]


def read_transform(path: str, size: int) -> Transform:
    """Read a transform for vectors of `size` values."""
    scanner = TransformScanner.open(path, "~a")
    transform = scan_transform(scanner, size)
    scanner.finish()
    return transform


def scan_transform(scanner: TransformScanner, size: int, depth: int = 0) -> Transform:
    """Parse the definition that follows a ~a macro's name. `depth` counts the transforms that enclose it."""
    if depth > MAX_PARENTS:
        raise scanner.error(f"a transform may have at most {MAX_PARENTS} parents")
    scanner.expect("<ADAPTKIND>")
    from_tree = scanner.choice("<ADAPTKIND>", "TREE", "BASE") == "TREE"
    scanner.expect("<BASECLASS>")
    scanner.expect("~b")
    base = scanner.name()
    parent: Transform | str | None = None
    if scanner.take("<PARENTXFORM>"):
        parent = scanner.name() if scanner.take("~a") else scan_transform(scanner, size, depth + 1)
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
    return Transform(kind, base, parts, of_class, parent, from_tree)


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


def format_transform(name: str, transform: Transform, byte_order: str | None = None) -> bytes:
    """Format a transform as a ~a macro: in text, or with a `byte_order` of ">" or "<" in binary form."""
    spell = Spelling(binary=byte_order is not None, byte_order=byte_order or ">")
    return spell.heading("a", name) + b"".join(_definition(spell, transform, name))


def _definition(spell: Spelling, transform: Transform, name: str) -> Iterator[bytes]:
    yield spell.keyword("ADAPTKIND") + (b"TREE\n" if transform.from_tree else b"BASE\n")
    yield spell.keyword("BASECLASS") + spell.heading("b", transform.base)
    if isinstance(transform.parent, str):
        yield spell.keyword("PARENTXFORM") + spell.heading("a", transform.parent)
    elif transform.parent:
        yield spell.keyword("PARENTXFORM")
        yield from _definition(spell, transform.parent, name)
    yield spell.line("XFORMSET") + spell.keyword("XFORMKIND") + transform.kind.encode() + b"\n"
    yield spell.line("NUMXFORMS", len(transform.parts), wide=True)
    for number, part in enumerate(transform.parts, 1):
        if not (np.abs(part(np.eye(len(part.matrix)))) < LARGEST).all():
            raise HkuError("the transform is out of range; check the features, or adapt on more data", name)
        yield spell.line("LINXFORM", number, wide=True)
        yield from _part(spell, part, transform.kind)
    yield spell.line("XFORMWGTSET")
    for number, index in enumerate(transform.of_class, 1):
        yield spell.keyword("CLASSXFORM", number, index + 1, wide=True) + b"\n"


def _part(spell: Spelling, part: Linear, kind: str) -> Iterator[bytes]:
    yield spell.line("VECSIZE", len(part.matrix), wide=True)
    if part.offset is not None:
        yield spell.line("OFFSET") + spell.line("BIAS", len(part.offset)) + _rows(spell, part.offset[None])
    if kind != "MLLRMEAN":
        # HTK takes the Jacobian from here, and holds that of the matrix squared.
        yield spell.keyword("LOGDET") + _rows(spell, np.full((1, 1), 2 * np.linalg.slogdet(part.matrix)[1]))
    yield spell.line("BLOCKINFO", len(part.blocks), *part.blocks, wide=True)
    for index, (width, span) in enumerate(zip(part.blocks, block_slices(part.blocks), strict=True), 1):
        yield spell.line("BLOCK", index, wide=True) + spell.line("XFORM", width, width)
        yield _rows(spell, part.matrix[span, span])


def _rows(spell: Spelling, values: Floats) -> bytes:
    if values.size == 1 and not spell.binary:  # a diagonal has many such blocks, and array operations are slow to start
        return b" %e\n" % values.item()
    return b"".join(spell.rows(values))
