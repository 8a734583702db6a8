"""The workers of a Dask cluster, in place of this machine's threads."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import logging
import pickle
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from hkutools.errors import HkuError, log
from hkutools.runtime.extras import install_advice
from hkutools.runtime.parallel import remote
from hkutools.runtime.parallel.cache import OWNER
from hkutools.runtime.parallel.workers import Workers
from hkutools.version import __version__

CONNECT_SECONDS = 5.0  # for the scheduler to answer
FIRST_WORKER_SECONDS = 2.0
REPLACEMENT_SECONDS = 120.0  # for a new worker to appear after the last one was lost
_AHEAD = 4  # tasks given out for each worker thread; their results wait on the workers
_FETCH_BYTES = 32 * 2**20  # results are fetched together up to this size
_passes = itertools.count()


def _by_value() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The functions that Dask runs. Nested ones are sent as code, so they also run where hkutools is missing."""

    def task(version: str, packed_pass: bytes, packed_task: bytes) -> tuple[str, str, bytes]:
        from distributed import get_worker

        address = get_worker().address
        try:
            from hkutools.version import __version__ as own

            if own != version:
                return address, f"has hkutools {own}", b""
            from hkutools.runtime.parallel.remote import work

            return address, "", work(packed_pass, packed_task)
        except ImportError as error:
            return address, f"lacks some code ({error})", b""

    def release(owner: str) -> None:
        from hkutools.runtime.parallel.remote import release

        release(owner)

    return task, release


_TASK, _RELEASE = _by_value()


class _Given(NamedTuple):
    future: Any
    worker: str | None
    affinity: Hashable


