"""Calls of HERest and HVite with transforms, and the inputs that they run on.

With HTK on PATH, `PYTHONPATH=tests python -m adaptation_cases` makes tests/data/adaptation again.
"""

import os
import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sampled import word_set, write_task

from hkutools.formats.features import Features, read_features, write_features
from hkutools.formats.mmf import save_models

DATA = Path(__file__).parent / "data" / "adaptation"
SIZE = 4
MASK = "-h */%_*"
SPEECH = "-S train.scp -I train.mlf"
GLOBAL = "BASECLASS = global"
TREE = "ADAPTKIND = TREE; REGTREE = rt.tree; SPLITTHRESH = 250.0"
SECOND_SET = "ALIGNMODELMMF = models; ALIGNHMMLIST = hmmlist"


class Case(NamedTuple):
    """One call. It writes to a folder of its own name, and may read those of the cases before it."""

    tool: str
    options: str
    settings: str = ""

    def arguments(self, name):
        """Also makes the folder and the configuration."""
        os.makedirs(name, exist_ok=True)
        Path("cfg").write_text(self.settings.replace("; ", "\n") + "\n")
        return ["-C", "cfg", *self.options.replace("OUT", name).split()]


def estimate(settings, more="", extension="xf", script="train.scp"):
    speech = f"-S {script} -I train.mlf -H models {MASK}"
    return Case("HERest", f"{speech} -J classes {more} -K OUT {extension} -T 1 -u a hmmlist", settings)


def train(more="", settings="", models="models", script="train.scp"):
    return Case("HERest", f"-S {script} -I train.mlf -H {models} {more} -M OUT -T 1 hmmlist", settings)


def recognise(transforms, models="models"):
    search = "-w net -l * -o T -i OUT/out.mlf dict hmmlist data/a_0.fea data/b_0.fea"
    return Case("HVite", f"-H {models} {MASK} -J {transforms} -J classes -k {search}")


ESTIMATES = {
    "mean": estimate(f"HADAPT:TRANSKIND = MLLRMEAN; {GLOBAL}"),
    "defaults": estimate(""),
    "mean-no-bias": estimate(f'{GLOBAL}; USEBIAS = F; BLOCKSIZE = "IntVec 2 1 3"'),
    "mean-tree": estimate(TREE),
    "mean-classes": estimate("BASECLASS = rt.base; SPLITTHRESH = 250.0"),
    "variances": estimate(f"{TREE}; MLLRDIAGCOV = T"),
    "variances-binary": estimate(f"{TREE}; MLLRDIAGCOV = T; SAVEBINARY = T"),
    "cmllr": estimate(f"{GLOBAL}; TRANSKIND = CMLLR", extension="first"),
    "cmllr-tree": estimate(f"{TREE}; TRANSKIND = CMLLR", extension="first"),
    "cmllr-blocks": estimate(f'{GLOBAL}; TRANSKIND = CMLLR; BLOCKSIZE = "IntVec 2 3 1"; MAXXFORMITER = 2'),
    "cmllr-no-bias": estimate(f"{GLOBAL}; TRANSKIND = CMLLR; USEBIAS = F"),
    "cmllr-natural": estimate(f"{GLOBAL}; TRANSKIND = CMLLR; SAVEBINARY = T; NATURALWRITEORDER = T"),
    "own-keys": estimate("TRANSKIND = CMLLR; CMLLRADAPTKIND = TREE; CMLLRREGTREE = rt.tree; CMLLRSPLITTHRESH = 400.0"),
    "threshold-zero": estimate("BASECLASS = rt.base; SPLITTHRESH = 0.0"),
    "covariance": estimate(f"{TREE}; TRANSKIND = MLLRCOV; USEBIAS = F"),
    "limit": estimate(f"{GLOBAL}; SPLITTHRESH = 100.0", "-l 2"),
    "one-file": estimate(f"{GLOBAL}; TRANSKIND = CMLLR; KEEPXFORMDISTINCT = F", "-z all"),
    "loaded-classes": Case(
        "HERest", f"{SPEECH} -H models -H classes/rt.base -H classes/rt.tree -K OUT -u a hmmlist", TREE
    ),
    "session-models": estimate(f"{GLOBAL}; SAVESPKRMODELS = T"),
    "again": estimate(f"{TREE}; TRANSKIND = CMLLR", "-a -J cmllr-tree first"),
    "input-mask": estimate(f"{GLOBAL}; INXFORMMASK = */%_*", "-a -J cmllr first -h *.%%%"),
    "mean-on-cmllr": estimate(TREE, "-a -J cmllr first -E cmllr first"),
    "cmllr-on-cmllr": estimate(f"{GLOBAL}; TRANSKIND = CMLLR", "-a -J cmllr-tree first -E cmllr-tree first"),
    "covariance-on-mean": estimate(f"{TREE}; TRANSKIND = MLLRCOV; USEBIAS = F", "-a -J mean xf -E mean xf", "second"),
    "cmllr-on-variances": estimate(f"{GLOBAL}; TRANSKIND = CMLLR", "-a -J variances xf -E variances xf", "second"),
    "single-pass-cmllr": estimate("TRANSKIND = CMLLR; SPLITTHRESH = 100.0", "-r", script="pairs.scp"),
    "parent-alone": estimate(GLOBAL, "-E cmllr first"),
}
TRAININGS = {
    "plain": train("-t 200 100 500 -v 0.9"),
    "keys": train(settings="MINFORPROB = 3.0; HFB:PRUNEINIT = 150.0"),
    "percentile": train(settings="VARFLOORPERCENTILE = 30.0"),
    "label-mask": train(settings="LABFILEMASK = *-%%%-*", script="renamed.scp"),
    "map": train("-u pmvw", "HMAP:MAPTAU = 12.0; HMAP:MINVAR = 0.7"),
    "map-on-mllr": train(f"-u pm {MASK} -J mean xf -J classes -a", script="a.scp"),
    "single-pass-means": train("-r -u m", script="pairs.scp"),
    "single-pass-variances": train("-r -u v -t 80 40 400 -v 0.3", script="pairs.scp"),
    "sat": train(f"{MASK} -J cmllr first -J classes -E cmllr first -a"),
    "sat-tree": train(f"{MASK} -J cmllr-tree first -J classes -E cmllr-tree first -a"),
    "aligned-alone": train(f"{MASK} -J cmllr first -J classes -a"),
    "two-models": train("-u mvw", SECOND_SET, "other"),
    "two-models-components": train("-u mvw", f"{SECOND_SET}; ALIGNCOMPLEVEL = T", "shifted"),
    "two-models-sat": train(f"-u mvw {MASK} -J cmllr first -J classes -E cmllr first -a", SECOND_SET, "other"),
}
# Our own defaults, which HVite must be able to apply.
OURS = {
    name: Case("mllr-adapt", f"{SPEECH} -H models {MASK} -K OUT xf {more} hmmlist")
    for name, more in {
        "ours-cmllr": "--iterations 2",
        "ours-cmllr-tree": "--kind cmllr --classes 3 --min-frames 200 -B",
        "ours-variances": "--variances --min-frames 200",
        "ours-bias": "--form bias --classes 1",
    }.items()
}
SOURCE = {
    "ours-source": Case("sn-train", f"{SPEECH} -H models {MASK} -M OUT -K OUT sn --iterations 2 --classes 2 hmmlist")
}
RECOGNITIONS = {
    f"decode-{folders.split()[0]}": recognise(folders)
    for folders in [
        *("mean-tree xf", "variances-binary xf", "cmllr-tree first", "covariance xf"),
        *("mean-on-cmllr xf -J cmllr", "cmllr-on-cmllr xf -J cmllr-tree", "covariance-on-mean second -J mean"),
        *(f"{name} xf" for name in OURS),
    ]
}
RECOGNITIONS["decode-ours-source"] = recognise("ours-source sn", "ours-source/models")
SHARD = {"shard": Case("HERest", f"{SPEECH} -H other -p 1 -M OUT hmmlist")}
CASES = ESTIMATES | TRAININGS | SHARD | OURS | SOURCE | RECOGNITIONS


