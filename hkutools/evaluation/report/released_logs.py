"""The training figures of recipes from releases 0.1.0 and 0.2.0, which kept them only as printed text."""

import re
from collections.abc import Iterator
from pathlib import Path

from hkutools.formats.native.metrics import ClassMetrics, EpochMetrics, PassMetrics, Row
from hkutools.formats.text import read_lines, read_text

_NUMBER = r"(-?[0-9]{1,9}\.[0-9]+(?:e[-+]?[0-9]{1,2})?)"
_PASS = re.compile(rf"average log prob per frame = {_NUMBER}$", re.MULTILINE)
_EPOCH = re.compile(rf"^round ([0-9]{{1,9}}) (\S+) epoch ([0-9]{{1,9}}): loss {_NUMBER}", re.MULTILINE)
_CLASS = re.compile(r"(\S+) +([0-9]{1,15}) +([0-9]{1,15}) +([0-9]{1,15}) *(.*)")


def metrics_from_logs(work: Path) -> dict[str, list[Row]]:
    """Each stage's rows, from log/STAGE.log and STAGE/contents. Counts that the report does not show are 0."""
    stages = {path.stem: list(_training_rows(read_text(path))) for path in work.glob("log/*.log")}
    for path in filter(Path.is_file, work.glob("*/contents")):
        found = filter(None, (_CLASS.fullmatch(line) for _, line in read_lines(path)))
        rows = (ClassMetrics(row[1], int(row[2]), int(row[3]), int(row[4]), row[5]) for row in found)
        stages.setdefault(path.parent.name, []).extend(rows)
    return stages


def _training_rows(log: str) -> Iterator[Row]:
    for likelihood in _PASS.findall(log):
        yield PassMetrics(float(likelihood), 0)
    for round_number, parameters, epoch, loss in _EPOCH.findall(log):
        yield EpochMetrics(int(round_number), parameters, int(epoch), float(loss), 0, 0)
