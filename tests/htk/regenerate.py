"""Store HTK's output for each case that has none. With HTK on PATH: PYTHONPATH=tests python -m htk.regenerate"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from htk.cases import CASES, COUNTERPART, DATA, LATTICES, call, collect
from htk.inputs import write_inputs


def main():
    write_inputs(DATA / "inputs", seed=0)
    if not (DATA / "inputs/lattices").exists():
        (DATA / "inputs/lattices").mkdir()
        subprocess.run(f"HVite {LATTICES} -l lattices dict list".split(), cwd=DATA / "inputs", check=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(DATA / "inputs", Path(scratch, "inputs")))
        (folder / "out").mkdir()
        for name in CASES:
            stored = DATA / "expected" / f"{name}.txt"
            if stored.exists():
                continue
            command, arguments = call(name)
            done = subprocess.run([COUNTERPART[command], *arguments], cwd=folder, capture_output=True, text=True)
            text = collect(folder, name, done.stdout)
            if done.returncode == 0:
                stored.write_text(text)
            else:
                print(f"{name} was not stored: {done.stderr}")


if __name__ == "__main__":
    main()
