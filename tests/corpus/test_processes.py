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

from hkutools.corpus.extract import SHARD_SIZE
from hkutools.corpus.processes import SHARDS_EACH, Processes
from hkutools.errors import HkuError

ENOUGH = 2 * SHARDS_EACH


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
    assert caplog.messages == [f"about shard {shard}" for shard in range(3)]


def test_a_killed_helper_is_one_line():
    results = Processes(2).map(jobs.process_of, None, range(ENOUGH), "")
    os.kill(next(results), signal.SIGKILL)
    with pytest.raises(HkuError, match="a helper process was killed"):
        list(results)


def test_helpers_do_not_outlive_a_killed_command():
    program = (
        "import dask_cluster, hkutools.corpus.processes as module\n"
        "for pid in module.Processes(2).map(dask_cluster.process_of, None, range(10**4), ''): print(pid, flush=True)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program], cwd=jobs.TESTS, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as command:
        assert len({command.stdout.readline() for _ in range(ENOUGH)}) == 2
        command.kill()
        # The helpers hold stderr open for as long as they live.
        assert command.communicate(timeout=60)[1] == b""


def test_feat_extract_gives_the_same_files_and_messages_as_with_one_job(run):
    soundfile.write("a.wav", buzz()[:800], 8000, "PCM_16")
    Path("numpy.py").write_text("raise SystemExit('the working directory is not for imports')")
    Path("cfg").write_text("TARGETKIND = MFCC_0\nTARGETRATE = 100000\nFRONTEND = PSF\nZMEANSOURCE = T\n")
    Path("scp").write_text("".join(f"{'b' if n == 700 else 'a'}.wav out/{n}\n" for n in range(ENOUGH * SHARD_SIZE)))
    outcomes = []
    for count in (1, 2):
        outcome = run("feat-extract", "-C", "cfg", "-S", "scp", "--jobs", count, status=1)
        outcomes.append((outcome, {path: path.read_bytes() for path in Path("out").iterdir()}))
        shutil.rmtree("out")
    assert outcomes[0] == outcomes[1] and len(outcomes[0][1]) == ENOUGH * SHARD_SIZE - 1
    assert outcome.err.count("no effect") == outcome.err.count("b.wav: no such file") == 1
