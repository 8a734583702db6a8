"""Runs the HTK that is on PATH, for the live comparisons of `make test-htk`."""

import re
import shutil
import signal
import subprocess

SECONDS = 300


class HtkError(Exception):
    """One of HTK's tools failed. `number` is its error number, or None if it crashed, hung or is missing."""

    def __init__(self, arguments, what, number=None, printed=""):
        super().__init__(f"HTK's {arguments[0]} {what}; the call was {' '.join(arguments)}")
        self.number = number
        self.printed = printed


def why_not_live():
    """The reason that HTK cannot be run, or None."""
    if not (path := shutil.which("HVite")):
        return "HTK is not on PATH"
    with open(path, "rb") as program:
        return f"{path} is our own link, not HTK" if b"hku htk-links" in program.read(100) else None


def run_htk(arguments, folder):
    """Run a tool in `folder`, and return the finished process."""
    arguments = [str(argument) for argument in arguments]
    try:
        done = subprocess.run(
            arguments, cwd=folder, capture_output=True, text=True, errors="surrogateescape", timeout=SECONDS
        )
    except OSError as error:
        raise HtkError(arguments, f"cannot be run: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise HtkError(arguments, f"did not end in {SECONDS} s") from None
    if done.returncode < 0:
        raise HtkError(arguments, f"crashed ({signal.strsignal(-done.returncode)})")
    if done.returncode:
        printed = (done.stdout + done.stderr).encode("ascii", "backslashreplace").decode()
        numbered = re.search(r"ERROR \[\+?(\d+)\].*", printed)
        what = f"stopped with {numbered[0] if numbered else f'status {done.returncode}'}"
        raise HtkError(arguments, what, numbered and int(numbered[1]), printed)
    return done


def compare_each(seeds, compare):
    """Call `compare(seed)` for every seed. HTK's failures are raised only afterwards, so they hide none of ours."""
    failures = {}
    for seed in seeds:
        try:
            compare(seed)
        except HtkError as error:
            failures[seed] = error
    if failures:
        first = next(iter(failures.values()))
        first.args = (f"{first}; it failed on the seeds {list(failures)}, and agrees with us on the rest",)
        raise first
