"""Calls that must give the same files under out/ from both toolkits."""

import math
import re
import shlex
from pathlib import Path

from hkutools.formats.mmf import load_models, save_models

DATA = Path(__file__).parent.parent / "data" / "htk"
COUNTERPART = {"decode": "HVite", "hmm-reest": "HERest"}
MODELS = "-H macros -H hmmdefs"


def recognise(options="", net="net", files="dict list"):
    return "decode", f"{MODELS} -S test.scp -i out/mlf -w {net} {options} {files}"


def align(options="", files="dict list"):
    return "decode", f"{MODELS} -S test.scp -i out/mlf -a -I words.mlf {options} {files}"


def train(options="", models=MODELS, data="-S train.scp -I phones.mlf", names="list"):
    return "hmm-reest", f"{models} {data} -M out {options} {names}"


SINGLE = "-d single -x hmm"
CASES = {
    "words": recognise(),
    "models": recognise("-m"),
    "states": recognise("-f"),
    "models-and-states": recognise("-m -f"),
    **{
        f"{name}-o-{letters}": recognise(f"{level} -o {letters}")
        for name, level in {"words": "", "models": "-m", "states": "-f", "both": "-m -f"}.items()
        for letters in [*"NSCTWM", "NC", "SWT"]
    },
    "penalty": recognise("-p -8.5"),
    "bonus": recognise("-p 4 -m"),
    "grammar-scale": recognise("-s 5"),
    "no-grammar": recognise("-s 0 -m"),
    "pronunciation-scale": recognise("-r 6"),
    "all-scales": recognise("-p -2 -s 3 -r 2 -m"),
    "all-scales-states": recognise("-p -2 -s 3 -r 2 -f"),
    "beam": recognise("-t 30"),
    "narrow-beam": recognise("-t 4"),
    "word-beam": recognise("-v 15"),
    "most-models": recognise("-u 25"),
    "forced-output": recognise("-t 3 -C forceout.cfg"),
    "forced-models": recognise("-t 3 -C forceout.cfg -m"),
    "nbest": recognise("-n 20 3", files="all-printed.dict list"),
    "nbest-scaled": recognise("-n 20 3 -p -2 -s 3 -r 2", files="all-printed.dict list"),
    "one-best": recognise("-n 4 1"),
    "any-folder": recognise("-l '*' -y txt"),
    "words-on-arcs": recognise("-s 2 -p -1", "arcs.net"),
    "words-on-arcs-models": recognise("-m -s 2 -p -1", "arcs.net"),
    "null-ends": recognise("-m -s 2 -p -1", "ends.net"),
    "tee-word": recognise("-p 1", "tee.net", "bare.dict list"),
    "tee-word-models": recognise("-m -p 1", "tee.net", "bare.dict list"),
    "logical-names": recognise("-m", files="logical.dict logical.list"),
    "logical-states": recognise("-f", files="logical.dict logical.list"),
    "closed-dictionary": recognise("-m", files="dict tri.list"),
    "triphones": recognise("-m", files="dict tri-only.list"),
    "triphones-forced": recognise("-m -C force.cfg", files="dict tri.list"),
    "triphones-o-X": recognise("-m -o X -C force.cfg -H triphones", files="dict physical.list"),
    "triphone-states-o-X": recognise("-f -o X -C force.cfg -H triphones", files="dict physical.list"),
    "triphone-both-o-X": recognise("-m -f -o X -C force.cfg -H triphones", files="dict physical.list"),
    "physical-triphones": recognise("-m -C force.cfg -H triphones", files="dict physical.list"),
    "pause-in-word": recognise("-m -C force.cfg", files="pause.dict tri.list"),
    "context-through-pause": recognise("-m -C through.cfg", files="pause.dict tri.list"),
    "back-off-to-monophones": recognise("-m -C force.cfg", files="dict sparse.list"),
    "right-biphones": recognise("-m -C force.cfg", files="dict right.list"),
    "left-biphones": recognise("-m -C force.cfg", files="dict left.list"),
    "label-files": ("decode", f"{MODELS} -w net -l out -y txt dict list speech/u0.fea speech/u1.fea"),
    "model-files": ("decode", f"{SINGLE} -S test.scp -i out/mlf -w net dict list"),
    "align": align(),
    "align-boundary": align("-b SIL"),
    "align-models": align("-b SIL -m"),
    "align-states": align("-b SIL -m -f"),
    "align-scales": align("-b SIL -m -p -3 -s 2 -r 4"),
    "align-beam": align("-b SIL -m -t 2 20 200"),
    "align-for-training": align("-b SIL -m -o SWT -y lab -l '*'"),
    "align-triphones": align("-b SIL -m", "dict tri-only.list"),
    "align-label-files": ("decode", f"{MODELS} -S test.scp -i out/mlf -a -b SIL -L labels -X wrd dict list"),
    "train": train("-s out/stats"),
    **{f"train-u-{letters}": train(f"-u {letters}") for letters in [*"tmvw", "mv"]},
    "train-beam": train("-t 12 10 100"),
    "train-few-examples": train("-m 25 -C distinct.cfg", SINGLE),
    "train-few-examples-tied": train("-m 25 -u tmw"),
    "train-weight-floor": train("-w 10000"),
    "train-occupancy-beam": train("-c 8"),
    "train-binary": train("-B"),
    "train-logical": train("-s out/stats", data="-S train.scp -I logical.mlf", names="logical.list"),
    "train-single-pass": train("-r -C pairs.cfg", data="-S pairs.scp -I phones.mlf"),
    "train-label-files": train("-m 1", data="-S test.scp -L labels -X phn"),
    "train-model-files": train("-o new -C distinct.cfg", SINGLE),
    "train-model-files-gathered": train("", SINGLE),
    "train-variance-floor": train("-v 1.5 -C distinct.cfg", SINGLE),
}


