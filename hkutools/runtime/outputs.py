"""Checks that let a long stage stop at its start, if its results could not be saved at its end. They write nothing."""

import os

from hkutools.errors import HkuError
from hkutools.runtime.files import is_stream


def check_output_folder(folder: str | None) -> None:
    """Stop unless files could be written in this folder, once it is made. None asks for no output."""
    if folder is not None:
        _check_folder(folder, folder)


def check_output_file(path: str | None) -> None:
    """Stop unless this file could be written. None asks for no output."""
    if path is None:
        return
    if os.path.isdir(path) or path.endswith(os.sep):
        raise HkuError("cannot write it: this is a folder; name a file", path)
    if not is_stream(path):
        _check_folder(os.path.dirname(os.path.realpath(path)), path)


def _check_folder(folder: str, output: str) -> None:
    existing = os.path.realpath(folder)
    while not os.path.exists(existing):
        existing = os.path.dirname(existing)
    if not os.path.isdir(existing):
        raise HkuError(f"cannot write it: {existing} is not a folder; name another place", output)
    if not os.access(existing, os.W_OK | os.X_OK):
        raise HkuError(f"cannot write it: there is no permission to write in {existing}; name another place", output)
