"""A short cut for what fills a large file: states of untied components, laid out exactly as HTK writes them."""

from __future__ import annotations

import functools
import re
import struct

from hkutools.formats.mmf.pools import Pools
from hkutools.formats.mmf.scanner import BINARY, Scanner
from hkutools.model.hmmset import MAX_COMPONENTS

_TEXT_COUNT = re.compile(rb"\n<NUMMIXES> ([1-9]\d{0,3})(?=\n)")


def plain_state(scanner: Scanner, pools: Pools) -> list[float] | None:
    """Take a whole state and return its weights; or return None, with nothing changed."""
    if not pools.size:
        return None
    binary = scanner.data.startswith(b":", scanner.position)
    weights = _binary_state(scanner, pools) if binary else _text_state(scanner, pools)
    if weights is not None:
        count = len(weights)
        pools.gaussian_mean.add(pools.means.count - count, count)
        pools.component_gaussian.add(pools.gaussian_variance.add(pools.variances.count - count, count), count)
    return weights


def _text_state(scanner: Scanner, pools: Pools) -> list[float] | None:
    data, position = scanner.data, scanner.position
    count = 1
    if head := _TEXT_COUNT.match(data, position):
        count, position = int(head[1]), head.end()
    start, match_next = position, _text_component(pools.size, count > 1).match
    means: list[int] = []
    variances: list[int] = []
    weights = []
    for number in range(1, count + 1):
        match = match_next(data, position)
        if match is None or int(match[1] or 1) != number:
            return None
        weights.append(float(match[2] or 1))
        means += (match.start(3), match.end(3), 1, 0)
        variances += (match.start(4), match.end(4), 1, 0)
        position = match.end()
    # The pattern leaps over most of each vector, so it must not have leapt over a keyword.
    if data.count(b"<", start, position) != count * (4 if count > 1 else 3):
        return None
    scanner.position = position
    pools.means.add(means, count)
    pools.variances.add(variances, count)
    return weights


@functools.lru_cache(maxsize=8)
def _text_component(size: int, numbered: bool) -> re.Pattern[bytes]:
    head = rb"\n<MIXTURE> (\d{1,5}) (\d\.\d+e[-+]\d\d)" if numbered else rb"()()"
    vector = rb" %d\n (.{%d}[^<]*)" % (size, 13 * size)
    tail = rb"<GCONST> -?\d\.\d+e[-+]\d\d(?=\n)"
    return re.compile(head + rb"\n<MEAN>" + vector + b"<VARIANCE>" + vector + tail, re.DOTALL)


def _binary_state(scanner: Scanner, pools: Pools) -> list[float] | None:
    data, start = scanner.data, scanner.position
    count = 1
    if data.startswith(b":\x03", start):
        count, start = int.from_bytes(data[start + 2 : start + 4], "big"), start + 4
    head, vector = 8 * (count > 1), 4 + 4 * pools.size
    stride = head + 2 * vector + 6
    end = start + count * stride
    if not 1 <= count <= MAX_COMPONENTS or end > len(data):
        return None
    labels, expected, weights = _binary_layout(pools.size, count)
    if labels.unpack_from(data, start) != expected:
        return None
    scanner.position = end
    pools.means.add((start + head + 4, BINARY, count, stride), count)
    pools.variances.add((start + head + vector + 4, BINARY, count, stride), count)
    return list(weights.unpack_from(data, start)) if head else [1.0]


@functools.lru_cache(maxsize=64)
def _binary_layout(size: int, count: int) -> tuple[struct.Struct, tuple[int, ...], struct.Struct]:
    """Where a state's keywords are (each with its integer), what they must be, and where its weights are."""
    gaussian = f"I{4 * size}xI{4 * size}xH4x"
    keywords = (0x3A140000 + size, 0x3A150000 + size, 0x3A18)
    weights = struct.Struct(">" + f"4xf{8 * size + 14}x" * count)
    if count == 1:
        return struct.Struct(f">{gaussian}"), keywords, weights
    expected = tuple(label for number in range(1, count + 1) for label in (0x3A110000 + number, *keywords))
    return struct.Struct(">" + f"I4x{gaussian}" * count), expected, weights
