"""The parser's fast path for what fills a large model file: states of untied Gaussians, in HTK's own layout."""

import functools
import re
import struct

from hkutools.formats.mmf.pools import Pools
from hkutools.formats.mmf.scanner import BINARY, Scanner
from hkutools.formats.mmf.spelling import Spelling
from hkutools.model.hmmset import MAX_COMPONENTS

_MEAN, _VARIANCE = 3, 4  # groups of `_text_component`
_TEXT_COUNT = re.compile(rb"\n<NUMMIXES> ([1-9]\d{0,3})(?=\n)")


def plain_state(scanner: Scanner, pools: Pools) -> list[float] | None:
    """Parse a whole state and return its weights; or if it has another layout, return None with nothing changed."""
    if not pools.size:
        return None
    binary = scanner.data.startswith(b":", scanner.position)
    weights = _binary_state(scanner, pools) if binary else _text_state(scanner, pools)
    if weights is not None:
        pools.add_plain_gaussians(len(weights))
    return weights


def _text_state(scanner: Scanner, pools: Pools) -> list[float] | None:
    data, position = scanner.data, scanner.position
    count = 1
    if head := _TEXT_COUNT.match(data, position):
        count, position = int(head[1]), head.end()
    start, match_next = position, _text_component(pools.size, count > 1).match
    matches = []
    for number in range(1, count + 1):
        match = match_next(data, position)
        if match is None or int(match["number"] or 1) != number:
            return None
        matches.append(match)
        position = match.end()
    if data.count(b"<", start, position) != count * (4 if count > 1 else 3):
        return None
    scanner.position = position
    pools.means.add_spans([match.span(_MEAN) for match in matches])
    pools.variances.add_spans([match.span(_VARIANCE) for match in matches])
    return [float(match["weight"] or 1) for match in matches]


@functools.lru_cache(maxsize=8)
def _text_component(size: int, numbered: bool) -> re.Pattern[bytes]:
    head = rb"\n<MIXTURE> (?P<number>\d{1,5}) (?P<weight>\d\.\d+e[-+]\d\d)" if numbered else b"(?P<number>)(?P<weight>)"
    return re.compile(head + b"\n" + gaussian_pattern(size, binary=False) + b"(?=\n)", re.DOTALL)


def gaussian_pattern(size: int, binary: bool, byte_order: str = ">") -> bytes:
    """Matches a Gaussian, less its last newline, with a group for the numbers of its mean and of its variance.

    In text it leaps over most of each vector, so the caller must check that it has not leapt over a keyword.
    """
    spelling = Spelling(binary, byte_order)
    vector = rb"(.{%d})" % (4 * size) if binary else rb" (.{%d}[^<]*)" % (13 * size)
    number = rb".{4}" if binary else rb" -?\d\.\d+e[-+]\d\d"
    mean, variance = (re.escape(spelling.line(keyword, size)) + vector for keyword in ("MEAN", "VARIANCE"))
    return mean + variance + re.escape(spelling.keyword("GCONST")) + number


def _binary_state(scanner: Scanner, pools: Pools) -> list[float] | None:
    data, start = scanner.data, scanner.position
    if not scanner.byte_order:
        return None
    count = 1
    if data.startswith(b":\x03", start):  # <NUMMIXES>
        count = int.from_bytes(data[start + 2 : start + 4], "big" if scanner.byte_order == ">" else "little")
        start += 4
    # In bytes: <MIXTURE> with its number and weight; a keyword with its size and vector; <GCONST> with its value.
    head = 8 if count > 1 else 0
    vector = 4 + 4 * pools.size
    stride = head + 2 * vector + 6
    end = start + count * stride
    if not 1 <= count <= MAX_COMPONENTS or end > len(data):
        return None
    keywords, expected, weights = _binary_layout(pools.size, count, scanner.byte_order)
    if keywords.unpack_from(data, start) != expected:
        return None
    scanner.position = end
    pools.means.add_run(start + head + 4, BINARY, count, stride)
    pools.variances.add_run(start + head + vector + 4, BINARY, count, stride)
    return list(weights.unpack_from(data, start)) if head else [1.0]


@functools.lru_cache(maxsize=64)
def _binary_layout(size: int, count: int, byte_order: str) -> tuple[struct.Struct, tuple[bytes, ...], struct.Struct]:
    """Where a state's keywords are (each with its integer), what they must be, and where its weights are."""
    keyword = Spelling(True, byte_order).keyword
    gaussian = f"4s{4 * size}x4s{4 * size}x2s4x"
    own = (keyword("MEAN", size), keyword("VARIANCE", size), keyword("GCONST"))
    weights = struct.Struct(byte_order + f"4xf{8 * size + 14}x" * count)
    if count == 1:
        return struct.Struct(gaussian), own, weights
    expected = tuple(label for number in range(1, count + 1) for label in (keyword("MIXTURE", number), *own))
    return struct.Struct(f"4s4x{gaussian}" * count), expected, weights
