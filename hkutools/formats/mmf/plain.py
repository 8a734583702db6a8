"""Short cuts for what fills a large file, where it is laid out exactly as HTK writes it.

These are states of untied components, and models whose every part is a macro. Anything else is left to the parser.
"""

from __future__ import annotations

import functools
import re
import struct

from hkutools.formats.mmf.pools import Pools
from hkutools.formats.mmf.scanner import BINARY, Scanner
from hkutools.formats.mmf.spelling import Spelling
from hkutools.model.hmmset import MAX_COMPONENTS, Hmm

# Longer models are whole words, of which a set has few.
_MOST_TIED_STATES = 12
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
    matches = []
    for number in range(1, count + 1):
        match = match_next(data, position)
        if match is None or int(match["number"] or 1) != number:
            return None
        matches.append(match)
        position = match.end()
    # The pattern leaps over most of each vector, so it must not have leapt over a keyword.
    if data.count(b"<", start, position) != count * (4 if count > 1 else 3):
        return None
    scanner.position = position
    for match in matches:
        pools.means.add_run(*match.span("mean"))
        pools.variances.add_run(*match.span("variance"))
    return [float(match["weight"] or 1) for match in matches]


@functools.lru_cache(maxsize=8)
def _text_component(size: int, numbered: bool) -> re.Pattern[bytes]:
    head = rb"\n<MIXTURE> (?P<number>\d{1,5}) (?P<weight>\d\.\d+e[-+]\d\d)" if numbered else b"(?P<number>)(?P<weight>)"
    mean, variance = (rb" %d\n (?P<%s>.{%d}[^<]*)" % (size, name, 13 * size) for name in (b"mean", b"variance"))
    tail = rb"<GCONST> -?\d\.\d+e[-+]\d\d(?=\n)"
    return re.compile(head + rb"\n<MEAN>" + mean + b"<VARIANCE>" + variance + tail, re.DOTALL)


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


class TiedModels:
    """Takes the models of a tied-state set, each with one match of a pattern."""

    def __init__(self, scanner: Scanner, pools: Pools) -> None:
        self.scanner = scanner
        self.pools = pools
        self.states = functools.cache(functools.partial(self._index, "s"))
        self.matrices = functools.cache(functools.partial(self._index, "t"))

    def take_run(self, n_states: int) -> None:
        """Take models of `n_states` states, with entry and exit, for as long as they come."""
        scanner, pools = self.scanner, self.pools
        if n_states > _MOST_TIED_STATES or (scanner.binary and not scanner.byte_order):
            return
        match_next = _tied_model(n_states, scanner.binary, scanner.byte_order).match
        while match := match_next(scanner.data, scanner.position):
            name, *state_names, matrix_name = match.groups()
            try:
                hmm = Hmm(name.decode(), tuple(map(self.states, state_names)), self.matrices(matrix_name))
            except KeyError:
                return
            if ("h", hmm.name) in pools.macros or len(pools.transitions[hmm.transitions]) != n_states:
                return
            pools.add_model(hmm, scanner.path)
            scanner.position = match.end()

    def _index(self, letter: str, name: bytes) -> int:
        return self.pools.macros[letter, name.decode()].index


@functools.lru_cache(maxsize=64)
def _tied_model(n_states: int, binary: bool, byte_order: str) -> re.Pattern[bytes]:
    spelling = Spelling(binary, byte_order)
    # A name of printable ASCII, with no quote or backslash in it.
    name = rb' "([ !#-\[\]-~]+)"' + spelling.newline
    parts = [rb"\s*~h", name, re.escape(spelling.line("BEGINHMM") + spelling.line("NUMSTATES", n_states))]
    for number in range(2, n_states):
        parts += [re.escape(spelling.line("STATE", number)), b"~s", name]
    return re.compile(b"".join([*parts, b"~t", name, re.escape(spelling.keyword("ENDHMM"))]))
