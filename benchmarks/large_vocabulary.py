"""The parts of the benchmark that use the tied cross-word triphones of a finished recipes/phones, in PHONES."""

import importlib.util
import json
import os
import shlex
import subprocess
from pathlib import Path

from commands import lines, write
from timing import HAS_HDECODE, Cost, compare_with_htk, median_costs, row, run

WORDS = 20_000
DEV_UTTERANCES = 10
# With these, HDecode makes about as many errors as lm-decode with its defaults. The part prints both counts.
HDECODE_BEAMS = "-k 8 -t 150.0 90.0 -v 100.0 -n 4 -u 4000"
WORK = "out/phones-work"
SYSTEM = f"{WORK}/triphone"
MODELS = f"-C {SYSTEM}/cfg -H {SYSTEM}/models"


def triphones(runs: int) -> None:
    """One pass of Baum-Welch over the training speech."""
    if _found("triphones"):
        every = lines(f"{SYSTEM}/mixed.scp")
        run(_reest(every[:20]))  # compiles the kernels
        compare_with_htk("hmm-reest, tied triphones", runs, _reest(every))


def _reest(paths: list[str]) -> str:
    inputs = f"{MODELS} -S {_script(paths)} -I {SYSTEM}/train.mlf"
    return f"hmm-reest --jobs 1 -B {inputs} -t 150 150 750 -M out {SYSTEM}/list"


def vocabulary(runs: int) -> None:
    """The n-gram search on utterances from all over dev, with the errors that each decoder makes."""
    if not _found("vocabulary"):
        return
    source = os.environ.get("LM") or _english_trigram()
    if not source:
        print("vocabulary: left out; give LM=FILE, or install the `english` extra")
        return
    _write_task(source)
    dev = lines(f"{WORK}/features/dev.scp")
    script = _script(dev[:: max(len(dev) // DEV_UTTERANCES, 1)])
    scale, penalty = (float(field) for field in Path(f"{WORK}/dev-triphone/weights").read_text().split()[1::2])
    task = f"{MODELS} -S {script} -w out/lm -s {scale} -p {penalty} out/dict {SYSTEM}/list"
    decoders = {"lm-decode": f"lm-decode --jobs 1 -i out/lm-decode.mlf {task}"}
    if HAS_HDECODE:
        decoders["HDecode"] = f"HDecode {HDECODE_BEAMS} -i out/HDecode.mlf {task}"
    run(decoders["lm-decode"])  # compiles the kernels, and keeps the n-gram and the tree in the cache
    costs: list[Cost] = median_costs(runs, *([command] for command in decoders.values()))
    row(f"lm-decode, an n-gram of up to {WORDS:,} words", costs[0], costs[-1] if HAS_HDECODE else None)
    for name in decoders:
        print(f"  {name} {_errors(f'out/{name}.mlf')}")


def _found(part: str) -> bool:
    """Link WORK to PHONES, or say why this part is left out."""
    phones = os.environ.get("PHONES", "")
    if not os.path.exists(os.path.join(phones, "dev-triphone", ".done")):
        print(f"{part}: left out; run `make librispeech` first, or name a WORK of recipes/phones with PHONES=")
        return False
    if not os.path.islink(WORK):
        os.symlink(phones, WORK)
    return True


def _script(paths: list[str]) -> str:
    return write("out/some.scp", [f"{WORK}/{path}" for path in paths])


def _english_trigram() -> str | None:
    package = importlib.util.find_spec("pocketsphinx")
    return (
        str(Path(package.origin).with_name("model") / "en-us" / "en-us.lm.bin") if package and package.origin else None
    )


def _write_task(source: str) -> None:
    """out/lm and out/dict, which have the same words, in the forms that HDecode needs."""
    words = f"--vocabulary {WORK}/features/dict --max-words {WORDS} --closed"
    run(f"lm-build --from {shlex.quote(source)} {words} --htk-quotes -o out/lm")
    known = set()
    with open("out/lm") as arpa:
        for line in arpa:
            if line.startswith("\\2-grams"):
                break
            known.update(line.replace("\\", "").split()[1:2])
    write("out/dict", [line for line in lines(f"{WORK}/features/dict") if line.split()[0].strip('"') in known])


def _errors(mlf: str) -> str:
    command = f"score --json -I {WORK}/features/words.mlf /dev/null {mlf}"
    counts = json.loads(subprocess.run(command.split(), capture_output=True, check=True).stdout)
    return f"makes {counts['sub'] + counts['del'] + counts['ins']} errors in {counts['words']} words"
