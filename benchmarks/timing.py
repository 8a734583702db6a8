"""Measure the time and peak memory of whole processes."""

import os
import shlex
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

HTK = {
    "feat-extract": "HCopy",
    "hmm-init": "HCompV",
    "hmm-edit": "HHEd",
    "hmm-reest": "HERest",
    "decode": "HVite",
    "score": "HResults",
}
HAS_HTK = all(map(shutil.which, HTK.values()))
HAS_HDECODE = shutil.which("HDecode") is not None  # it is not part of HTK's own download
MAX_REPEATED_SECONDS = 60.0  # seconds; a run this long is steady enough not to be repeated


class Cost(NamedTuple):
    """The CPU time, wall time and peak memory of a run."""

    cpu: float  # user and system seconds
    wall: float
    megabytes: float


def run(*commands: str) -> Cost:
    """The cost of these commands, one after another."""
    cpu, peak, began = 0.0, 0.0, time.perf_counter()
    for command in commands:
        with open("out/log", "w") as log:
            process = subprocess.Popen(shlex.split(command), stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        if status:
            sys.exit(f"bench: error: `{command}` failed; see {os.path.abspath('out/log')}")
        cpu += usage.ru_utime + usage.ru_stime
        peak = max(peak, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
    return Cost(cpu, time.perf_counter() - began, peak)


def median(costs: Sequence[Cost]) -> Cost:
    """The median of each measure."""
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def median_costs(runs: int, *contenders: Sequence[str], before: Callable[[], None] = lambda: None) -> list[Cost]:
    """Each contender's median cost over alternating runs. `before` is called ahead of each run."""
    costs: list[list[Cost]] = [[] for _ in contenders]
    for _ in range(runs):
        for commands, found in zip(contenders, costs, strict=True):
            if sum(cost.cpu for cost in found) < MAX_REPEATED_SECONDS:
                before()
                found.append(run(*commands))
    return [median(found) for found in costs]


def htk_command(command: str) -> str:
    """The same call of HTK's tool."""
    name, _, rest = command.partition(" ")
    return f"{HTK[name]} {rest.replace('--jobs 1 ', '')}"


def row(title: str, ours: Cost, theirs: Cost | None, peer: str = "HTK") -> None:
    """Print one line of the results."""
    line = f"{title:46}{ours.cpu:8.2f} s {ours.megabytes:5.0f} MB"
    if theirs:
        line += f"   {peer} {theirs.cpu:7.2f} s {theirs.megabytes:5.0f} MB   {theirs.cpu / ours.cpu:5.1f}x"
    print(line, flush=True)


def compare_with_htk(title: str, runs: int, command: str) -> None:
    """One command against its HTK counterpart."""
    if HAS_HTK:
        ours, theirs = median_costs(runs, [command], [htk_command(command)])
        row(title, ours, theirs)
    else:
        row(title, median_costs(runs, [command])[0], None)
