"""The stage of `hku htk-links`: write shell scripts that have the names of HTK's tools and run our commands."""

import os
import shlex
import sys
from pathlib import Path

from hkutools.errors import HkuError
from hkutools.runtime.files import write_bytes

COUNTERPARTS = {
    "HBuild": "lm-net",
    "HCompV": "hmm-init",
    "HCopy": "feat-extract",
    "HDMan": "dict-edit",
    "HDecode": "lm-decode",
    "HERest": "hmm-reest",
    "HHEd": "hmm-edit",
    "HInit": "hmm-bootstrap",
    "HLEd": "label-edit",
    "HLRescore": "lattice-rescore",
    "HLStats": "label-stats",
    "HList": "feat-list",
    "HParse": "net-build",
    "HRest": "hmm-refine",
    "HResults": "score",
    "HSGen": "net-sample",
    "HVite": "decode",
}

_LANGUAGE_TOOLS = "Cluster HLMCopy LAdapt LBuild LFoF LGCopy LGList LGPrep LLink LMerge LNewMap LNorm LPlex LSubset"
# HTK's other tools, and what to do without each.
LACKING = {
    "HDecode.mod": "HDecode writes word lattices",
    "HMMIRest": "mmi-train and mce-train do discriminative training",
    "HQuant": "discrete models are not supported",
    "HSLab": "record and label speech in Praat or Audacity",
    "HSmooth": "discrete and tied-mixture models are not supported",
    **dict.fromkeys(_LANGUAGE_TOOLS.split(), "lm-build makes, prunes and measures n-gram models"),
}

_HEAD = b"#!/bin/sh\n# Made by `hku htk-links`.\n"


def write_links(folder: Path) -> None:
    """Write a link for each of HTK's tools into `folder`. Earlier links are replaced, but no other file is."""
    programs = {tool: _forwarding_script(tool) for tool in COUNTERPARTS} | {
        tool: _refusing_script(tool) for tool in LACKING
    }
    if foreign := [tool for tool in programs if _is_foreign(folder / tool)]:
        problem = (
            f"it holds {', '.join(foreign)}, which htk-links did not make; name a new folder, so that none is lost"
        )
        raise HkuError(problem, folder)
    for tool, program in programs.items():
        write_bytes(folder / tool, _HEAD + os.fsencode(program) + b"\n")
        (folder / tool).chmod(0o755)


def _forwarding_script(tool: str) -> str:
    """A script that runs a tool's counterpart. It names this interpreter, which need not be on PATH."""
    home = str(Path(__file__).resolve().parents[2])
    # With -c, Python would look for modules in the user's working directory first.
    code = (
        f"import sys; sys.path[:] = [*filter(None, sys.path), {home!a}];"
        f" from hkutools.cli.htk_links import run_as; run_as({tool!r})"
    )
    return f'exec {shlex.join([sys.executable, "-c", code])} "$@"'


def _refusing_script(tool: str) -> str:
    message = f"{tool}: ERROR: hkutools has no {tool}; {LACKING[tool]}. To use HTK's own, delete"
    return f'echo {shlex.quote(message)} "$0" >&2\nexit 1'


def _is_foreign(path: Path) -> bool:
    if not os.path.lexists(path):
        return False
    if path.is_symlink() or not path.is_file():
        return True
    with open(path, "rb") as stream:
        return stream.read(len(_HEAD)) != _HEAD
