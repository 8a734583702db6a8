"""Helper processes, as feat-extract uses them for a long list."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import dask_cluster as jobs
import pytest
import soundfile
from signals import buzz

from hkutools.data.extraction import FILES_PER_TASK
from hkutools.errors import HkuError
from hkutools.runtime.parallel.processes import TASKS_EACH, Processes

ENOUGH = 2 * TASKS_EACH


def test_helpers_share_long_work_and_are_gone_after_it():
    assert set(Processes(2).map(jobs.process_of, None, range(ENOUGH - 1), "")) == {os.getpid()}
    helpers = set(Processes(2).map(jobs.process_of, None, range(ENOUGH), ""))
    assert len(helpers) == 2
    for pid in helpers:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_messages_come_in_order_and_before_the_error(caplog):
    with pytest.raises(HkuError, match=r"^file:7: bad data$"):
        list(Processes(2).map(jobs.complain, None, range(ENOUGH), ""))
    assert caplog.messages == [f"about task {number}" for number in range(3)]


def test_a_killed_helper_is_one_line():
    results = Processes(2).map(jobs.process_of, None, range(ENOUGH), "")
    os.kill(next(results), signal.SIGKILL)
    with pytest.raises(HkuError, match="a worker process was killed"):
        list(results)


@pytest.mark.parametrize("stop", [lambda pid: os.kill(pid, signal.SIGKILL), lambda pid: os.killpg(pid, signal.SIGTERM)])
def test_helpers_stop_in_mid_task_when_the_command_is_killed(tmp_path, stop):
    program = (
        "import sys, dask_cluster, hkutools.runtime.parallel.processes as module\n"
        "list(module.Processes(2).map(dask_cluster.write_for_ever, sys.argv[1], range(100), ''))"
    )
    line = [sys.executable, "-c", program, tmp_path]
    with subprocess.Popen(line, cwd=jobs.TESTS, stderr=subprocess.PIPE, start_new_session=True) as command:
        jobs.wait_until(lambda: len(os.listdir(tmp_path)) == 2)
        stop(command.pid)
        # The helpers hold stderr open for as long as they live.
        assert command.communicate(timeout=60)[1] == b""
    assert not os.listdir(tmp_path)


def test_helpers_have_the_commands_own_streams(run):
    soundfile.write("a.wav", buzz()[:800], 8000, "PCM_16")
    os.symlink("/dev/stdin", "in.wav")
    Path("cfg").write_text("TARGETKIND = MFCC_0\nTARGETRATE = 100000\n")
    Path("scp").write_text("in.wav /dev/stdout\n" + "".join(f"a.wav out/{n}\n" for n in range(ENOUGH * FILES_PER_TASK)))
    line = [sys.executable, jobs.TESTS.parent / "bin/feat-extract", "-C", "cfg", "-S", "scp", "--jobs", "2"]
    done = subprocess.run(line, input=Path("a.wav").read_bytes(), capture_output=True, timeout=120)
    assert (done.stdout, done.stderr) == (Path("out/0").read_bytes(), b"")


def test_feat_extract_gives_the_same_files_and_messages_as_with_one_job(run):
    soundfile.write("a.wav", buzz()[:800], 8000, "PCM_16")
    Path("numpy.py").write_text("raise SystemExit('the working directory is not for imports')")
    Path("cfg").write_text("TARGETKIND = MFCC_0\nTARGETRATE = 100000\nFRONTEND = PSF\nZMEANSOURCE = T\n")
    Path("scp").write_text("".join(f"{'b' if n == 700 else 'a'}.wav out/{n}\n" for n in range(ENOUGH * FILES_PER_TASK)))
    outcomes = []
    for count in (1, 2):
        outcome = run("feat-extract", "-C", "cfg", "-S", "scp", "--jobs", count, status=1)
        outcomes.append((outcome, {path: path.read_bytes() for path in Path("out").iterdir()}))
        shutil.rmtree("out")
    assert outcomes[0] == outcomes[1] and len(outcomes[0][1]) == ENOUGH * FILES_PER_TASK - 1
    assert outcome.err.count("no effect") == outcome.err.count("b.wav: no such file") == 1
