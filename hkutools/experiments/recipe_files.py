"""The recipes that ship with the package."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from hkutools.errors import HkuError


def copy_recipes(target: Path) -> None:
    package = Path(__file__).resolve().parent.parent
    # A wheel carries them inside the package, and a checkout beside it.
    source = package / "recipes" if (package / "recipes").is_dir() else package.parent / "recipes"
    try:
        if target.exists() and any(target.iterdir()):
            raise HkuError("this folder is not empty; name a new one, so that no edits are lost", target)
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as partial:
            copy = Path(shutil.copytree(source, Path(partial, "new"), ignore=shutil.ignore_patterns("__pycache__")))
            for path in [copy, *copy.rglob("*")]:
                path.chmod(0o755 if path.is_dir() or path.read_bytes().startswith(b"#!") else 0o644)
            os.replace(copy, target)
    except OSError as error:
        raise HkuError(f"cannot copy the recipes here: {error.strerror or error}", target) from None
