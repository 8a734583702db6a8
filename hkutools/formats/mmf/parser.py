"""The grammar of a model file (Young et al., 2009, The HTK Book, "The HMM Definition Language")."""

from __future__ import annotations

import os
from collections.abc import Callable

from hkutools.errors import HkuError, did_you_mean
from hkutools.formats.mmf.keywords import REFUSED
from hkutools.formats.mmf.plain import plain_state
from hkutools.formats.mmf.pools import ABSENT, SUM_TOLERANCE, Pools, Vectors
from hkutools.formats.mmf.scanner import END, Scanner
from hkutools.model.hmmset import MAX_COMPONENTS, Hmm, Macro
from hkutools.model.kind import BASES, Kind

MAX_SIZE = 8191
MAX_STATES = 2000
MAX_ABSENT = 2_000_000


def parse_file(data: bytes, path: str, pools: Pools, model_name: str | None = None) -> None:
    """Add a file's definitions to `pools`. A model with no ~h is called `model_name`, or after the file."""
    scanner = Scanner(data, path)
    if scanner.token == END:
        raise HkuError("the model file is empty", path)
    _Parser(scanner, pools).definitions(model_name or os.path.basename(path))
    pools.means.read(scanner, pools.size)
    pools.variances.read(scanner, pools.size)


