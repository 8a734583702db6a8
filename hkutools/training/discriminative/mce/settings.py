"""The settings of MCE training with their defaults. The command reads these, so nothing heavy is imported here."""

from dataclasses import dataclass
from typing import NamedTuple

from hkutools.errors import UsageError

# Each stage lists the parameters that it trains at once.
Stages = tuple[tuple[str, ...], ...]

# On the digits' dev set, this beats the paper's alternating updates, which are the default.
JOINT_UPDATE = "biases+means,biases+means"
JOINT_BIAS_RATE = 0.2

MAPPING_PARAMETERS = frozenset({"biases", "matrices"})


class Rates(NamedTuple):
    """Each parameter's learning rate at the start of a stage."""

    biases: float = 1.0
    means: float = 1.0
    variances: float = 0.03
    matrices: float = 0.005


@dataclass(frozen=True)
class Schedule:
    """The training schedule: each round generates new N-best lists, then runs `epochs` on each stage's parameters."""

    stages: Stages
    rates: Rates
    epochs: int = 5
    rounds: int = 1
    competitors: int = 8
    ignored: tuple[str, ...] = ("sil", "sp")  # words that do not tell strings apart
    utterances_per_update: int | None = None  # None updates after each utterance

    @property
    def trained(self) -> set[str]:
        """The parameters that any stage trains."""
        return {name for stage in self.stages for name in stage}


def parse_stages(update: str | None, mapped: bool) -> Stages:
    """Read a list such as `biases+means,variances`. Without one, the paper's order holds."""
    text = update or ("biases,means" if mapped else "means")
    stages = tuple(tuple(dict.fromkeys(stage.split("+"))) for stage in text.split(","))
    for stage in stages:
        for name in stage:
            if name not in Rates._fields:
                raise UsageError(f"--update: {name!r} is not among {', '.join(Rates._fields)}")
            if name in MAPPING_PARAMETERS and not mapped:
                raise UsageError(f"--update {name} needs --mapping")
    return stages
