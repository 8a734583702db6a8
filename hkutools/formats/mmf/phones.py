"""The parser's fast path for sets of many phone models in HTK's own layout: one regular expression matches each.

The transition matrix must be a macro, and each state a macro or a single Gaussian. Anything else is left to the parser.
"""

import functools
import re

from hkutools.formats.mmf.plain import gaussian_pattern
from hkutools.formats.mmf.pools import Pools
from hkutools.formats.mmf.scanner import BINARY, Scanner
from hkutools.formats.mmf.spelling import Spelling
from hkutools.model.hmmset import Hmm

# Longer models are whole words, of which a set has few.
_MOST_STATES = 12
# The pattern's groups: the model's name; for each state, its name, mean and variance; the matrix's name.
_FIRST_STATE, _GROUPS_PER_STATE = 2, 3


class PhoneModels:
    """Parses runs of consecutive phone models from one file."""

    def __init__(self, scanner: Scanner, pools: Pools) -> None:
        self.scanner = scanner
        self.pools = pools
        self.state = functools.cache(functools.partial(self._index, "s"))
        self.matrix = functools.cache(functools.partial(self._index, "t"))
        self.means: list[tuple[int, int]] = []  # the spans of this run's untied states
        self.variances: list[tuple[int, int]] = []

    def take_run(self, n_states: int) -> None:
        """Parse models of `n_states` states, with entry and exit, until something else comes."""
        scanner, pools = self.scanner, self.pools
        if n_states > _MOST_STATES or (scanner.binary and not scanner.byte_order):
            return
        match_next = _pattern(n_states, pools.size, scanner.binary, scanner.byte_order).match
        while match := match_next(scanner.data, scanner.position):
            name, *state_names, matrix_name = match.group(*_name_groups(n_states))
            key = "h", name.decode()
            try:
                matrix = self.matrix(matrix_name)
                if key in pools.macros or len(pools.transitions[matrix]) != n_states:
                    break
                states = self._with_untied(match, state_names) if None in state_names else map(self.state, state_names)
                hmm = Hmm(key[1], tuple(states), matrix)
            except LookupError:
                break
            pools.add_model(hmm, scanner.path)
            scanner.position = match.end()
        if self.means:
            pools.add_single_gaussians(self.means, self.variances)
            self.means, self.variances = [], []

    def _with_untied(self, match: re.Match[bytes], names: list[bytes | None]) -> list[int]:
        """The states of a model that has some of its own. Nothing is noted if this raises LookupError."""
        states = [self.state(name) if name else -1 for name in names]
        # Three keywords for the model, one for each state, and three for each Gaussian.
        keywords = 3 + len(names) + 3 * names.count(None)
        binary = self.scanner.binary
        if not binary and self.scanner.data.count(b"<", *match.span()) != keywords:
            raise LookupError
        for place, name in enumerate(names):
            if not name:
                states[place] = len(self.pools.state_start) - 1 + len(self.means)
                group = _FIRST_STATE + _GROUPS_PER_STATE * place
                self.means.append((match.start(group + 1), BINARY) if binary else match.span(group + 1))
                self.variances.append((match.start(group + 2), BINARY) if binary else match.span(group + 2))
        return states

    def _index(self, letter: str, name: bytes) -> int:
        return self.pools.macros[letter, name.decode()].index


@functools.cache
def _name_groups(n_states: int) -> tuple[int, ...]:
    return 1, *range(_FIRST_STATE, _FIRST_STATE + _GROUPS_PER_STATE * (n_states - 1), _GROUPS_PER_STATE)


@functools.lru_cache(maxsize=64)
def _pattern(n_states: int, size: int, binary: bool, byte_order: str) -> re.Pattern[bytes]:
    spelling = Spelling(binary, byte_order)
    # A name of printable ASCII, with no quote or backslash in it.
    name = rb' "([ !#-\[\]-~]+)"' + spelling.newline
    state = b"(?:~s%s|%s)" % (name, gaussian_pattern(size, binary, byte_order) + spelling.newline)
    parts = [rb"\s*~h", name, re.escape(spelling.line("BEGINHMM") + spelling.line("NUMSTATES", n_states))]
    for number in range(2, n_states):
        parts += [re.escape(spelling.line("STATE", number)), state]
    return re.compile(b"".join([*parts, b"~t", name, re.escape(spelling.keyword("ENDHMM"))]), re.DOTALL)
