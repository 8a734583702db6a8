"""The recipes of each release, as `hku recipes copy` gave them to users."""

import subprocess
import tarfile

from tiny_corpus import ROOT, environment

RELEASED = ROOT / "tests/data/released"


def unpacked(version, folder):
    with tarfile.open(RELEASED / f"recipes-{version}.tar.xz") as archive:
        archive.extractall(folder)
    return folder / "recipes"


def succeed(*command, cwd=None, **settings):
    done = subprocess.run(command, cwd=cwd, env=environment(**settings), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
