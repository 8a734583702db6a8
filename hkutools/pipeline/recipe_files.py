"""The recipes that ship with the package, and the version of the code that runs them."""

import hashlib
import os
import shutil
import tempfile
from pathlib import Path

from hkutools.errors import HkuError
from hkutools.runtime.files import read_bytes
from hkutools.version import __version__

_PACKAGE = Path(__file__).resolve().parent.parent


def copy_recipes(target: Path) -> None:
    """Copy the recipes into `target`, which is new or empty."""
    # A wheel carries them inside the package, and a checkout beside it.
    source = _PACKAGE / "recipes" if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent / "recipes"
    try:
        if target.exists() and any(target.iterdir()):
            raise HkuError("this folder is not empty; name a new one, so that no edits are lost", target)
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as partial:
            copy = Path(shutil.copytree(source, Path(partial, "new"), ignore=shutil.ignore_patterns("__pycache__")))
            for path in [copy, *copy.rglob("*")]:
                path.chmod(0o755 if path.is_dir() or path.read_bytes().startswith(b"#!") else 0o644)
            os.replace(copy, target)
    except shutil.Error as errors:
        _, _, cause = errors.args[0][0]  # the cause for the first file that failed
        raise HkuError(f"cannot copy the recipes here: {cause}", target) from None
    except OSError as error:
        raise HkuError(f"cannot copy the recipes here: {error.strerror or error}", target) from None


def code_version() -> str:
    """The release's number and a hash of the package's Python code, which also changes between releases."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        name = path.relative_to(_PACKAGE)
        if name.parts[0] != "recipes":
            digest.update(name.as_posix().encode() + b"\0" + read_bytes(path))
    return f"{__version__} {digest.hexdigest()[:16]}"
