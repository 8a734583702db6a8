"""The command lines and small files that the parts of the benchmark share."""

import shlex
import sys
from pathlib import Path

from timing import HAS_HTK, htk_command, median_costs, row, run

from hkutools.formats.labels.mlf import split_entries

LIST = "features/hmmlist"


def models(size: int) -> str:
    return f"models-{size}/models"


def reest(source: str, script: str = "features/train.scp", more: str = "--jobs 1", labels: str = "sp") -> str:
    inputs = f"-C features/cfg -S {script} -I features/{labels}.mlf -H {source}"
    return f"hmm-reest {more} {inputs} -t 250 150 1000 -M out {LIST}"


def decode(source: str, script: str = "features/train.scp", more: str = "--jobs 1") -> str:
    return (
        f"decode {more} -C features/cfg -S {script} -H {source} -t 250 -i out/mlf -w features/net features/dict {LIST}"
    )


def estimate(script: str) -> str:
    inputs = f"-C features/cfg -S {script} -I features/sp.mlf -H {models(3)}"
    return f"svm-estimate --jobs 1 {inputs} -t 250 150 1000 --mapping classes/mapping -o out/mapping {LIST}"


def mce(script: str, epochs: int) -> str:
    return (
        f"mce-train --jobs 1 -C features/cfg -S {script} -I features/words.mlf -H {models(3)} -t 400 -M out"
        f" --mapping classes/mapping -o out/mapping --update biases,means --epochs {epochs}"
        f" -w features/net features/dict {LIST}"
    )


def lines(path: str) -> list[str]:
    return Path(path).read_text().splitlines()


def write(path: str, rows: list[str]) -> str:
    Path(path).write_text("".join(f"{line}\n" for line in rows))
    return path


def extraction(pairs: list[str], more: str = "--jobs 1") -> str:
    """feat-extract into out/, with a configuration that HCopy reads alike."""
    settings = [line for line in lines("features/extract.cfg") if not line.startswith("FRONTEND")]
    write("out/extract.cfg", settings)
    Path("out/mfc").mkdir(exist_ok=True)
    script = write(
        f"out/extract-{len(pairs)}.scp", [f"{p.rpartition(' ')[0]} out/mfc/{n}" for n, p in enumerate(pairs)]
    )
    return f"feat-extract {more} -C out/extract.cfg -S {script}"


def join(name: str, frames: int) -> str:
    """Join training utterances into one feature file, and return its path. See join.py."""
    run(shlex.join([sys.executable, str(Path(__file__).with_name("join.py")), name, str(frames)]))
    return f"{name}.mfc"


def best_paths(mlf: str) -> dict[str, int]:
    """A hash of each entry's words and times.

    The entries are parsed one at a time, since no command's peak memory can be seen below this process's.
    """
    entries = split_entries(Path(mlf).read_text(), mlf)
    return {entry.pattern: hash(tuple(label[:3] for label in entry.parse().labels)) for entry in entries}


def compare_decoding(title: str, runs: int, command: str) -> None:
    """A decode command that writes out/mlf against HVite, with a check that they find the same paths."""
    if not HAS_HTK:
        row(title, median_costs(runs, [command])[0], None)
        return
    cost, of_htk = median_costs(runs, [command], [htk_command(command).replace("out/mlf", "out/htk.mlf")])
    row(title, cost, of_htk)
    ours, theirs = best_paths("out/mlf"), best_paths("out/htk.mlf")
    same = sum(ours.get(name) == path for name, path in theirs.items())
    print(f"  the best path has HVite's words and times in {same:,} of {len(theirs):,} utterances")
