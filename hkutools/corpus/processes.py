"""Helper processes on this machine, for work that is too much Python to gain from threads.

They are not multiprocessing's, whose pools outlive a killed parent and import the user's main script.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from hkutools.corpus import remote
from hkutools.corpus.parallel import Result, Shard, Shared, Workers, available_cores
from hkutools.errors import HkuError, log

SHARDS_EACH = 16  # fewer would not repay a process's start
_START = "import sys; sys.path[:] = sys.argv[1:]; from hkutools.corpus.processes import serve; serve()"


def serve() -> None:
    """Work on the shards that come on stdin, until it is closed."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding removes a half-written file
    with contextlib.suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
        packed_pass = pickle.load(sys.stdin.buffer)
        while True:
            pickle.dump(remote.work(packed_pass, pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.flush()
    os._exit(0)  # or Python would try a broken pipe again


class _Helper:
    def __init__(self, packed_pass: bytes) -> None:
        self.unsent = [packed_pass]
        # In a session of its own, so that Ctrl-C reaches only the command, which then stops it.
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(remote.THREAD_LIMITS, "1"), start_new_session=True,
        )  # fmt: skip

    def ask(self, shard: object) -> remote.Reply:
        assert self.process.stdin and self.process.stdout
        self.unsent.append(pickle.dumps((("", 0), remote.Surroundings.current(), shard)))
        try:
            while self.unsent:
                pickle.dump(self.unsent.pop(0), self.process.stdin)
            self.process.stdin.flush()
            reply: remote.Reply = pickle.loads(pickle.load(self.process.stdout))
        except (EOFError, pickle.UnpicklingError, BrokenPipeError):
            raise HkuError("a helper process was killed, perhaps for want of memory; try fewer --jobs") from None
        return reply

    def stop(self) -> None:
        self.process.terminate()
        with contextlib.suppress(BrokenPipeError), self.process:
            pass


def _ask(idle: queue.SimpleQueue[_Helper], shard: object) -> remote.Reply:
    helper = idle.get()
    try:
        return helper.ask(shard)
    finally:
        idle.put(helper)


@dataclass(frozen=True)
class Processes(Workers):
    """As `Workers`, which it falls back on for little work. The shards must not use this process's streams."""

    def _results(
        self, function: Callable[[Shared, Shard], Result], shared: Shared, shards: Sequence[Shard]
    ) -> Iterator[Result]:
        jobs = min(self.jobs or available_cores(), len(shards) // SHARDS_EACH)
        if jobs <= 1:
            yield from super()._results(function, shared, shards)
            return
        idle: queue.SimpleQueue[_Helper] = queue.SimpleQueue()
        packed_pass, shown = pickle.dumps((function, shared)), set()
        with contextlib.ExitStack() as stack:
            for _ in range(jobs):
                helper = _Helper(packed_pass)
                stack.callback(helper.stop)
                idle.put(helper)
            for reply in Workers(jobs).map(_ask, idle, shards, ""):
                for level, text in reply.messages:
                    # Each helper has its own reader, and each of those gives the same warnings.
                    if text not in shown:
                        shown.add(text)
                        log.log(level, "%s", text)
                if reply.error is not None:
                    raise reply.error
                yield reply.result