def _connect(address: str) -> Any:
    """In a thread, since Dask's own limit does not cover a port that accepts and then stays silent."""
    from distributed import Client

    clients = []

    def attempt() -> None:
        with contextlib.suppress(Exception):  # whatever else listens there can provoke any error
            clients.append(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(2 * CONNECT_SECONDS)
    if not clients:
        raise HkuError("no Dask scheduler answers; check the address that `dask scheduler` printed", address)
    return clients[0]


class Connection:
    """One command's link to a scheduler."""

    def __init__(self, address: str) -> None:
        try:
            import dask
            import distributed  # noqa: F401
        except ImportError:
            raise HkuError(f"--scheduler needs Dask; {install_advice('cluster')}") from None
        self.address = address
        self._threads: dict[str, int] = {}
        self._counted = self._staffed = 0.0  # when the workers were last counted, and when there last were any
        self._homes: dict[Hashable, str] = {}
        self._shown: set[str] = set()
        # Dask logs tracebacks for faults that it gets over, and the others are reported here.
        for name in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
        with warnings.catch_warnings(record=True) as caught:
            self._client = _connect(address)
        if any(warning.category.__name__ == "VersionMismatchWarning" for warning in caught):
            log.warning("%s: the cluster's Python packages are not the versions here, so results may differ", address)
        log.addFilter(self._remember)
        try:
            with self._explained():
                self._staffed = time.monotonic()
                while not self._count_workers(FIRST_WORKER_SECONDS, every=0):
                    time.sleep(0.1)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Free the workers' memory and leave, without waiting long for a cluster in trouble."""
        log.removeFilter(self._remember)

        def leave() -> None:
            with contextlib.suppress(Exception):
                self._client.run(_RELEASE, OWNER, on_error="ignore")
            with contextlib.suppress(Exception):
                self._client.close()

        thread = threading.Thread(target=leave, daemon=True)
        thread.start()
        thread.join(CONNECT_SECONDS)

    def results[Shared, Task, Result](
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Iterator[Result]:
        """Yield `function(shared, task)` for each task, in order. `shared` travels to each worker once."""
        name, surroundings = (OWNER, next(_passes)), remote.Surroundings.current()
        tag, waiting, together = "{}-{}".format(*name), deque(enumerate(tasks)), 1
        given: deque[_Given] = deque()
        with self._explained():
            # A task and not scattered data, so that the scheduler can make it again if its worker dies.
            model = self._client.submit(bytes, _packed((function, shared)), key=f"hku-model-{tag}")
            self._staffed = time.monotonic()
        try:
            while waiting or given:
                with self._explained():
                    threads = self._count_workers(REPLACEMENT_SECONDS)
                    load = Counter(task.worker for task in given if not task.future.done())
                    while waiting and len(given) < _AHEAD * max(1, sum(threads.values())):
                        index, work = waiting.popleft()
                        affinity = getattr(work, "affinity", None)
                        worker = self._choose(affinity, load)
                        load[worker] += 1
                        future = self._client.submit(
                            _TASK,
                            __version__,
                            model,
                            _packed((name, surroundings, work)),
                            key=f"hku-task-{tag}-{index}",
                            priority=-index,
                            workers=worker and [worker],
                            allow_other_workers=bool(worker),
                        )
                        given.append(_Given(future, worker, affinity))
                    ready = [given.popleft()]
                    while given and len(ready) < together and given[0].future.done():
                        ready.append(given.popleft())
                    answers = self._fetch([task.future for task in ready])
                together = _FETCH_BYTES // (1 + max(len(answer[2]) for answer in answers))
                for task, answer in zip(ready, answers, strict=True):
                    yield self._opened(task.affinity, *answer)
        finally:
            given.clear()  # Dask drops a task once its future is gone

    def _choose(self, affinity: Hashable, load: Counter[str | None]) -> str | None:
        """The worker that has the task's features, or the least busy. Dask would favour the one with the model."""
        if not self._threads:
            return None
        idlest = min(self._threads, key=lambda worker: load[worker] / self._threads[worker])
        home = self._homes.get(affinity)
        return home if home in self._threads and load[home] < _AHEAD * self._threads[home] else idlest

    def _fetch(self, futures: list[Any]) -> list[tuple[str, str, bytes]]:
        """Dask alone would wait for ever on a cluster that has lost its workers."""

        async def gather() -> Any:
            return await self._client.gather(futures, asynchronous=True)

        fetching = asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([fetching], timeout=1).done:
                self._count_workers(REPLACEMENT_SECONDS)
            answers: list[tuple[str, str, bytes]] = fetching.result()
            return answers
        finally:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                fetching.cancel()

    def _count_workers(self, patience: float, every: float = 1.0) -> dict[str, int]:
        """Each worker's threads, asked for at most `every` so many seconds."""
        now = time.monotonic()
        if now - self._counted >= every:
            if self._client.status != "running":
                raise ConnectionError
            before, self._threads, self._counted = self._threads, self._client.nthreads(), now
            if self._threads:
                self._staffed = now
            elif before:
                self._staffed = now
                log.warning("%s: the last worker has gone; waiting %g s for another", self.address, patience)
            elif now - self._staffed > patience:
                raise HkuError(
                    f"the scheduler has no workers; start some with `dask worker {self.address}`,"
                    " or wait until their jobs have left the queue",
                    self.address,
                )
        return self._threads

    def _opened(self, affinity: Hashable, worker: str, fault: str, packed: bytes) -> Any:
        if fault:
            raise HkuError(
                f"the worker {worker} {fault}, but this command is hkutools {__version__}; restart the workers from"
                f" the same environment, or after running there: pip install 'hkutools[cluster]=={__version__}'"
            )
        if affinity is not None:
            self._homes[affinity] = worker
        reply: remote.Reply = pickle.loads(packed)
        for level, text in reply.messages:
            # Each worker makes its own readers for each pass, and each of them repeats the same warnings.
            if text not in self._shown:
                log.log(level, "%s", text)
        if reply.error is not None:
            raise reply.error
        return reply.result

    def _remember(self, record: logging.LogRecord) -> bool:
        if record.levelno > logging.DEBUG:
            self._shown.add(record.getMessage())
        return True

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            problem = "one task has killed every worker that tried it; give them more memory, or lower --cache"
            raise HkuError(problem, self.address) from None
        except (Exception, asyncio.CancelledError) as error:
            lost = isinstance(error, OSError | concurrent.futures.CancelledError | asyncio.CancelledError)
            if isinstance(error, HkuError) or (not lost and self._client.status == "running"):
                raise
            problem = "the scheduler has gone or was restarted; see its log, and run the command again"
            raise HkuError(problem, self.address) from None


def _packed(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


@dataclass(frozen=True)
class Cluster(Workers):
    """A task that has an `affinity` goes back to the worker that last had one with the same."""

    connection: Connection = field(kw_only=True)
    remote: ClassVar[bool] = True

    def _results[Shared, Task, Result](
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Iterator[Result]:
        return self.connection.results(function, shared, tasks)
