"""Parses a model file (Young et al., 2009, The HTK Book, "The HMM Definition Language")."""

import os
import re
from collections.abc import Callable

from hkutools.errors import did_you_mean
from hkutools.formats.mmf.input_transforms import parse_input_transform, read_input_transform
from hkutools.formats.mmf.keywords import DURATION_KINDS, REFUSED
from hkutools.formats.mmf.phones import PhoneModels
from hkutools.formats.mmf.plain import plain_state
from hkutools.formats.mmf.pools import ABSENT, Pools, Vectors
from hkutools.formats.mmf.scanner import END, MAX_SIZE, Scanner
from hkutools.model.hmmset import MAX_COMPONENTS, Hmm, Macro
from hkutools.model.input_transform import InputTransform

MAX_STATES = 2000
MAX_ABSENT = 2_000_000

# The text of base classes or a regression tree, which runs to the next macro that it does not refer to.
_CLASSES = re.compile(rb"""(?:<BASECLASS>\s*~b|"[^"\n]*"|\{[^{}]*\}|[^~\0])*""", re.IGNORECASE)


def parse_file(data: bytes, path: str, pools: Pools, model_name: str | None = None) -> None:
    """Add a file's definitions to `pools`. A model with no ~h is called `model_name`, or after the file."""
    scanner = Scanner(data, path)
    if scanner.token == END:
        scanner.warn("the model file is empty")
    _Parser(scanner, pools).definitions(model_name or os.path.basename(path))
    pools.read_vectors(scanner)


