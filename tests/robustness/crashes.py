"""Runs that are cut short at a chosen point, each in a forked copy of this process."""

import errno
import itertools
import os
import resource
import signal
import sys
import traceback
import warnings

from robustness.workbench import Outcome, attempt

_CHANGES = {"os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.link"}


def forked(line, prepare=lambda: None):
    """The status is negative after a signal."""
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if not child:
        status = 99
        try:
            sys.dont_write_bytecode = True
            prepare()
            status, _, err = attempt(line)
            os.write(writing, err.encode())
        except BaseException:
            os.write(writing, traceback.format_exc().encode())
        finally:
            os._exit(status)
    os.close(writing)
    with open(reading) as stream:
        err = stream.read()
    return Outcome(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), "", err)


def _at_change(number, act):
    count = itertools.count()

    def watch(event, arguments):
        changes = event in _CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if changes and next(count) == number:
            act()

    sys.addaudithook(watch)


def kill_at_change(number):
    """SIGKILL just before the command's change to the file system with this number."""
    _at_change(number, lambda: os.kill(os.getpid(), signal.SIGKILL))


def fail_at_change(number):
    """That change finds no room, as when a disk has no inodes left."""

    def refuse():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    _at_change(number, refuse)


def fail_at_byte(size):
    """A write beyond this size of file fails."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def kill_at_byte(size):
    """The process dies in the middle of a write."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    fail_at_byte(size)
