"""The learning curves and environment classes of a WORK folder, from its stages' metrics files."""

import re
from pathlib import Path
from typing import NamedTuple

from hkutools.evaluation.report.released_logs import metrics_from_logs
from hkutools.formats.native.metrics import ClassMetrics, EpochMetrics, PassMetrics, Row, read_metrics
from hkutools.training.discriminative.mce.settings import MAPPING_PARAMETERS

METRICS_FILE = "metrics.json"
_JOINT_STAGE = re.compile(r"(?P<part>biases|hmms)-(?:(?P<system>.+)-)?(?P<round>[0-9]{1,9})")


class Curve(NamedTuple):
    """A learning curve. `updates_mapping` marks the steps that trained the mapping."""

    name: str
    values: list[float]
    updates_mapping: list[bool]


class TrainingHistory:
    """The metrics of each stage of a WORK folder. `prefix` goes before the names of its curves and tables."""

    def __init__(self, work: Path, prefix: str = "") -> None:
        self.prefix = prefix
        stages = {path.parent.name: read_metrics(path) for path in work.glob(f"*/{METRICS_FILE}")}
        self._stages: dict[str, list[Row]] = stages or metrics_from_logs(work)

    def _rows[Kind](self, kind: type[Kind]) -> dict[str, list[Kind]]:
        """The rows of one kind, by stage, for the stages that have any."""
        found: dict[str, list[Kind]] = {}
        for stage, rows in sorted(self._stages.items()):
            found[stage] = [row for row in rows if isinstance(row, kind)]
        return {stage: rows for stage, rows in found.items() if rows}

    def likelihood_curves(self) -> list[Curve]:
        """The log likelihood per frame before each update: of the baselines, and of each jointly trained system."""
        curves = []
        joint: dict[str, list[tuple[int, str, list[float]]]] = {}
        for stage, passes in self._rows(PassMetrics).items():
            values = [row.log_likelihood_per_frame for row in passes]
            if named := _JOINT_STAGE.fullmatch(stage):
                joint.setdefault(named["system"] or "joint", []).append((int(named["round"]), named["part"], values))
            elif stage.startswith("baseline"):
                curves.append(Curve(self.prefix + stage, values, [False] * len(values)))
        for system, stages in joint.items():
            steps = [(value, part == "biases") for _, part, values in sorted(stages) for value in values]
            curves.append(Curve(self.prefix + system, [value for value, _ in steps], [biases for _, biases in steps]))
        return curves if joint else []

    def loss_curves(self) -> list[Curve]:
        """The MCE loss of each epoch, for every stage that has epochs."""
        return [
            Curve(
                self.prefix + stage,
                [epoch.loss for epoch in epochs],
                [not MAPPING_PARAMETERS.isdisjoint(epoch.parameters.split("+")) for epoch in epochs],
            )
            for stage, epochs in self._rows(EpochMetrics).items()
        ]

    def class_tables(self) -> dict[str, list[ClassMetrics]]:
        """The environment classes of each stage that found some."""
        return {self.prefix + stage: rows for stage, rows in self._rows(ClassMetrics).items()}
