"""Hold off Python's garbage collector while a large set is built."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def many_objects() -> Iterator[None]:
    """For making many small objects with no cycles. The collector would visit them all again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This counts them as old, which spares them the collection that would otherwise follow at once.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
