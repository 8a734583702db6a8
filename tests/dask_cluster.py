"""A real `dask scheduler` and its workers on loopback, and functions for them to run."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from hkutools.errors import HkuError, log
from hkutools.runtime.files import atomic_writer

TESTS = Path(__file__).parent
# The HTTP server for health checks starts even without a dashboard.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


class LoopbackCluster:
    """Its processes run in a folder of their own, and are told to use several BLAS threads."""

    def __init__(self, folder):
        self.folder, self.processes, self.workers, self.client = folder, [], [], None

    def __enter__(self):
        from distributed import Client

        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        try:
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
            self.address = json.loads(file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self.client:
            self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()

    def _start(self, *arguments, path=TESTS.parent):
        threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "2")
        environment = os.environ | threads | {"PYTHONPATH": f"{path}{os.pathsep}{TESTS}"}
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        with open(self.folder / f"{len(self.processes)}.log", "w") as output:
            self.processes.append(
                subprocess.Popen(command, cwd=self.folder, env=environment, stdout=output, stderr=output)
            )
        return self.processes[-1]

    def staff(self, count, **more):
        """Start workers until there are `count`."""
        options = ["--no-nanny", "--nthreads", "2", "--local-directory", self.folder, "--preload", "numpy"]
        while len(self.workers) < count:
            self.workers.append(self._start("worker", self.address, *options, **more))
        wait_until(lambda: len(self.client.nthreads()) == count)
        return self

    def kill(self, worker):
        worker.kill()
        worker.wait()
        self.workers.remove(worker)


class Counted:
    """Leaves a line in a file whenever it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.path, "a") as stream:
            print(os.getpid(), file=stream)


def process_of(_, task):
    time.sleep(0.02)
    return os.getpid()


def leave_mark(folder, task):
    Path(folder, str(task)).touch()
    return task


def write_for_ever(folder, task):
    with atomic_writer(Path(folder, str(task))):
        time.sleep(300)


def complain(_, task):
    log.warning("about task %d", task)
    if task == 2:
        raise HkuError("bad data", "file", 7)


def blas_threads(_, task):
    from threadpoolctl import threadpool_info

    return {pool["num_threads"] for pool in threadpool_info()}, np.zeros(3)


def folder_meanwhile(_, task):
    before = os.getcwd()
    time.sleep(0.03)
    return {before, os.getcwd()}


def labelled_now(_, batch):
    fresh = "label" not in batch.memo
    return fresh, batch.memo.setdefault("label", float(batch.frames.sum()))
