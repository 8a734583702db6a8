"""Advice on installing an optional dependency, as a shell command that works for this interpreter.

hkutools is not on PyPI, so the command names the extra's own requirements. It is then the same for a checkout, a wheel
and an install from git. `hku recipes install-advice EXTRA` prints the advice, for shell scripts.
"""

import configparser
import importlib.util
import re
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

_CHECKOUT = Path(__file__).resolve().parents[2]


def install_advice(extra: str) -> str:
    """The end of a message about a missing extra: "install the extra 'report' with: COMMAND"."""
    requirements = extra_requirements(extra)
    if not requirements:
        return f"install the extra '{extra}', as the README of hkutools describes"
    if _is_externally_managed() and _checkout_setup() is not None:
        make = shlex.join([sys.executable, "-m", "venv", "hku-env"])
        install = shlex.join(["hku-env/bin/pip", "install", f"{_CHECKOUT}[{extra}]"])
        return f"install the extra '{extra}' in a new environment with: {make} && {install} && . hku-env/bin/activate"
    return f"install the extra '{extra}' with: {pip_install_command(*requirements)}"


def pip_install_command(*arguments: str) -> str:
    """A shell command that runs `pip install ARGUMENTS` for this interpreter, even if its environment has no pip."""
    python = sys.executable
    with_own_pip = shlex.join([python, "-m", "pip", "install", *arguments])
    if importlib.util.find_spec("pip"):
        return with_own_pip
    if shutil.which("uv"):
        return shlex.join(["uv", "pip", "install", "--python", python, *arguments])
    if not importlib.util.find_spec("ensurepip") and (pip := shutil.which("pip3") or shutil.which("pip")):
        return shlex.join([pip, "--python", python, "install", *arguments])
    return f"{shlex.join([python, '-m', 'ensurepip'])} && {with_own_pip}"


def extra_requirements(extra: str) -> list[str]:
    """The requirements of an extra, from the checkout's setup.cfg or else from the installed package's metadata."""
    if (setup := _checkout_setup()) is not None:
        lines = setup.get("options.extras_require", extra, fallback="").splitlines()
        return [line for line in lines if line]

    from importlib import metadata  # slow to import

    try:
        declared = metadata.requires("hkutools") or []
    except metadata.PackageNotFoundError:
        return []
    marker = re.compile(rf"""\s*;\s*extra\s*==\s*["']{re.escape(extra)}["']$""")
    return [marker.sub("", requirement) for requirement in declared if marker.search(requirement)]


def _checkout_setup() -> configparser.ConfigParser | None:
    setup = configparser.ConfigParser()
    setup.read(_CHECKOUT / "setup.cfg", encoding="utf-8")
    return setup if setup.get("metadata", "name", fallback="") == "hkutools" else None


def _is_externally_managed() -> bool:
    """Whether this is a system's own Python, into which pip refuses to install (PEP 668)."""
    return sys.prefix == sys.base_prefix and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
