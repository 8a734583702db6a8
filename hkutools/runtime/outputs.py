"""Checks that let a command stop before its work if its results could not be saved. They write nothing."""

import os
from collections.abc import Iterable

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
    if "\0" in path:
        raise HkuError(f"{path!r} cannot be a file name")
    if not is_stream(path):
        _check_folder(os.path.dirname(os.path.realpath(path)), path)


def check_some_output_file(paths: Iterable[str]) -> None:
    """Stop if none of these files could be written. This is for a command that goes on past one that fails."""
    first_error = None
    for path in paths:
        try:
            return check_output_file(path)
        except HkuError as error:
            first_error = first_error or error
    if first_error:
        raise first_error


def _check_folder(folder: str, output: str) -> None:
    if "\0" in folder:
        raise HkuError(f"{folder!r} cannot be a folder's name")
    existing = os.path.realpath(folder)
    while not os.path.exists(existing):
        existing = os.path.dirname(existing)
    if not os.path.isdir(existing):
        raise HkuError(f"cannot write it: {existing} is not a folder; name another place", output)
    if not os.access(existing, os.W_OK | os.X_OK):
        raise HkuError(f"cannot write it: there is no permission to write in {existing}; name another place", output)
