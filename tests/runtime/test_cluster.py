"""--scheduler against a real Dask cluster, and Ctrl-C."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask_cluster as jobs
import numpy as np
import pytest
import soundfile
from dask_cluster import LoopbackCluster, wait_until
from sampled import word_set, write_task

from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.features import read_features
from hkutools.formats.lists.script import parse_source
from hkutools.runtime.parallel import cache, connecting, remote, shared_files
from hkutools.runtime.parallel import cluster as cluster_module
from hkutools.runtime.parallel.cluster import Cluster, Connection

pytestmark = pytest.mark.slow

pytest.importorskip("distributed")

COUNT = 400  # four batches
TRAIN = "-S train.scp -I train.mlf -H models"
MCE = f"mce-train {TRAIN} --mapping map0 -o out/map -M out -w net --epochs 1 --competitors 2 --alpha 0.01"
LINES = {
    "feat-extract": "feat-extract -C mfcc.cfg -S audio.scp",
    "env-cluster": "env-cluster -S train.scp --classes 2 --components 2 -o out/map --assignments out/classes",
    "svm-estimate": f"svm-estimate {TRAIN} --mapping map0 -o out/map --iterations 2 --function exact hmmlist",
    "svm-estimate affine": f"svm-estimate {TRAIN} --mapping map0 -o out/map --iterations 2 --function affine hmmlist",
    "svm-estimate --stereo": "svm-estimate --stereo stereo.scp --mapping map0 -o out/map",
    "svm-apply": "svm-apply --mapping map0 -S apply.scp",
    "hmm-reest": f"hmm-reest {TRAIN} --mapping map0 --iterations 2 -M out -B -s out/stats hmmlist",
    "hmm-reest -p": f"hmm-reest {TRAIN} -p 1 -M out hmmlist",
    "decode": "decode -S train.scp -H models --mapping map0 -w net -i out/mlf dict hmmlist",
    "mce-train --batch": f"{MCE} --batch 128 dict hmmlist",
    "mce-train": f"{MCE} dict hmmlist",
    "sn-train": f"sn-train {TRAIN} -M out --environments 2 --iterations 2 --form full --classes 2 hmmlist",
    "mllr-adapt": f"mllr-adapt {TRAIN} -h *%.fea --form full -K out mllr hmmlist",
}


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with LoopbackCluster(tmp_path_factory.mktemp("dask")) as started:
        yield started


@pytest.fixture
def cluster(two_workers):
    return two_workers.staff(2)


@pytest.fixture
def workers(cluster):
    connection = Connection(cluster.address)
    yield Cluster(connection=connection)
    connection.close()


@pytest.fixture(scope="module")
def written_task(tmp_path_factory):
    """Every path in it is relative."""
    folder, rng = tmp_path_factory.mktemp("task"), np.random.default_rng(0)
    write_task(folder, rng, word_set(rng, spread=1.0), COUNT, distort=lambda index, frames: frames + index % 2)
    for name, line in {"train": "u{}.fea", "apply": "u{0}.fea out/{0}.fea", "stereo": "u{0}.fea u{0}.fea"}.items():
        (folder / f"{name}.scp").write_text("".join(line.format(u) + "\n" for u in range(COUNT)))
    for u in range(70):
        soundfile.write(folder / f"{u}.wav", rng.normal(0, 0.1, (8000, 2)), 8000, "PCM_16")
    (folder / "audio.scp").write_text("".join(f"{u}.wav out/{u}.mfc\n" for u in range(70)))
    (folder / "mfcc.cfg").write_text("TARGETKIND = MFCC_0\nTARGETRATE = 100000\n")
    return folder


@pytest.fixture
def task(run, written_task, tmp_path):
    shutil.copytree(written_task, tmp_path, dirs_exist_ok=True, copy_function=os.link)
    run("env-cluster", "-S", "train.scp", "--classes", 2, "--components", 2, "-o", "zero")
    run("svm-estimate", *TRAIN.split(), "--mapping", "zero", "-o", "map0", "hmmlist")


def taken_output():
    files = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    assert files
    shutil.rmtree("out")
    return files


def tasks_done(cluster):
    def count(dask_scheduler):
        prefixes = dask_scheduler.task_prefixes.items()
        return sum(prefix.state_counts["memory"] for name, prefix in prefixes if name.startswith("hku-task"))

    return cluster.client.run_on_scheduler(count)


def start(line, *more):
    """A command as a process of its own, which Ctrl-C reaches even if the tests run in the background."""
    code = "import signal; signal.signal(2, signal.default_int_handler); from hkutools.cli.hku import main; main()"
    command = [sys.executable, "-c", code, *line.split(), *more]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@contextlib.contextmanager
def stalled(line, *more, name="u200.fea"):
    """Run a command until something is in the middle of reading `name`. Any later reader gets the real file."""
    os.rename(name, "real")
    os.mkfifo(name)

    def opened():
        assert process.poll() is None, process.communicate()
        with contextlib.suppress(OSError):
            return os.open(name, os.O_WRONLY | os.O_NONBLOCK)

    with start(line, *more) as process:
        try:
            with open(wait_until(opened), "wb"):
                os.rename(name, "pipe")
                os.rename("real", name)
                yield process
        finally:
            process.kill()


@pytest.mark.parametrize("name", LINES)
def test_the_output_equals_the_local_run(run, task, cluster, monkeypatch, name):
    monkeypatch.setenv("STEREOMODE", "LEFT")
    local = run(*LINES[name].split())
    expected, before = taken_output(), tasks_done(cluster)
    assert run(*LINES[name].split(), "--scheduler", cluster.address) == local
    assert taken_output() == expected
    assert tasks_done(cluster) >= before + 3


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="finds the busy worker through /proc")
def test_a_worker_may_be_killed_during_a_pass(run, task, cluster, tmp_path):
    def is_reading(worker):
        return any(os.path.realpath(fd) == str(tmp_path / "pipe") for fd in Path(f"/proc/{worker.pid}/fd").iterdir())

    local = run(*LINES["hmm-reest"].split())
    expected = taken_output()
    with stalled(LINES["hmm-reest"], "--scheduler", cluster.address) as process:
        cluster.kill(*wait_until(lambda: list(filter(is_reading, cluster.workers))))
        assert process.communicate(timeout=120) == (local.out, local.err)
    assert taken_output() == expected


def test_bad_data_and_warnings_read_as_in_a_local_run(run, task, cluster):
    os.unlink("u300.fea")
    os.unlink("40.wav")
    with open("mfcc.cfg") as old:
        Path("psf.cfg").write_text(old.read() + "FRONTEND = PSF\nZMEANSOURCE = T\n")
    for line, text in [
        (LINES["decode"], "u300.fea: no such file"),
        ("feat-extract -C psf.cfg -S audio.scp", "no effect"),
    ]:
        local = run(*line.split(), status=1)
        assert local.err.count(text) == 1
        assert run(*line.split(), "--scheduler", cluster.address, status=1) == local


def test_messages_come_in_order_and_before_the_error(workers, caplog):
    with pytest.raises(HkuError, match=r"^file:7: bad data$"):
        list(workers.map(jobs.complain, None, range(9), ""))
    assert caplog.messages == [f"about task {number}" for number in range(3)]


def test_each_worker_gets_work_and_the_model_once_a_pass(workers, cluster, tmp_path):
    model, both = jobs.Counted(tmp_path / "log"), [worker.pid for worker in cluster.workers]
    for _ in range(2):
        assert set(workers.map(jobs.process_of, model, range(30), "")) == set(both)
    assert sorted(map(int, model.path.read_text().split())) == sorted(2 * both)


def test_workers_do_not_run_far_ahead_of_the_reader(workers, cluster, tmp_path):
    results = workers.map(jobs.leave_mark, tmp_path, range(60), "")
    assert next(results) == 0
    time.sleep(0.5)
    assert len(os.listdir(tmp_path)) <= 16
    assert list(results) == list(range(1, 60))
    wait_until(lambda: not cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_blas_has_one_thread_and_results_can_be_added_to(workers):
    for threads, array in workers.map(jobs.blas_threads, None, range(8), ""):
        assert threads == {1} and array.flags.writeable


def test_commands_in_other_folders_can_share_a_worker(tmp_path):
    def work(index):
        folder = [tmp_path, tmp_path.parent][index % 2]
        with room.entered(remote.TaskContext(str(folder), "")):
            return jobs.folder_meanwhile(None, index) == {str(folder)}

    room, before = remote._ContextLock(), os.getcwd()
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(8)))
    with pytest.raises(HkuError, match="file system that the workers share"):
        room.entered(remote.TaskContext(str(tmp_path / "absent"), "")).__enter__()
    assert os.getcwd() == before


@pytest.mark.parametrize("megabytes", [0, 1])
def test_memos_last_and_features_are_cached_within_the_budget(task, workers, cluster, megabytes):
    def held():
        from hkutools.runtime.parallel.cache import _hosted

        return sum(cache.used for cache in _hosted.values())

    sources = [parse_source(f"u{u}.fea") for u in range(COUNT)]
    corpus = Corpus(sources, FeatureReader(Config()), workers, cache_megabytes=megabytes)
    first = list(corpus.map(jobs.labelled_now, None, ""))
    assert [fresh for fresh, _ in first] == [True] * 4
    assert list(corpus.map(jobs.labelled_now, None, "")) == [(False, label) for _, label in first]
    size = sum(batch.frames.nbytes for batch in corpus.batches(""))
    assert (sum(cluster.client.run(held).values()) >= size) == bool(megabytes)
    workers.connection.close()
    assert not any(cluster.client.run(held).values())


def test_a_worker_keeps_to_one_budget_whatever_was_left_behind(monkeypatch):
    monkeypatch.setattr(cache, "_hosted", {})
    old, new = (cache._hosted_cache(1, (owner, "corpus")) for owner in ("killed", "running"))
    old.offer(b"a", "a", 600_000)
    for key in (b"b", b"c"):
        new.offer(key, key, 600_000)
    assert (new.get(b"b"), new.get(b"c")) == (b"b", None)
    assert list(cache._hosted.values()) == [new]


def test_work_that_cannot_be_done_twice_stays_on_this_machine(run, task, cluster):
    before, frames = tasks_done(cluster), read_features("u0.fea").data
    outcome = run("feat-extract", "--scheduler", cluster.address, "-s", 100000, "u0.fea", "u0.fea")
    np.testing.assert_array_equal(read_features("u0.fea").data, frames[1:])
    assert "on this machine alone" in outcome.err and tasks_done(cluster) == before
    line = ["--mapping", "map0", "--scheduler", cluster.address, "u0.fea", "/dev/stdout"]
    assert "cannot reach /dev/stdout" in run("svm-apply", *line, status=2).err


def test_an_unreachable_scheduler_is_one_line(run, task, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setattr(connecting, "CONNECT_SECONDS", 0.5)
        (line,) = run(*LINES["decode"].split(), "--scheduler", address, status=1).err.splitlines()
        assert f"{address}: no Dask scheduler answers" in line
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "install 'distributed>=" in run(*LINES["decode"].split(), "--scheduler", address, status=1).err
    for wrong in ("", "127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:70000"):
        assert "is not an address" in run(*LINES["decode"].split(), "--scheduler", wrong, status=2).err


@pytest.mark.slow
def test_a_cluster_that_cannot_work_is_explained(run, task, tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("other")
    (folder / "old/hkutools").mkdir(parents=True)
    (folder / "old/hkutools/__init__.py").touch()
    (folder / "old/hkutools/version.py").write_text("__version__ = '0.0.1'\n")
    monkeypatch.setattr(cluster_module, "REPLACEMENT_SECONDS", 0.5)
    with LoopbackCluster(folder) as other:
        line = [*LINES["hmm-reest"].split(), "--scheduler", other.address]
        assert "the scheduler has no workers" in run(*line, status=1).err
        other.staff(1, path=folder / "old")
        assert "has hkutools 0.0.1, but this command is" in run(*line, status=1).err
        with contextlib.closing(Connection(other.address)) as connection:
            other.kill(other.workers[0])
            with pytest.raises(HkuError, match="the scheduler has no workers"):
                list(connection.results(jobs.process_of, None, range(3)))
            other.client.close()
            other.scheduler.kill()
            with pytest.raises(HkuError, match="the scheduler has gone"):
                list(connection.results(jobs.process_of, None, range(3)))
    assert not os.path.exists("out")


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="gives each process its own folder through /proc")
def test_a_worker_with_another_file_system_is_named(run, task, cluster, tmp_path, monkeypatch):
    def mount(folder):
        os.dup2(os.open(folder, os.O_RDONLY), 900)

    for folder in ("ours", "theirs"):
        os.mkdir(folder)
    os.symlink("/proc/self/fd/900", "local")
    mount("ours")
    cluster.client.run(mount, str(tmp_path / "theirs"))
    monkeypatch.setattr(shared_files, "VISIBLE_SECONDS", 0.3)
    extract = ["feat-extract", "-C", "mfcc.cfg", "--scheduler", cluster.address]
    try:
        shutil.copy("0.wav", "local")
        named = r"the worker tcp://127\.0\.0\.1:\d+ on \S+"
        failure = run(*extract, "local/0.wav", "a.mfc", status=1).err
        assert re.search(rf"local/0\.wav: {named} cannot read this file .* though this machine can", failure)
        failure = run(*extract, "0.wav", "local/a.mfc", status=1).err
        assert re.search(rf"local/a\.mfc: {named} wrote this file, but this machine cannot see it", failure)
        shutil.copy("theirs/a.mfc", "ours")
        os.utime("ours/a.mfc", (0, 0))
        assert "sees another file here" in run(*extract, "0.wav", "local/a.mfc", status=1).err
    finally:
        os.close(900)


def test_paused_workers_are_reported(workers, cluster, monkeypatch, caplog):
    def set_status(status, dask_worker):
        from distributed import Status

        dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume by itself
        dask_worker.status = Status[status]

    def statuses():
        return sorted(worker["status"] for worker in cluster.client.scheduler_info(n_workers=-1)["workers"].values())

    monkeypatch.setattr(cluster_module, "PAUSED_SECONDS", 0.5)
    try:
        cluster.client.run(set_status, "paused")
        wait_until(lambda: statuses() == ["paused", "paused"])
        with pytest.raises(HkuError, match=r"all 2 workers are paused.*--memory-limit"):
            list(workers.map(jobs.process_of, None, range(3), ""))
        assert "all 2 workers are paused" in caplog.text
        cluster.client.run(set_status, "running", workers=list(cluster.client.nthreads())[:1])
        wait_until(lambda: statuses() == ["paused", "running"])
        time.sleep(1)
        assert len(set(workers.map(jobs.process_of, None, range(9), ""))) == 1
    finally:
        cluster.client.run(set_status, "running")


@pytest.mark.parametrize("attached", [False, True])
def test_ctrl_c_does_not_wait_for_work_that_never_ends(task, request, attached):
    more = ["--scheduler", request.getfixturevalue("cluster").address] if attached else ["--jobs", "2"]
    with stalled(LINES["decode"], *more) as process:
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "decode: error: interrupted\n"
        assert process.returncode == 130
    assert not list(Path().glob("out/*"))
