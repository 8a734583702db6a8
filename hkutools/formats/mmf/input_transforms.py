"""Reads and writes input transforms such as HLDA (~j and <INPUTXFORM>), in a model file or in a file of their own."""

import os

import numpy as np

from hkutools.arrays import Floats
from hkutools.errors import HkuError
from hkutools.formats.mmf.scanner import END, MAX_SIZE, Scanner
from hkutools.formats.mmf.spelling import Spelling, spell_name
from hkutools.model.input_transform import InputTransform
from hkutools.runtime.journal import read_consistent

# The limit on any value, so that its products with features stay finite.
_LARGEST = 1e15


def read_input_transform(path: str) -> InputTransform:
    """Read a transform from a file of its own, as for MATTRANFN. With no ~j line it takes the file's name."""
    scanner = Scanner(read_consistent(path), path)
    name = scanner.name() if scanner.take("~j") else os.path.basename(path)
    transform = parse_input_transform(scanner, name)
    if scanner.token != END:
        raise scanner.unexpected(f"{END}, after the input transform")
    return transform


def parse_input_transform(scanner: Scanner, name: str | None) -> InputTransform:
    """Parse a transform's definition, starting at its <MMFIDMASK>."""
    scanner.expect("<MMFIDMASK>")
    mask = scanner.name()
    kind = scanner.kind()
    if kind is None:
        raise scanner.unexpected("a parameter kind such as <MFCC_0_D_A>")
    before_qualifiers = scanner.take("<PREQUAL>")
    scanner.expect("<LINXFORM>")
    scanner.expect("<VECSIZE>")
    scanner.integer("the vector size", 1, MAX_SIZE, wide=True)
    offset = None
    if scanner.take("<OFFSET>"):
        scanner.expect("<BIAS>")
        offset = _values(scanner, scanner.integer("the size of the offset", 1, MAX_SIZE))
        if offset.any():
            scanner.warn("the input transform's <OFFSET> has no effect, here or in HTK")
    log_det = scanner.real("a log determinant") if scanner.take("<LOGDET>") else 0.0
    if not abs(log_det) < _LARGEST:
        raise scanner.error(f"the log determinant is {log_det:g}; estimate the transform again")
    scanner.expect("<BLOCKINFO>")
    if scanner.integer("the number of blocks", 1, MAX_SIZE, wide=True) > 1:
        raise scanner.error("an input transform must be one full block, as in HTK; fill it out with zeros")
    scanner.integer("the block's size", 1, MAX_SIZE, wide=True)
    scanner.expect("<BLOCK>")
    scanner.integer("the block's number", 1, 1, wide=True)
    scanner.expect("<XFORM>")
    rows = scanner.integer("the number of rows", 1, MAX_SIZE)
    columns = scanner.integer("the number of columns", 1, MAX_SIZE)
    matrix = _values(scanner, rows * columns).reshape(rows, columns)
    if scanner.take("<VARIANCE>"):  # a floor left from semi-tied training, which nothing uses afterwards
        scanner.span(scanner.integer("the vector size", 1, MAX_SIZE))
    return InputTransform(kind, matrix, before_qualifiers, name=name, mask=mask, log_det=log_det, offset=offset)


def _values(scanner: Scanner, count: int) -> Floats:
    start, end = scanner.span(count)
    values = np.array(scanner.numbers(start, end, count))
    if not (np.abs(values) < _LARGEST).all():
        raise scanner.error(f"the input transform has a value that is not a number below {_LARGEST:g}", start)
    return values


def spell_input_transform(transform: InputTransform, spelling: Spelling) -> bytes:
    """Format a transform's definition, starting at its <MMFIDMASK>."""
    if not (np.abs(transform.matrix) < _LARGEST).all() or not abs(transform.log_det) < _LARGEST:
        raise HkuError(f"the input transform has a value that is not a number below {_LARGEST:g}; nothing was written")
    rows, columns = transform.matrix.shape
    parts = [spelling.keyword("MMFIDMASK"), b" %s <%s>" % (spell_name(transform.mask), str(transform.kind).encode())]
    parts.append(spelling.line("PREQUAL") if transform.before_qualifiers else spelling.newline)
    parts += [spelling.keyword("LINXFORM"), spelling.line("VECSIZE", rows, wide=True)]
    if transform.offset is not None:
        parts += [spelling.line("OFFSET"), spelling.line("BIAS", len(transform.offset))]
        parts += spelling.rows(transform.offset[None])
    if transform.log_det:
        parts += [spelling.keyword("LOGDET"), *spelling.rows(np.array([[transform.log_det]]))]
    parts += [spelling.line("BLOCKINFO", 1, rows, wide=True), spelling.line("BLOCK", 1, wide=True)]
    parts += [spelling.line("XFORM", rows, columns), *spelling.rows(transform.matrix)]
    return b"".join(parts)
