"""Map a function over tasks, and hand the results back in order.

Tasks do not depend on the number of workers and callers add results up in order, so the
output has the same bytes however the work was shared out.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import ClassVar

OWN_STREAMS = ("/dev/std", "/dev/fd/", "/proc/self/")  # paths that mean something else in another process


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def split[Task](items: Sequence[Task], size: int) -> list[Sequence[Task]]:
    """Split items into chunks of `size`, of which the last may be shorter."""
    return [items[start : start + size] for start in range(0, len(items), size)]


@dataclass(frozen=True)
class Workers:
    """A pool of threads on this machine. `jobs` defaults to the cores that the process may use."""

    jobs: int | None = None
    remote: ClassVar[bool] = False

    def map[Shared, Task, Result](
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task], title: str
    ) -> Iterator[Result]:
        """Yield `function(shared, task)` for each task, with a bar if stderr is a terminal.

        `function` is defined at module level and leaves `shared` unchanged, and all three can
        be pickled, so that the work may also be sent to other machines.
        """
        results = self._results(function, shared, tasks)
        if title and len(tasks) > 1 and sys.stderr.isatty():
            from tqdm import tqdm

            return iter(tqdm(results, desc=title, total=len(tasks), unit="batch", leave=False, delay=0.5))
        return results

    def _results[Shared, Task, Result](
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Iterator[Result]:
        jobs = min(self.jobs or available_cores(), len(tasks))
        if jobs <= 1:
            yield from (function(shared, task) for task in tasks)
            return
        pool = ThreadPoolExecutor(jobs)
        # A short queue keeps finished results from piling up in memory.
        pending: deque[Future[Result]] = deque()
        try:
            for task in tasks:
                pending.append(pool.submit(function, shared, task))
                if len(pending) > 2 * jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