def call(name):
    command, arguments = CASES[name]
    return command, shlex.split(arguments)


def collect(folder):
    """Everything under out/ as one text, binary models included. The folder is left empty."""
    out = folder / "out"
    if (out / "hmmdefs").exists() and b"\0" in (out / "hmmdefs").read_bytes():
        save_models(load_models([str(out / "macros"), str(out / "hmmdefs")], None, None, None), str(out))
        (out / "was-binary").touch()
    text = ""
    for path in sorted(out.iterdir()):
        text += f"==> {path.name}\n{path.read_text()}"
        path.unlink()
    return text


def _agree(ours, theirs, tolerance):
    try:
        return ours == theirs or ("." in theirs and math.isclose(float(ours), float(theirs), **tolerance))
    except ValueError:
        return False


def assert_same(ours, theirs):
    """The same lines, names and whole numbers. HTK's reals have single precision."""
    tolerance = {"rel_tol": 1e-3, "abs_tol": 1e-3} if "<MEAN>" in theirs else {"rel_tol": 1e-5, "abs_tol": 2e-4}
    for number, lines in enumerate(zip(ours.split("\n"), theirs.split("\n"), strict=False), 1):
        found, expected = (line.split() for line in lines)
        assert len(found) == len(expected) and all(
            _agree(*pair, tolerance) for pair in zip(found, expected, strict=True)
        ), f"line {number}: {lines}"
    assert ours.count("\n") == theirs.count("\n")


def assert_as_good(ours, theirs):
    """Each N-best entry is HVite's, or scores higher: its lattice can lose a string. The best must be the same."""
    for utterance in zip(ours.split("\n.\n"), theirs.split("\n.\n"), strict=True):
        for rank, entries in enumerate(zip(*(text.split("\n///\n") for text in utterance), strict=True)):
            found, expected = (sum(map(float, re.findall(r" (-?\d+\.\d+)$", text, re.MULTILINE))) for text in entries)
            if rank == 0 or found < expected + 1e-3:
                assert_same(*entries)


def check(name, ours, theirs):
    (assert_as_good if name.startswith("nbest") else assert_same)(ours, theirs)