class _Parser:
    def __init__(self, scanner: Scanner, pools: Pools) -> None:
        self.scanner = scanner
        self.pools = pools
        self.default_states = 0  # a <NUMSTATES> among the global options sets this
        self.phone_models = PhoneModels(scanner, pools)

    def definitions(self, default_name: str) -> None:
        scanner, pools = self.scanner, self.pools
        bodies: dict[str, Callable[[], int]] = {
            "~s": self.state,
            "~m": self.gaussian,
            "~u": self.mean,
            "~v": self.variance,
            "~t": self.transitions,
        }
        while (token := scanner.token) != END:
            if scanner.take("~o"):
                self.default_states = self.options()
            elif token == "<BEGINHMM>":
                self.model(default_name)
            elif scanner.take("~h"):
                self.model(scanner.name())
            elif token in bodies:
                scanner.take(token)
                self.macro(token[1], bodies[token])
            elif scanner.take("~j"):
                name = scanner.name()
                pools.transforms[name] = parse_input_transform(scanner, name)
            elif not self.unused_macro():
                raise scanner.unexpected("a definition such as ~o, ~h or <BEGINHMM>")

    def macro(self, letter: str, body: Callable[[], int]) -> None:
        scanner, pools = self.scanner, self.pools
        name = scanner.name()
        if earlier := pools.macros.get((letter, name)):
            raise scanner.error(f'~{letter} "{name}" is already defined in {earlier.file}; keep one of the two')
        table = pools.aliases if scanner.token == f"~{letter}" else pools.macros
        table[letter, name] = Macro(letter, name, body(), scanner.path)

    def unused_macro(self) -> bool:
        """Pass over a macro that has no part in the models' likelihoods, if one comes next."""
        scanner = self.scanner
        if scanner.take("~d"):
            scanner.name()
            self.duration()
        elif scanner.take("~w"):
            scanner.name()
            self.stream_weight()
        elif scanner.take("~b") or scanner.take("~r"):
            scanner.name()
            scanner.warn("regression classes among models are passed over; keep them in files of their own, under -J")
            scanner.pass_over(_CLASSES)
        else:
            return False
        return True

    def options(self) -> int:
        """Read global options, which may also open a model. Returns the <NUMSTATES> among them, or 0."""
        scanner, pools = self.scanner, self.pools
        n_states = 0
        while (token := scanner.token) not in REFUSED:
            if scanner.take("<NUMSTATES>"):
                n_states = max(n_states, scanner.integer("the number of states (with entry and exit)", 3, MAX_STATES))
            elif token == "<STATE>":
                break
            elif scanner.take("<STREAMINFO>"):
                if scanner.integer("the number of streams", 1, MAX_SIZE) > 1:
                    raise scanner.error("models with several streams are not supported")
                self.vector_size()
            elif scanner.take("<VECSIZE>"):
                self.vector_size()
            elif scanner.take("<HMMSETID>"):
                pools.set_id = scanner.name()
            elif scanner.take("<INPUTXFORM>"):
                pools.input_transform = self.input_transform()
            elif kind := scanner.kind():
                if pools.kind not in (None, kind):
                    scanner.warn(f"the parameter kind is {kind} here, but was {pools.kind} before; taking {kind}")
                pools.kind = kind
            elif not any(map(scanner.take, ("<DIAGC>", "<NULLD>", *DURATION_KINDS))):
                break
        return n_states

    def vector_size(self) -> None:
        size = self.scanner.integer("the vector size", 1, MAX_SIZE)
        if self.pools.size not in (0, size):
            raise self.scanner.error(f"the vector size is {size} here, but was {self.pools.size} before")
        self.pools.size = size

    def input_transform(self) -> InputTransform:
        scanner, pools = self.scanner, self.pools
        if not scanner.take("~j"):
            return parse_input_transform(scanner, None)
        name = scanner.name()
        if name not in pools.transforms:
            folders = [*pools.transform_folders, os.path.dirname(scanner.path)]
            paths = [os.path.join(folder, os.path.basename(name)) for folder in folders]
            path = next(filter(os.path.isfile, paths), None)
            if path is None:
                raise scanner.error(f'~j "{name}" is not defined; load its file first, or put it beside this one')
            pools.transforms[name] = read_input_transform(path)
        return pools.transforms[name]

    def reference(self, letter: str) -> int:
        name = self.scanner.name()
        macro = self.pools.macros.get((letter, name)) or self.pools.aliases.get((letter, name))
        if macro is None:
            near = did_you_mean(name, (other for kind, other in self.pools.macros if kind == letter))
            raise self.scanner.error(f'~{letter} "{name}" is not defined{near}; its file must be loaded first')
        return macro.index

    def model(self, name: str) -> None:
        scanner, pools = self.scanner, self.pools
        if earlier := pools.macros.pop(("h", name), None):
            scanner.warn(f'~h "{name}" is already defined in {earlier.file}; taking this definition', topic="~h")
        hmm = self.hmm(name)
        pools.add_model(hmm, scanner.path)
        self.phone_models.take_run(len(hmm.states) + 2)

    def hmm(self, name: str) -> Hmm:
        scanner, pools = self.scanner, self.pools
        scanner.expect("<BEGINHMM>")
        if scanner.take("<USE>"):  # HTK version 1 named a file of macros here
            scanner.name()
        n = self.options() or self.default_states
        if not n:
            raise scanner.unexpected("<NUMSTATES>")
        states: dict[int, int] = {}
        while scanner.take("<STATE>"):
            number = scanner.integer("the state number", 2, n - 1)
            if number in states:
                scanner.warn(f"state {number} of {name} is defined twice; taking this definition", topic="<STATE>")
                pools.has_leftovers = True
            states[number] = self.state()
        if len(states) < n - 2:
            raise scanner.unexpected(f"<STATE> {min(set(range(2, n)) - set(states))} of {name}")
        matrix = self.transitions()
        if (rows := len(pools.transitions[matrix])) != n:
            raise scanner.error(f"{name} has {n} states, but its transition matrix has {rows}")
        if not scanner.take("<ENDHMM>"):
            self.duration()
            scanner.expect("<ENDHMM>")
        return Hmm(name, tuple(states[number] for number in range(2, n)), matrix)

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
        index = pools.add_state(scanner, weights or self.components(), start)
        # A ~d that follows a ~s macro's definition would start a definition of its own.
        if scanner.token == "<DURATION>" or (scanner.token == "~d" and not scanner.defines("<DURATION>")):
            self.duration()
        return index

    def duration(self) -> None:
        """Pass over duration parameters, if they come next. None of HTK's tools uses them either."""
        scanner = self.scanner
        if scanner.take("~d"):
            scanner.name()
        elif scanner.take("<DURATION>"):
            scanner.warn("durations have no effect, here or in HTK, and are left out of new files")
            scanner.span(scanner.integer("the number of duration parameters", 1, MAX_SIZE))

    def stream_weight(self) -> None:
        scanner = self.scanner
        if scanner.take("~w"):
            scanner.name()
        elif scanner.take("<SWEIGHTS>"):
            scanner.integer("the number of stream weights", 1, 1)
            if scanner.real("a stream weight") != 1:
                raise scanner.error("stream weights other than 1 are not supported")

    def components(self) -> list[float]:
        scanner, pools = self.scanner, self.pools
        count = scanner.integer("the number of components", 1, MAX_COMPONENTS) if scanner.take("<NUMMIXES>") else 1
        self.stream_weight()
        if scanner.take("<STREAM>"):
            scanner.integer("the stream number", 1, 1)
        weights, gaussians = [0.0] * count, [ABSENT] * count
        if scanner.token != "<MIXTURE>":
            weights[0], gaussians[0] = 1.0, self.gaussian()
        while scanner.take("<MIXTURE>"):
            index = scanner.integer("the component number (see <NUMMIXES>)", 1, count) - 1
            if gaussians[index] != ABSENT:
                problem = f"component {index + 1} of a state is defined twice; taking this definition"
                scanner.warn(problem, topic="<MIXTURE>")
                pools.has_leftovers = True
            weights[index] = scanner.real("a mixture weight")
            gaussians[index] = self.gaussian()
        if scanner.token == END and gaussians[-1] == ABSENT and sum(weights) < 0.99:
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
        mean, variance = self.mean(), self.variance()
        # It is always worked out afresh, so its number may be anything, or missing.
        if scanner.take("<GCONST>") and (scanner.binary or not scanner.token.startswith(("<", "~"))):
            scanner.real("a number")
        pools.gaussian_mean.add(mean)
        return pools.gaussian_variance.add(variance)

    def mean(self) -> int:
        return self.reference("u") if self.scanner.take("~u") else self.vector("<MEAN>", self.pools.means)

    def variance(self) -> int:
        return self.reference("v") if self.scanner.take("~v") else self.vector("<VARIANCE>", self.pools.variances)

    def vector(self, keyword: str, vectors: Vectors) -> int:
        self.scanner.expect(keyword)
        self.vector_size()
        start, end = self.scanner.span(self.pools.size)
        return vectors.add_run(start, end)
