"""Make Ctrl-C stop a command promptly, even while a compiled kernel runs.

Python acts on a signal only between its own instructions, and waits for every thread before it
exits. So a watcher gives the command a moment to unwind, and then ends the process.
"""

import contextlib
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any

import click

from hkutools.cli.base import error_label

GRACE_SECONDS = 1.0
# These are called from machine code, which does not expect an exception.
_FRAGILE = ("numba", "llvmlite", "namedtuple_", "soundfile", "hkutools.formats.file_slices")


class _Watcher:
    """Raises KeyboardInterrupt where that is safe, and ends the process if it has not ended after a grace period."""

    def __init__(self, program: str) -> None:
        context = click.get_current_context(silent=True)
        self.message = f"{program}: {error_label(context.info_name if context else None)}: interrupted\n"
        self.signalled = self.raised = False

    def handle(self, number: int, frame: FrameType | None) -> None:
        self.signalled = True
        if self.raised or (frame and frame.f_globals.get("__name__", "").startswith(_FRAGILE)):
            return
        self.raised = True
        # A library may swallow the exception, or turn it into another.
        sys.unraisablehook, sys.excepthook = self._swallowed, self._end
        raise KeyboardInterrupt

    def watch(self, signals: int) -> None:
        with open(signals, "rb", buffering=0) as stream:
            while (number := stream.read(1)) != bytes([signal.SIGINT]):
                if not number:
                    return
            deadline = time.monotonic() + GRACE_SECONDS
            while time.monotonic() < deadline:
                time.sleep(0.01)
                if not self.raised:
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
            self._end()

    def _swallowed(self, _: Any) -> None:
        self.raised = False

    def _end(self, *uncaught: Any) -> None:
        if uncaught or not self.raised:
            with contextlib.suppress(OSError):
                os.write(2, self.message.encode())
        _remove_partial_files()
        os._exit(130)


def _remove_partial_files() -> None:
    """Delete the temporary files that `atomic_writer` has open, on systems that list a process's open files."""
    folder = "/proc/self/fd"
    for descriptor in os.listdir(folder) if os.path.isdir(folder) else []:
        with contextlib.suppress(OSError):
            path = os.readlink(os.path.join(folder, descriptor))
            if re.search(rf"\.{os.getpid()}-\d+\.part$", path):
                os.unlink(path)


@contextlib.contextmanager
def prompt_interrupts(program: str) -> Iterator[None]:
    """Handle Ctrl-C promptly within the block, unless SIGINT is ignored or already has another handler."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    watcher, (reading, writing) = _Watcher(program), os.pipe()
    os.set_blocking(writing, False)
    threading.Thread(target=watcher.watch, args=(reading,), daemon=True).start()
    previous = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, watcher.handle)
    try:
        yield
    finally:
        if not watcher.signalled:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            signal.set_wakeup_fd(previous)
            os.close(writing)
