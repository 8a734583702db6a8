"""The part of the benchmark that turns audio into features, against HCopy and kaldi-native-fbank."""

import importlib.util
import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from commands import lines, write
from timing import HAS_HTK, htk_command, median_costs, row, run

RATES = (8000, 16000)
HAS_KALDI = importlib.util.find_spec("kaldi_native_fbank") is not None
# The analysis of recipes/svm.
SETTINGS = [
    "SOURCEFORMAT = WAV",
    "TARGETKIND = MFCC_0",
    "TARGETRATE = 100000",
    "WINDOWSIZE = 250000",
    "USEPOWER = T",
    "NUMCHANS = 23",
    "LOFREQ = 64",
    "SAVEWITHCRC = F",
]


def features(runs: int) -> None:
    """The training set at each rate, from WAV files to new feature files."""
    count = len(lines("features/train.scp"))
    for rate in RATES:
        run(_script("resample.py", "features/extract.scp", str(count), str(rate), "out/audio"))
        config = write("out/rates.cfg", [*SETTINGS, f"HIFREQ = {rate // 2}"])
        pairs = write("out/rates.scp", [f"out/audio/{n}.wav out/new/{n}.mfc" for n in range(count)])
        ours = f"feat-extract --jobs 1 -C {config} -S {pairs}"
        peers = {"HTK": htk_command(ours)} if HAS_HTK else {}
        if HAS_KALDI:
            peers["kaldi-native-fbank"] = _script("kaldi_mfcc.py", pairs, str(rate))
        _new_folder()
        run(ours)  # compiles the kernel
        cost, *theirs = median_costs(runs, [ours], *([command] for command in peers.values()), before=_new_folder)
        title = f"feat-extract, {rate // 1000} kHz"
        for peer, other in zip(peers, theirs, strict=True):
            row(title, cost, other, peer)
        if not peers:
            row(title, cost, None)
    for folder in ("out/audio", "out/format_cost"):
        shutil.rmtree(folder)


def _script(name: str, *arguments: str) -> str:
    return shlex.join([sys.executable, str(Path(__file__).with_name(name)), *arguments])


def _new_folder() -> None:
    """Empty out/new. Its files are moved and not deleted, which would slow the file system for the next run."""
    os.makedirs("out/format_cost", exist_ok=True)
    if os.path.exists("out/new"):
        os.rename("out/new", os.path.join(tempfile.mkdtemp(dir="out/format_cost"), "new"))
    os.mkdir("out/new")