class _Parser:
    def __init__(self, scanner: Scanner, pools: Pools) -> None:
        self.scanner = scanner
        self.pools = pools

    def definitions(self, default_name: str) -> None:
        scanner, pools = self.scanner, self.pools
        bodies: dict[str, Callable[[], int]] = {
            "~s": self.state,
            "~m": self.gaussian,
            "~u": lambda: self.vector("<MEAN>", pools.means),
            "~v": lambda: self.vector("<VARIANCE>", pools.variances),
            "~t": self.transitions,
        }
        while (token := scanner.token) != END:
            if scanner.take("~o"):
                self.options()
                continue
            if token == "<BEGINHMM>":
                token, name = "~h", default_name
            elif token == "~h" or token in bodies:
                scanner.take(token)
                name = scanner.name()
            else:
                raise scanner.unexpected("a definition such as ~o, ~h or <BEGINHMM>")
            if earlier := pools.macros.get((token[1], name)):
                raise scanner.error(f'{token} "{name}" is already defined in {earlier.file}; keep one of the two')
            if scanner.token == token:
                raise scanner.error(f'{token} "{name}" has no definition of its own')
            index = self.hmm(name) if token == "~h" else bodies[token]()
            pools.macros[token[1], name] = Macro(token[1], name, index, scanner.path)

    def options(self) -> None:
        scanner, pools = self.scanner, self.pools
        while (token := scanner.token) not in REFUSED:
            if scanner.take("<STREAMINFO>"):
                if scanner.integer("the number of streams", 1, MAX_SIZE) > 1:
                    raise scanner.error("models with several streams are not supported")
                self.vector_size()
            elif scanner.take("<VECSIZE>"):
                self.vector_size()
            elif scanner.take("<HMMSETID>"):
                pools.set_id = scanner.name()
            elif token.startswith("<") and token[1:-1].split("_")[0] in BASES:
                scanner.take(token)
                try:
                    kind = Kind.parse(token[1:-1])
                except HkuError as error:
                    raise scanner.error(str(error)) from None
                if pools.kind not in (None, kind):
                    raise scanner.error(f"the parameter kind is {kind} here, but was {pools.kind} before")
                pools.kind = kind
            elif not (scanner.take("<DIAGC>") or scanner.take("<NULLD>")):
                return

    def vector_size(self) -> None:
        size = self.scanner.integer("the vector size", 1, MAX_SIZE)
        if self.pools.size not in (0, size):
            raise self.scanner.error(f"the vector size is {size} here, but was {self.pools.size} before")
        self.pools.size = size

    def reference(self, letter: str) -> int:
        name = self.scanner.name()
        macro = self.pools.macros.get((letter, name))
        if macro is None:
            near = did_you_mean(name, (other for kind, other in self.pools.macros if kind == letter))
            raise self.scanner.error(f'~{letter} "{name}" is not defined{near}; its file must be loaded first')
        return macro.index

    def hmm(self, name: str) -> int:
        scanner, pools = self.scanner, self.pools
        scanner.expect("<BEGINHMM>")
        self.options()
        scanner.expect("<NUMSTATES>")
        n = scanner.integer("the number of states (with entry and exit)", 3, MAX_STATES)
        states: dict[int, int] = {}
        while scanner.take("<STATE>"):
            number = scanner.integer("the state number", 2, n - 1)
            if number in states:
                raise scanner.error(f"state {number} of {name} is defined twice")
            states[number] = self.state()
        if len(states) < n - 2:
            raise scanner.unexpected(f"<STATE> {min(set(range(2, n)) - set(states))} of {name}")
        matrix = self.transitions()
        if (rows := len(pools.transitions[matrix])) != n:
            raise scanner.error(f"{name} has {n} states, but its transition matrix has {rows}")
        scanner.expect("<ENDHMM>")
        pools.hmms.append(Hmm(name, tuple(states[number] for number in range(2, n)), matrix))
        return len(pools.hmms) - 1

    def transitions(self) -> int:
        if self.scanner.take("~t"):
            return self.reference("t")
        self.scanner.expect("<TRANSP>")
        return self.pools.add_transitions(self.scanner, self.scanner.integer("the matrix size", 3, MAX_STATES))

    def state(self) -> int:
        scanner, pools = self.scanner, self.pools
        start = scanner.position
        weights = plain_state(scanner, pools)
        if weights is None and scanner.take("~s"):
            return self.reference("s")
        if weights is None:
            weights = self.components()
        if not abs(sum(weights) - 1) <= SUM_TOLERANCE:
            raise scanner.error(f"the mixture weights of a state add up to {sum(weights):g}, not 1", start)
        if min(weights) < 0:
            raise scanner.error(f"a state has the negative mixture weight {min(weights):g}", start)
        pools.component_weight += weights
        pools.state_start.append(len(pools.component_weight))
        return len(pools.state_start) - 2

    def components(self) -> list[float]:
        scanner, pools = self.scanner, self.pools
        count = scanner.integer("the number of components", 1, MAX_COMPONENTS) if scanner.take("<NUMMIXES>") else 1
        if scanner.take("<SWEIGHTS>"):
            scanner.integer("the number of stream weights", 1, 1)
            if scanner.real("a stream weight") != 1:
                raise scanner.error("stream weights other than 1 are not supported")
        if scanner.take("<STREAM>"):
            scanner.integer("the stream number", 1, 1)
        weights, gaussians = [0.0] * count, [ABSENT] * count
        if scanner.token != "<MIXTURE>":
            if count > 1:
                raise scanner.unexpected("<MIXTURE>")
            weights[0], gaussians[0] = 1.0, self.gaussian()
        while scanner.take("<MIXTURE>"):
            index = scanner.integer("the component number (see <NUMMIXES>)", 1, count) - 1
            if gaussians[index] != ABSENT:
                raise scanner.error(f"component {index + 1} of a state is defined twice")
            weights[index] = scanner.real("a mixture weight")
            gaussians[index] = self.gaussian()
        if scanner.token == END and sum(weights) < 1 - SUM_TOLERANCE:
            raise scanner.unexpected("<MIXTURE>")
        pools.n_absent += gaussians.count(ABSENT)
        if pools.n_absent > MAX_ABSENT:
            raise scanner.error(f"more than {MAX_ABSENT} components are declared but not defined")
        for gaussian in gaussians:
            pools.component_gaussian.add(gaussian)
        return weights

    def gaussian(self) -> int:
        scanner, pools = self.scanner, self.pools
        if scanner.take("~m"):
            return self.reference("m")
        if scanner.take("<RCLASS>"):
            scanner.integer("the regression class", 0, MAX_COMPONENTS)
        mean = self.reference("u") if scanner.take("~u") else self.vector("<MEAN>", pools.means)
        variance = self.reference("v") if scanner.take("~v") else self.vector("<VARIANCE>", pools.variances)
        if scanner.take("<GCONST>"):
            scanner.real("a number")
        pools.gaussian_mean.add(mean)
        return pools.gaussian_variance.add(variance)

    def vector(self, keyword: str, vectors: Vectors) -> int:
        self.scanner.expect(keyword)
        self.vector_size()
        return vectors.add((*self.scanner.span(self.pools.size), 1, 0), 1)
