"""Store HTK's output for every case. With HTK on PATH: PYTHONPATH=tests python -m htk.regenerate"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from htk.cases import CASES, COUNTERPART, DATA, call, collect
from htk.inputs import write_inputs


def main():
    write_inputs(DATA / "inputs", seed=0)
    shutil.rmtree(DATA / "expected", ignore_errors=True)
    (DATA / "expected").mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(DATA / "inputs", Path(scratch, "inputs")))
        (folder / "out").mkdir()
        for name in CASES:
            command, arguments = call(name)
            subprocess.run([COUNTERPART[command], *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)
            (DATA / "expected" / f"{name}.txt").write_text(collect(folder))


if __name__ == "__main__":
    main()
