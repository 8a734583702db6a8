"""The trained support vector machines, and their file."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError
from hkutools.formats.text import read_text, write_text
from hkutools.training.kernels.decision import DECISIONS, Rule
from hkutools.training.kernels.score_space import Scores, ScoreSpace

FORMAT, VERSION = "hku-kernel", 1
_LARGEST = 1e15


class Machine(NamedTuple):
    """A linear SVM for one pair of classes, with the score-space metric folded into its weights.

    Dimension 0 is the log likelihood ratio for each frame. The first class's derivatives follow, then the second's.
    """

    pair: tuple[int, int]
    dimensions: Ints
    weights: Floats
    bias: float

    def score(self, first: Scores, second: Scores, frames: int) -> float:
        """Return the SVM's score for a segment (Gales and Longworth, 2008, Eq. 7)."""
        ratio = np.float32((first.log_likelihood - second.log_likelihood) / frames)
        point = np.concatenate([[ratio], first.derivatives.ravel(), second.derivatives.ravel()])
        return float(point[self.dimensions] @ self.weights) + self.bias


@dataclass(frozen=True)
class Machines:
    """What a kernel file holds: a machine for each pair of classes, and the rule that weighs them."""

    pauses: tuple[str, ...]
    words: list[str]  # the classes after silence
    widths: list[int]  # the derivatives of each class, silence first
    machines: list[Machine]
    rule: Rule
    path: str = ""

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The two classes that each machine tells apart."""
        return [machine.pair for machine in self.machines]

    def check(self, space: ScoreSpace) -> None:
        """Raise an error unless the models have the sizes that the machines were trained with."""
        for word, components, width in zip(
            space.vocabulary.words, space.vocabulary.components, self.widths, strict=True
        ):
            if len(components) * space.size != width:
                raise HkuError(
                    f"was trained with {width} mean values for {word}, but these models have"
                    f" {len(components) * space.size}; give the models that kernel-train had",
                    self.path,
                )


def write_machines(path: str, machines: Machines) -> None:
    """Write a kernel file, which is JSON."""
    names = [machines.pauses[0], *machines.words]
    head = {
        "format": FORMAT,
        "version": VERSION,
        "rule": machines.rule._asdict(),
        "silence": machines.pauses,
        "words": machines.words,
        "widths": machines.widths,
    }
    pairs = (
        {
            "pair": [names[word] for word in one.pair],
            "bias": one.bias,
            "dimensions": one.dimensions.tolist(),
            "weights": [float(f"{weight:.7g}") for weight in one.weights],
        }
        for one in machines.machines
    )
    lines = "".join(f"{json.dumps(key)}: {json.dumps(value)},\n" for key, value in head.items())
    write_text(path, "{\n" + lines + '"machines": [\n' + ",\n".join(map(json.dumps, pairs)) + "\n]}\n", durable=True)


def read_machines(path: str) -> Machines:
    """Read and check a kernel file."""
    foreign = "not a kernel file, or one that is cut short; make it with kernel-train"
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise HkuError(foreign, path, getattr(error, "lineno", None)) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise HkuError(foreign, path)
    if content.get("version") != VERSION:
        problem = f"has format version {content.get('version')!r:.20}, and this hkutools reads {VERSION}; upgrade it"
        raise HkuError(problem, path)
    try:
        return _machines(content, path)
    except KeyError as error:
        raise HkuError(f"{error} is missing; make the file again with kernel-train", path) from None
    except (TypeError, ValueError) as error:
        raise HkuError(f"damaged ({error}); make the file again with kernel-train", path) from None


def _listed(values: Any, name: str, *kinds: type) -> list[Any]:
    if not isinstance(values, list) or not values or not all(type(value) in kinds for value in values):
        raise ValueError(f"{name} has no values, or one of the wrong kind")
    if int in kinds and not all(abs(value) < _LARGEST for value in values):
        raise ValueError(f"{name} has a number that is not finite, or is too large")
    return values


def _machines(content: dict[str, Any], path: str) -> Machines:
    pauses, words = (_listed(content[key], key, str) for key in ("silence", "words"))
    widths, rule = _listed(content["widths"], "widths", int), Rule(*(content["rule"][key] for key in Rule._fields))
    _listed(list(rule[1:]), "the rule", int, float)
    if rule.decision not in DECISIONS:
        raise ValueError(f"the decision is not {' or '.join(DECISIONS)}")
    if len({*pauses, *words}) != len(pauses) + len(words) or len(widths) != len(words) + 1:
        raise ValueError("the words are repeated, or do not match the widths")
    classes, machines = {word: number for number, word in enumerate([pauses[0], *words])}, []
    for entry in _listed(content["machines"], "machines", dict):
        first, second = (classes[word] for word in _listed(entry["pair"], "pair", str))
        dimensions = np.array(_listed(entry["dimensions"], "dimensions", int))
        weights = np.array(_listed(entry["weights"], "weights", int, float), np.float64)
        if len(weights) != len(dimensions) or dimensions.min() < 0 or dimensions.max() > widths[first] + widths[second]:
            raise ValueError(f"the dimensions of {' and '.join(entry['pair'])} do not fit their weights or models")
        machines.append(Machine((first, second), dimensions, weights, *_listed([entry["bias"]], "bias", int, float)))
    return Machines(tuple(pauses), words, widths, machines, rule, path)
