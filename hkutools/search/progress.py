"""The progress bar and the hint about beams for the search of a long utterance."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator

from hkutools.arrays import Ints
from hkutools.errors import log

LONG_FRAMES = 6000  # a minute, at the usual rate
_COSTLY_VISITS = 20_000_000  # the product of states and frames from which a search with no beam is slow
_TICK_SECONDS = 0.2


def hint_at_beam(n_frames: int, n_states: int) -> None:
    """Warn, once, that a search with no beam is slow, if it has this many frames and states."""
    if n_frames >= LONG_FRAMES and n_frames * n_states >= _COSTLY_VISITS:
        _hint()


@functools.cache
def _hint() -> None:
    log.warning("a long utterance with no beam tries every state on every frame; -t 250 250 2000 is much quicker")


def progress_bar(counter: Ints, longest: int, total: int) -> contextlib.AbstractContextManager[None]:
    """A context in which a terminal shows a kernel's `counter` (1,) rising to `total`, if `longest` is many frames."""
    return _watched(counter, total) if longest >= LONG_FRAMES and sys.stderr.isatty() else contextlib.nullcontext()


@contextlib.contextmanager
def _watched(counter: Ints, total: int) -> Iterator[None]:
    finished = threading.Event()
    watcher = threading.Thread(target=_show, args=(counter, total, finished), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()


def _show(counter: Ints, total: int, finished: threading.Event) -> None:
    # A kernel does not return to Python until it is done, so another thread has to draw.
    if finished.wait(_TICK_SECONDS):
        return
    from tqdm import tqdm

    with tqdm(desc="long utterance", total=total, unit="frame", unit_scale=True, leave=False) as bar:
        while not finished.wait(_TICK_SECONDS):
            bar.n = min(int(counter[0]), total)  # a retry with a wider beam sets it back
            bar.refresh()
