"""Calls that must give the same files under out/ from both toolkits."""

import math
import re
import shlex
from pathlib import Path

from hkutools.formats.mmf import load_models, save_models

DATA = Path(__file__).parent.parent / "data" / "htk"
COUNTERPART = {"decode": "HVite", "hmm-reest": "HERest"}
MODELS = "-H macros -H hmmdefs"
LATTICES = f"{MODELS} -S test.scp -w net -n 3 -t 25 -z lat -i /dev/null"  # how inputs/lattices was made


def recognise(options="", net="net", files="dict list"):
    return "decode", f"{MODELS} -S test.scp -i out/mlf -w {net} {options} {files}"


def align(options="", files="dict list"):
    return "decode", f"{MODELS} -S test.scp -i out/mlf -a -I words.mlf {options} {files}"


def train(options="", models=MODELS, data="-S train.scp -I phones.mlf", names="list"):
    return "hmm-reest", f"{models} {data} -M out {options} {names}"


def across(options="", net="net", files="dict cross.list", config="cross.cfg"):
    return recognise(f"-H cross -C {config} {options}", net, files)


def align_across(options="", files="dict cross.list"):
    return align(f"-H cross -C cross.cfg {options}", files)


def rescore(options="", files="dict list"):
    return "decode", f"{MODELS} -S test.scp -i out/mlf -w -L lattices -X lat {options} {files}"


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
    "align-by-default": ("decode", f"{MODELS} -S test.scp -i out/mlf -I words.mlf -b SIL dict list"),
    "align-through-mask": ("decode", f"{MODELS} -S test.scp -i out/mlf -C mask.cfg -L labels -X wrd -b SIL dict list"),
    "idle-options": recognise("-a -b NONE -c 5 -e -g -B -o SQ -J speech -h '*/%%*' -s 1"),
    "numbers-as-output": recognise(files="numbers.dict list"),
    "numbers-without-times": recognise("-o ST", files="numbers.dict list"),
    "repeated-pronunciations": recognise(files="repeats.dict list"),
    "added-pauses": recognise("-m -C pauses.cfg", files="dict list"),
    "added-pauses-optional": recognise("-m -C optional-pauses.cfg", files="dict list"),
    "quoted-labels": recognise("-m -C quotes.cfg"),
    "esps-labels": ("decode", f"{MODELS} -w net -l out -P ESPS dict list speech/u0.fea"),
    "trace": recognise("-T 1 -p -2 -s 3 -r 2"),
    "trace-by-key": recognise("-C trace.cfg"),
    "trace-no-path": ("decode", f"{MODELS} -S test.scp -i out/mlf -I long.mlf -T 1 -t 500 100 700 dict list"),
    "trace-align": align("-T 1 -b SIL -m -o SM"),
    "trace-lattices": rescore("-T 1 -s 2"),
    "lattices-in": rescore("-s 2 -p -1"),
    "lattices-in-models": rescore("-m -s 2 -p -1"),
    "lattices-in-cross-word": rescore("-H cross -C cross.cfg -m -s 2", "dict cross.list"),
    "cross-word": across("-s 2 -p -1 -r 2"),
    "cross-word-models": across("-m -s 2 -p -1 -r 2"),
    "cross-word-states": across("-f"),
    "cross-word-both": across("-m -f"),
    "cross-word-beam": across("-m -t 30"),
    "cross-word-bigram": across("-m -s 2", "bigram.net"),
    "cross-word-no-silence": across("-m", "loop.net"),
    "cross-word-no-pauses": across("-m", files="bare.dict cross.list"),
    "cross-word-pause-in-word": across("-m", files="pause.dict cross.list"),
    "cross-word-pause-first": across(files="leading.dict cross.list"),
    "cross-word-back-off": across("-m", files="dict cross-sparse.list"),
    "cross-word-added-pauses": across("-m -C pauses.cfg"),
    "cross-word-if-needed": across("-m", files="dict cross-only.list", config="allow.cfg"),
    "cross-word-not-needed": recognise("-m -C allow.cfg", files="dict tri-only.list"),
    "cross-word-closed": across("-m", config="allow.cfg"),
    "cross-word-not-allowed": across("-m -C no-contexts.cfg", config="allow.cfg"),
    "cross-word-left-set": across("-m", files="dict cross-left.list"),
    "cross-word-right-set": across("-m", files="dict cross-right.list"),
    "cross-word-left-forced": across("-m -C left.cfg", config="allow.cfg"),
    "cross-word-right-forced": across("-m -C right.cfg", config="allow.cfg"),
    "left-forced": across("-m", config="left.cfg"),
    "right-forced": across("-m", config="right.cfg"),
    "nbest-cross-word": across("-n 20 3", files="all-printed.dict cross.list"),
    "align-cross-word": align_across("-b SIL -m"),
    "align-cross-word-states": align_across("-b SIL -m -f"),
    "align-cross-word-no-silence": align_across("-m"),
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


def collect(folder, name, printed):
    """Everything under out/ as one text, with binary models and a trace. The folder is left empty."""
    out = folder / "out"
    if name.startswith("trace"):
        # These counts describe each toolkit's own graph.
        (out / "trace").write_text(re.sub(r"(?<=\(Act=)\d+\.\d(?=\))|(?<=network with )\d+ nodes / \d+", "N", printed))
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
