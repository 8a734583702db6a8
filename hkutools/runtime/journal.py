"""Replaces several files atomically, with a rollback journal.

While the files are being swapped, a hidden folder beside them holds their previous versions (an empty
file for one that is new). Removing the folder completes the step. If it is found later, the step was
interrupted: readers take the previous versions, and the next writer puts them back. Each phase is on the
disk before the next begins, so this holds after a power cut too.
"""

import contextlib
import itertools
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping

from hkutools.errors import HkuError, located, log
from hkutools.runtime.files import is_stream, make_folder, read_bytes, sync_file, sync_folder, write_bytes
from hkutools.runtime.overwrite_guard import Content, check_not_input, check_not_recording, register_input
from hkutools.runtime.recordings import HEAD_BYTES

PREVIOUS = ".hku-previous"
_STAGING = ".hku-staging"

Contents = Iterable[tuple[str, bytes]]  # the names and bytes of a folder's files


def read_consistent(path: str, content: Content | None = None) -> bytes:
    """Read a file as it was after the last save that finished. With its `content`, it may be updated in place."""
    register_input(path, content)
    folder, name = os.path.split(os.path.realpath(path) if os.path.islink(path) else path)
    previous = os.path.join(folder, PREVIOUS, name)
    if not os.path.isfile(previous):
        return read_bytes(path)
    register_input(previous, content)  # it may be a hard link to the file that will be updated
    data = read_bytes(previous)
    if not data:
        raise HkuError("the command that wrote it did not finish; run it again", path)
    log.warning("%s", located("the last command that wrote it did not finish; using the version before that", path))
    return data


def write_together(files: Mapping[str, bytes], streamed: Mapping[str, Contents] | None = None) -> None:
    """Write all the files or none. `streamed` gives more by folder, and holds one at a time in memory."""
    streams = (streamed or {}).items()
    folders: dict[str, list[Contents]] = {
        os.path.realpath(name): [_checked(name, contents)] for name, contents in streams
    }
    for path, data in files.items():
        if is_stream(path) or "\0" in os.fspath(path):
            write_bytes(path, data)
            continue
        _check_replaceable(os.fspath(path), data)
        folder, name = os.path.split(os.path.realpath(path))
        folders.setdefault(folder, []).append([(name, data)])
    if len(files) == 1 and folders and not streamed and not os.path.isdir(os.path.join(folder, PREVIOUS)):
        write_bytes(path, data, durable=True)
        return
    try:
        with contextlib.ExitStack() as stack:
            for folder in sorted(folders):
                stack.enter_context(_workspace(folder))
            # Only now that every folder exists can a file be seen to have the name of one.
            for folder in sorted(folders):
                _stage(folder, itertools.chain(*folders[folder]))
            for folder in folders:
                os.rename(os.path.join(folder, _STAGING, "old"), os.path.join(folder, PREVIOUS))
                sync_folder(folder)
            for folder in folders:
                for name in sorted(os.listdir(os.path.join(folder, _STAGING, "new"))):
                    os.replace(os.path.join(folder, _STAGING, "new", name), os.path.join(folder, name))
                sync_folder(folder)
            for folder in folders:
                os.rename(os.path.join(folder, PREVIOUS), os.path.join(folder, _STAGING, "old"))
                sync_folder(folder)
    except OSError as error:
        raise HkuError(f"cannot write the models there: {error.strerror or error}", folder) from None


def _check_replaceable(path: str, data: bytes) -> None:
    if os.path.isfile(path):
        check_not_input(path)
        check_not_recording(path, data[:HEAD_BYTES], len(data))


def _checked(folder: str, contents: Contents) -> Contents:
    for name, data in contents:
        _check_replaceable(os.path.join(folder, name), data)
        yield name, data


@contextlib.contextmanager
def _workspace(folder: str) -> Iterator[None]:
    """Lock a folder against other writers, and roll back any unfinished step on entry and on exit."""
    make_folder(folder, durable=True)
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            with contextlib.suppress(OSError):  # some network file systems have no locks
                fcntl.flock(handle, fcntl.LOCK_EX)
        _roll_back(folder)
        stack.callback(_roll_back, folder)
        yield


def _stage(folder: str, contents: Contents) -> None:
    """Put the new files, and the versions that they will replace, in a hidden folder."""
    new, old = (os.path.join(folder, _STAGING, part) for part in ("new", "old"))
    os.makedirs(new)
    os.makedirs(old)
    for name, data in contents:
        if os.path.exists(os.path.join(new, name)):
            raise HkuError("two outputs would be saved here; rename one of them", os.path.join(folder, name))
        with open(os.path.join(new, name), "wb") as stream:
            stream.write(data)
            sync_file(stream)
        current, kept = os.path.join(folder, name), os.path.join(old, name)
        if os.path.isdir(current):
            raise HkuError("this is a folder, so a file cannot be saved here; give the file another name", current)
        if not os.path.exists(current):
            open(kept, "wb").close()
        else:
            try:
                os.link(current, kept)
            except OSError:
                with open(current, "rb") as source, open(kept, "wb") as stream:
                    shutil.copyfileobj(source, stream)
                    sync_file(stream)
    sync_folder(old)


def _roll_back(folder: str) -> None:
    """Undo a step that was interrupted, if there was one."""
    previous = os.path.join(folder, PREVIOUS)
    if os.path.isdir(previous):
        for name in os.listdir(previous):
            kept, current = os.path.join(previous, name), os.path.join(folder, name)
            if os.path.getsize(kept):
                os.replace(kept, current)
            elif os.path.isfile(current):
                os.unlink(current)
        sync_folder(folder)
        shutil.rmtree(previous)
    shutil.rmtree(os.path.join(folder, _STAGING), ignore_errors=True)