def write_inputs():
    """Two speakers, each with a matrix and an offset; and two more sets, for two-model re-estimation."""
    rng = np.random.default_rng(0)
    hmms = word_set(rng, "abcdef", size=SIZE, components=(2, 3), spread=1.5)
    planted = [np.eye(SIZE) + rng.normal(0, 0.2, (SIZE, SIZE)) for _ in "ab"]
    write_task(".", rng, hmms, 8, 40, distort=lambda u, frames: frames @ planted[u // 4].T + 0.7)
    names = [f"{speaker}_{number}" for speaker in "ab" for number in range(4)]
    os.mkdir("data")
    labels = Path("train.mlf").read_text()
    for u, name in enumerate(names):
        os.rename(f"u{u}.fea", f"data/{name}.fea")
        labels = labels.replace(f'"*/u{u}.lab"', f'"*{name}.lab"')
    Path("train.mlf").write_text(labels)
    Path("train.scp").write_text("".join(f"data/{name}.fea\n" for name in names))
    Path("a.scp").write_text("".join(f"data/{name}.fea\n" for name in names[:4]))
    Path("renamed.scp").write_text("".join(f"x-{name}-y.fea=data/{name}.fea[0,-1]\n" for name in names))
    for name in names[::4]:
        speech = read_features(f"data/{name}.fea")
        noisy = np.logaddexp(speech.data, rng.normal(size=speech.data.shape)).astype(np.float32)
        write_features(f"data/{name}.twin", Features(noisy, speech.kind, speech.period), False, False)
    Path("pairs.scp").write_text("".join(f"data/{name}.fea data/{name}.twin\n" for name in names[::4]))
    other = word_set(rng, "abcdef", size=SIZE, components=(1, 2), spread=0.5)
    save_models(other, None, single_file="other")
    save_models(replace(hmms, means=hmms.means + rng.normal(0, 0.5, hmms.means.shape)), None, single_file="shifted")
    os.mkdir("classes")
    head = '~b "global"\n<MMFIDMASK> *\n<PARAMETERS> MIXBASE\n<NUMCLASSES> 1\n'
    Path("classes/global").write_text(head + "<CLASS> 1 {*.state[2-4].mix[1-3]}\n")


def regenerate():
    """Make the inputs, and run every case."""
    shutil.rmtree(DATA, ignore_errors=True)
    DATA.mkdir()
    os.chdir(DATA)
    write_inputs()
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(f"HERest {SPEECH} -H models -M {scratch} -s {scratch}/stats hmmlist".split(), check=True)
        Path(scratch, "tree.hed").write_text(f'LS {scratch}/stats\nRC 4 "rt"\n')
        subprocess.run(f"HHEd -H models -M {scratch} {scratch}/tree.hed hmmlist".split(), check=True)
        for name in ("rt.base", "rt.tree"):
            shutil.copy(Path(scratch, name), "classes")
    for name, case in CASES.items():
        done = subprocess.run([case.tool, *case.arguments(name)], capture_output=True, text=True)
        assert done.returncode == 0, (name, done.stdout, done.stderr)
        if "-T 1" in case.options:
            Path(name, "stdout").write_text(done.stdout)
    os.remove("cfg")


if __name__ == "__main__":
    regenerate()
