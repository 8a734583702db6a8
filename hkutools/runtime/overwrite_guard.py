"""Keeps a command's outputs from replacing its own inputs, or any recording.

While a command runs, every file that it reads is registered, and every write to a file that exists is checked against
that register. Files are compared by device and inode, so links and other spellings of a path make no difference. A
write to a new file costs nothing: the inputs are looked up on disk only once there is a file to compare them with.

Some files may be updated in place, as HTK's tools do. Such an input is registered with its `Content`, and the writer
of that content calls `allow_update`.
"""

import contextlib
import os
import stat
import threading
import zlib
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from hkutools.errors import HkuError, UsageError
from hkutools.runtime import recordings

# The kinds of file that may be updated in place. A "mapping" is a trained feature mapping (--mapping), and a "kernel"
# is a model for kernel rescoring (--kernel).
type Content = Literal["models", "model list", "trees", "transforms", "mapping", "kernel"]
type _FileId = tuple[int, int]


class _NamedOutput(NamedTuple):
    name: str  # what messages call the output, such as its flag
    content: Content | None


class OverwriteGuard:
    """The inputs of the running command, and the outputs that it was asked for."""

    def __init__(self) -> None:
        self.inputs: dict[str, Content | None] = {}
        self.replaceable: set[str] = set()  # paths that are updated in place, or that this command has written
        # Inputs with these endings may be replaced, as when label-edit rewrites the .lab files that it reads.
        self.updated_suffixes: tuple[str, ...] = ()
        self._named_outputs: dict[_FileId, _NamedOutput] = {}
        self._inputs_by_id: dict[_FileId, list[str]] = {}
        self._unindexed: list[str] = []
        self._lock = threading.Lock()

    def add_output(self, name: str, path: str, content: Content | None = None) -> None:
        """Announce an output before any input, so that a clash stops the command as soon as that input is met."""
        if file_id := _file_id(path):
            self._named_outputs[file_id] = _NamedOutput(name, content)

    def add_input(self, path: str, content: Content | None = None) -> None:
        """Register a file that the command reads."""
        if path in self.replaceable:
            return
        if path not in self.inputs:
            self._unindexed.append(path)
        content = self.inputs[path] = content or self.inputs.get(path)
        if self._named_outputs and (file_id := _file_id(path)) in self._named_outputs:
            output = self._named_outputs[file_id]
            if content is None or content != output.content:
                raise UsageError(f"{output.name} would overwrite the input {path}; name another file")

    def inputs_at(self, path: str) -> list[str]:
        """The registered inputs that are the same file as `path`."""
        if not (file_id := _file_id(path)):
            return []
        with self._lock:
            while self._unindexed:
                if input_id := _file_id(name := self._unindexed.pop()):
                    self._inputs_by_id.setdefault(input_id, []).append(name)
        # The inode of an input that has been replaced may have gone to another file since.
        return [name for name in self._inputs_by_id.get(file_id, ()) if _file_id(name) == file_id]

    def check(self, path: str) -> None:
        """Refuse to replace or delete `path` if it is an input that is not updated in place."""
        if path in self.replaceable or not (names := self.inputs_at(path)):
            return
        file_id = _file_id(path)
        output = self._named_outputs.get(file_id) if file_id else None
        if output and output.content and any(self.inputs[name] == output.content for name in names):
            return
        if not all(name.endswith(self.updated_suffixes) for name in names):
            other_name = "" if path in names else f" (as {names[0]})"
            raise HkuError(f"an output would overwrite this input{other_name}; send the output elsewhere", path)


_guard: OverwriteGuard | None = None


@contextlib.contextmanager
def guarding_inputs() -> Iterator[OverwriteGuard]:
    """Protect the files that are read inside the block, by any thread of this process, from writes inside it."""
    global _guard
    outer, _guard = _guard, OverwriteGuard()
    try:
        yield _guard
    finally:
        _guard = outer


def register_input(path: str | os.PathLike[str], content: Content | None = None) -> None:
    """Protect a file that the running command reads. `runtime.files.read_bytes` does this for its callers."""
    if _guard:
        _guard.add_input(os.fspath(path), content)


def register_inputs(paths: Iterable[str | os.PathLike[str]]) -> None:
    """Protect files that the running command will read later, or in other processes."""
    if _guard:
        for path in paths:
            _guard.add_input(os.fspath(path))


def register_written(path: str) -> None:
    """Note a file that the running command has written, which it may therefore read and write again."""
    if _guard:
        _guard.replaceable.add(path)


def allow_update(path: str, content: Content) -> None:
    """Let `path` be replaced by new `content`, if that is what the running command read from it."""
    if _guard and any(_guard.inputs[name] == content for name in _guard.inputs_at(path)):
        _guard.replaceable.add(path)


def check_not_input(path: str | os.PathLike[str]) -> None:
    """Refuse to replace or delete a file that the running command reads."""
    if _guard:
        _guard.check(os.fspath(path))


def check_not_recording(path: str, new_head: bytes = b"", new_size: int = 0) -> None:
    """Refuse to replace the regular file `path`, if it is a recording, by anything but audio in the same format.

    `new_head` is the first bytes of the new contents, and `new_size` their whole length. They identify the new format.
    """
    old = recordings.recording_format(path, *recordings.file_head(path))
    if old is None or old == recordings.recording_format(path, new_head, new_size):
        return
    # A user who forgets TARGETKIND gets a waveform under a feature file's name, as with HCopy. When the command is run
    # again with TARGETKIND set, its features must be allowed to replace that waveform.
    misnamed = old == recordings.HTK_WAVEFORM and not recordings.has_audio_extension(path)
    if not (misnamed and recordings.is_feature_file(new_head, new_size)):
        raise HkuError("an output would overwrite this recording; send the output elsewhere, or delete it first", path)


def check_conversions(conversions: Iterable[tuple[Iterable[str], str]]) -> None:
    """Check a list of (sources, target) that is worked through in order, perhaps by other processes.

    As with HCopy, a feature file may be converted in place, and a target may be the source of a later conversion. No
    target may replace a recording that is one of the sources, or any other input.
    """
    if not _guard:
        return
    sources_so_far = OverwriteGuard()
    made: set[str] = set()
    for sources, target in conversions:
        for source in sources:
            if source not in made:
                sources_so_far.add_input(source)
        if sources_so_far.inputs_at(target) and not _holds_features(target):
            raise HkuError("an output would overwrite this recording, which is an input; name another target", target)
        _guard.check(target)
        made.add(target)
    register_inputs(source for source in sources_so_far.inputs if source not in made)
    # Only targets that are also sources are cleared for good. The rest are checked again when they are written,
    # because the front end may by then have read more inputs, such as its own parameter files.
    _guard.replaceable.update(filter(sources_so_far.inputs_at, made))


def _holds_features(path: str) -> bool:
    if recordings.is_feature_file(*recordings.file_head(path)):
        return True

    import gzip  # late, as every command imports this module

    with contextlib.suppress(OSError, EOFError, zlib.error), gzip.open(path) as stream:
        return recordings.is_feature_file(stream.read(recordings.HEAD_BYTES), stream.seek(0, os.SEEK_END))
    return False


def _file_id(path: str) -> _FileId | None:
    """The device and inode of a regular file, or None for anything else."""
    try:
        status = os.stat(path)
    except OSError, ValueError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) and status.st_ino else None
