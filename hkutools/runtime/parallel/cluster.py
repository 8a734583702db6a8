"""Run tasks on the workers of a Dask cluster, in place of this machine's threads."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import logging
import pickle
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from hkutools.errors import HkuError, log
from hkutools.runtime.extras import install_advice
from hkutools.runtime.parallel import remote
from hkutools.runtime.parallel.cache import OWNER
from hkutools.runtime.parallel.connecting import CONNECT_SECONDS, SAME_VERSIONS, connect, version_differences
from hkutools.runtime.parallel.shared_files import SharedFileCheck
from hkutools.runtime.parallel.workers import Workers
from hkutools.version import __version__

FIRST_WORKER_SECONDS = 2.0
REPLACEMENT_SECONDS = 120.0  # how long to wait for a new worker after the last one was lost
PAUSED_SECONDS = 120.0  # how long to wait for a worker to resume after all have paused
_WHY_PAUSED = "which Dask does when a worker nears its memory limit"
_AHEAD = 4  # tasks submitted for each worker thread; their results wait on the workers
_FETCH_BYTES = 32 * 2**20  # results are fetched together up to this size
_passes = itertools.count()


def _make_worker_functions() -> tuple[Callable[..., Any], Callable[..., Any]]:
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


_TASK, _RELEASE = _make_worker_functions()


class _Submitted(NamedTuple):
    """A task that is with the scheduler, and the worker that it was meant for."""

    future: Any
    worker: str | None
    affinity: Hashable


class Connection:
    """One command's connection to a Dask scheduler."""

    def __init__(self, address: str) -> None:
        try:
            import dask
            import distributed  # noqa: F401
        except ImportError:
            raise HkuError(f"--scheduler needs Dask; {install_advice('cluster')}") from None
        self.address = address
        self._threads: dict[str, int] = {}
        self._polled_at = self._working_at = 0.0  # when the workers were last polled, and when one last was running
        self._is_paused = False
        self._shared_files = SharedFileCheck()
        self._homes: dict[Hashable, str] = {}  # the worker that last ran a task of each affinity
        self._shown: set[str] = set()
        # Dask logs tracebacks for faults that it gets over, and the others are reported here.
        for name in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
        self._client, is_mismatched = connect(address)
        self._differences = (version_differences(self._client) or "some packages differ") if is_mismatched else ""
        if self._differences:
            log.warning("%s: %s, so results may differ", address, self._differences)
        log.addFilter(self._note_shown)
        try:
            with self._explained():
                self._working_at = time.monotonic()
                while not self._poll_workers(FIRST_WORKER_SECONDS, every=0):
                    time.sleep(0.1)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Free the workers' memory and leave, without waiting long for a cluster in trouble."""
        log.removeFilter(self._note_shown)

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
        name, context = (OWNER, next(_passes)), remote.TaskContext.current()
        tag, waiting, together = "{}-{}".format(*name), deque(enumerate(tasks)), 1
        submitted: deque[_Submitted] = deque()
        with self._explained():
            # A task and not scattered data, so that the scheduler can make it again if its worker dies.
            model = self._client.submit(bytes, _packed((function, shared)), key=f"hku-model-{tag}")
            self._working_at = time.monotonic()
        try:
            while waiting or submitted:
                with self._explained():
                    threads = self._poll_workers(REPLACEMENT_SECONDS)
                    load = Counter(task.worker for task in submitted if not task.future.done())
                    while waiting and len(submitted) < _AHEAD * max(1, sum(threads.values())):
                        index, work = waiting.popleft()
                        affinity = getattr(work, "affinity", None)
                        worker = self._choose(affinity, load)
                        load[worker] += 1
                        future = self._client.submit(
                            _TASK,
                            __version__,
                            model,
                            _packed((name, context, work)),
                            key=f"hku-task-{tag}-{index}",
                            priority=-index,
                            workers=worker and [worker],
                            allow_other_workers=bool(worker),
                        )
                        submitted.append(_Submitted(future, worker, affinity))
                    ready = [submitted.popleft()]
                    while submitted and len(ready) < together and submitted[0].future.done():
                        ready.append(submitted.popleft())
                    answers = self._fetch([task.future for task in ready])
                together = _FETCH_BYTES // (1 + max(len(answer[2]) for answer in answers))
                for task, answer in zip(ready, answers, strict=True):
                    yield self._unpack_reply(task.affinity, *answer)
        finally:
            submitted.clear()  # Dask drops a task once its future is gone

    def _choose(self, affinity: Hashable, load: Counter[str | None]) -> str | None:
        """The worker that has the task's features, or the least busy. Dask would favour the one with the model."""
        if not self._threads:
            return None
        idlest = min(self._threads, key=lambda worker: load[worker] / self._threads[worker])
        home = self._homes.get(affinity)
        return home if home in self._threads and load[home] < _AHEAD * self._threads[home] else idlest

    def _fetch(self, futures: list[Any]) -> list[tuple[str, str, bytes]]:
        """Gather results, polling meanwhile, as Dask alone would wait for ever on workers that are gone or paused."""

        async def gather() -> Any:
            return await self._client.gather(futures, asynchronous=True)

        fetching = asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([fetching], timeout=1).done:
                self._poll_workers(REPLACEMENT_SECONDS)
            answers: list[tuple[str, str, bytes]] = fetching.result()
            return answers
        finally:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                fetching.cancel()

    def _poll_workers(self, patience: float, every: float = 1.0) -> dict[str, int]:
        """The thread count of each running worker, refreshed at most once in `every` seconds.

        It is an error if none has run for `patience` seconds.
        """
        now = time.monotonic()
        if now - self._polled_at < every:
            return self._threads
        if self._client.status != "running":
            raise ConnectionError
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
        had_workers, was_paused = bool(self._threads), self._is_paused
        self._threads = {address: worker["nthreads"] for address, worker in workers.items() if address not in paused}
        self._polled_at, self._is_paused = now, bool(paused) and not self._threads
        all_paused = f"all {len(paused)} workers are paused" if len(paused) > 1 else "the only worker is paused"
        if self._threads:
            self._working_at = now
        elif self._is_paused and not was_paused:
            self._working_at = now
            log.warning("%s: %s, %s; waiting %g s", self.address, all_paused, _WHY_PAUSED, PAUSED_SECONDS)
        elif self._is_paused:
            if now - self._working_at > PAUSED_SECONDS:
                remedy = "restart them with a higher --memory-limit, or lower --cache"
                raise HkuError(f"{all_paused}, {_WHY_PAUSED}; {remedy}", self.address)
        elif had_workers or was_paused:
            self._working_at = now
            log.warning("%s: the last worker has gone; waiting %g s for another", self.address, patience)
        elif now - self._working_at > patience:
            raise HkuError(
                f"the scheduler has no workers; start some with `dask worker {self.address}`,"
                " or wait until their jobs have left the queue",
                self.address,
            )
        return self._threads

    def _unpack_reply(self, affinity: Hashable, worker: str, fault: str, packed: bytes) -> Any:
        """Log a task's messages, and return its result or raise its error."""
        if fault:
            raise HkuError(
                f"the worker {worker} {fault}, but this command is hkutools {__version__}; restart the workers from"
                f" this command's environment, {sys.prefix}, or from one with the same hkutools and its extra 'cluster'"
            )
        if affinity is not None:
            self._homes[affinity] = worker
        reply: remote.Reply = pickle.loads(packed)
        self._shared_files.check(worker, reply.files)
        for level, text in reply.messages:
            # Each worker makes its own readers for each pass, and each of them repeats the same warnings.
            if text not in self._shown:
                log.log(level, "%s", text)
        if reply.error is not None:
            raise reply.error
        return reply.result

    def _note_shown(self, record: logging.LogRecord) -> bool:
        if record.levelno > logging.DEBUG:
            self._shown.add(record.getMessage())
        return True

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn Dask's exceptions in the block into messages that name the cause."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            problem = "one task has killed every worker that tried it; give them more memory, or lower --cache"
            raise HkuError(problem, self.address) from None
        except (Exception, asyncio.CancelledError) as error:
            lost = isinstance(error, OSError | concurrent.futures.CancelledError | asyncio.CancelledError)
            if isinstance(error, HkuError):
                raise
            if self._differences:
                problem = f"the cluster failed ({type(error).__name__}), probably because {self._differences}"
                raise HkuError(f"{problem}; {SAME_VERSIONS}", self.address) from None
            if not lost and self._client.status == "running":
                raise
            problem = "the scheduler has gone or was restarted; see its log, and run the command again"
            raise HkuError(problem, self.address) from None


def _packed(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


@dataclass(frozen=True)
class Cluster(Workers):
    """Workers on a Dask cluster. A task with an `affinity` goes to the worker that last ran one with the same."""

    connection: Connection = field(kw_only=True)
    remote: ClassVar[bool] = True

    def _results[Shared, Task, Result](
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Iterator[Result]:
        return self.connection.results(function, shared, tasks)
