"""What a recipe's logs say about training: likelihoods, MCE losses and the environment classes."""

import re
from pathlib import Path
from typing import NamedTuple

from hkutools.formats.text import read_lines, read_text
from hkutools.training.discriminative.mce.settings import MAPPING_PARAMETERS

_NUMBER = r"(-?[0-9]{1,9}\.[0-9]+(?:e[-+]?[0-9]{1,2})?)"
_LIKELIHOOD = re.compile(rf"average log prob per frame = {_NUMBER}$", re.MULTILINE)
_EPOCH = re.compile(rf"^round [0-9]+ (\S+) epoch [0-9]+: loss {_NUMBER}", re.MULTILINE)
_ROUND = re.compile(r"(biases|hmms)-(?:(.+)-)?([0-9]{1,9})")
_CLASS = re.compile(r"(\S+) +([0-9]+) +([0-9]+) +([0-9]+) *(.*)")


class Curve(NamedTuple):
    """`of_mapping` marks the steps that updated the mapping."""

    name: str
    values: list[float]
    of_mapping: list[bool]


def likelihood_curves(work: Path, prefix: str = "") -> list[Curve]:
    """The likelihood before each update: of the baselines, and of each configuration over its rounds."""
    curves = []
    rounds: dict[str, list[tuple[int, str, list[float]]]] = {}
    for path in sorted(work.glob("log/*.log")):
        joint = _ROUND.fullmatch(path.stem)
        if not (joint or path.stem.startswith("baseline")):
            continue
        values = [float(value) for value in _LIKELIHOOD.findall(read_text(path))]
        if values and joint:
            rounds.setdefault(joint[2] or "joint", []).append((int(joint[3]), joint[1], values))
        elif values:
            curves.append(Curve(prefix + path.stem, values, [False] * len(values)))
    for name, stages in rounds.items():
        steps = [(value, part == "biases") for _, part, values in sorted(stages) for value in values]
        curves.append(Curve(prefix + name, [value for value, _ in steps], [biases for _, biases in steps]))
    return curves if rounds else []


def loss_curves(work: Path, prefix: str = "") -> list[Curve]:
    """The MCE loss of each epoch, for every stage that logs it."""
    curves = []
    for path in sorted(work.glob("log/*.log")):
        if epochs := _EPOCH.findall(read_text(path)):
            losses = [float(loss) for _, loss in epochs]
            of_mapping = [not MAPPING_PARAMETERS.isdisjoint(trained.split("+")) for trained, _ in epochs]
            curves.append(Curve(prefix + path.stem, losses, of_mapping))
    return curves


def class_tables(work: Path, prefix: str = "") -> dict[str, list[tuple[str, ...]]]:
    """The rows that env-cluster printed, by stage."""
    tables = {}
    for path in sorted(work.glob("*/contents")):
        if path.is_file():
            tables[prefix + path.parent.name] = [
                row.groups() for _, line in read_lines(path) if (row := _CLASS.fullmatch(line))
            ]
    return {name: rows for name, rows in tables.items() if rows}
