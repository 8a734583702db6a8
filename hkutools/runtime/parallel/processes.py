"""Worker processes on this machine, for tasks that hold the GIL too long to gain from threads.

They are not multiprocessing's, whose pools outlive a killed parent and import the user's main script.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from hkutools.errors import HkuError, log
from hkutools.runtime.parallel import remote
from hkutools.runtime.parallel.workers import Workers, available_cores

TASKS_EACH = 16  # fewer would not repay a process's start
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from hkutools.runtime.parallel.processes import serve; serve(*sys.argv[1:3])"
)


def serve(requests: str, replies: str) -> None:
    """Work on the tasks that come through the descriptor `requests`, and stop the moment that it is closed."""
    received: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError), open(int(requests), "rb") as stream:
            while True:
                received.put(pickle.load(stream))
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)
        sys.exit(1)  # unwinding the stack removes a half-written file

    signal.signal(signal.SIGTERM, unwind)
    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError), open(int(replies), "wb") as stream:
        packed_pass = received.get()
        while True:
            pickle.dump(remote.work(packed_pass, received.get()), stream)
            stream.flush()


class _WorkerProcess:
    """A child process. It shares the command's streams and process group, so /dev/stdin and `timeout` reach both."""

    def __init__(self, packed_pass: bytes) -> None:
        self.unsent = [packed_pass]
        (its_input, requests), (replies, its_output) = os.pipe(), os.pipe()
        self.requests, self.replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")
        # It inherits the mask, so Ctrl-C reaches only the command, which then stops it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            os.set_inheritable(its_input, True)
            os.set_inheritable(its_output, True)
            self.process = subprocess.Popen(
                [sys.executable, "-c", _START, str(its_input), str(its_output), *sys.path],
                env=os.environ | dict.fromkeys(remote.THREAD_LIMITS, "1"),
                close_fds=False,
            )
        finally:
            os.close(its_input)
            os.close(its_output)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def ask(self, task: object) -> remote.Reply:
        self.unsent.append(pickle.dumps((("", 0), remote.TaskContext.current(), task)))
        try:
            while self.unsent:
                pickle.dump(self.unsent.pop(0), self.requests)
            self.requests.flush()
            reply: remote.Reply = pickle.loads(pickle.load(self.replies))
        except EOFError, pickle.UnpicklingError, BrokenPipeError:
            killed = self.process.wait() == -signal.SIGKILL
            cause = "was killed, perhaps for want of memory" if killed else "stopped early"
            raise HkuError(f"a worker process {cause}; --jobs 1 does without them") from None
        return reply

    def stop(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self.requests.close()
        self.process.wait()
        self.replies.close()


def _ask(idle: queue.SimpleQueue[_WorkerProcess], task: object) -> remote.Reply:
    worker = idle.get()
    try:
        return worker.ask(task)
    finally:
        idle.put(worker)


@dataclass(frozen=True)
class Processes(Workers):
    """Worker processes in place of threads, unless there are few tasks. A repeated message is shown once."""

    def _results[Shared, Task, Result](
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Iterator[Result]:
        jobs = min(self.jobs or available_cores(), len(tasks) // TASKS_EACH)
        if jobs <= 1 or os.name != "posix":
            yield from super()._results(function, shared, tasks)
            return
        idle: queue.SimpleQueue[_WorkerProcess] = queue.SimpleQueue()
        packed_pass, shown = pickle.dumps((function, shared)), set()
        with contextlib.ExitStack() as stack:
            for _ in range(jobs):
                worker = _WorkerProcess(packed_pass)
                stack.callback(worker.stop)
                idle.put(worker)
            for reply in Workers(jobs).map(_ask, idle, tasks, ""):
                for level, text in reply.messages:
                    # Each worker has its own reader, and each of those gives the same warnings.
                    if text not in shown:
                        shown.add(text)
                        log.log(level, "%s", text)
                if reply.error is not None:
                    raise reply.error
                yield reply.result
