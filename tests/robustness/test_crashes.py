"""Kills and full disks: every visible file is whole, and a rerun ends with an undisturbed run's bytes.

With CRASH_EVERYWHERE=1, every command is stopped at every point.
"""

import itertools
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from robustness.crashes import fail_at_byte, fail_at_change, forked, kill_at_byte, kill_at_change
from robustness.workbench import COMMANDS, PRINTERS, TRAIN, contents, succeed

from hkutools.cli import hku, recipes
from hkutools.formats.mmf import format_mmf, load_models

pytestmark = pytest.mark.slow

EVERYWHERE = bool(os.environ.get("CRASH_EVERYWHERE"))
WRITERS = [name for name in COMMANDS if name not in PRINTERS]
# These are stopped between their changes to the file system too. The others only in the middle of a write.
CHOSEN = [
    "extract",
    "reest",
    "decode",
    "mllr",
    "noise",
    "dictionary",
    "lm-decode",
    "mmi",
    "bottleneck",
    "projection",
    "pack",
    "times",
    "transcribe",
]


def command_of(line):
    words = line.split()
    return " ".join(words[: 1 + (words[0] == "recipes")])


def cases():
    """Each command that writes, by its first line in the workbench, with the ways in which it is stopped."""
    firsts = {command_of(COMMANDS[name]): name for name in reversed(WRITERS)}
    for name in WRITERS:
        if EVERYWHERE or name in CHOSEN:
            yield from ((name, way) for way in (kill_at_change, fail_at_change))
        if EVERYWHERE or name in CHOSEN or name in firsts.values():
            yield from ((name, way) for way in (kill_at_byte, fail_at_byte))


def test_the_workbench_has_every_command():
    offered = {*hku.COMMANDS, *(f"recipes {name}" for name in recipes.main.commands)} - {"recipes"}
    # The first has its own test below, and the others only print a hash.
    apart = {"recipes copy", "recipes code-version", "recipes fingerprint"}
    apart |= {"encoder-export"}  # it needs PyTorch, and writes its one file as the others do
    if "projection" not in COMMANDS:
        apart |= {"projection-train"}
    if "kernel" not in COMMANDS:
        apart |= {"kernel-train", "kernel-rescore"}
    assert offered - set(map(command_of, COMMANDS.values())) == apart


def stops(way, largest):
    if way in (kill_at_byte, fail_at_byte):
        return [0, largest // 100, largest // 2, largest - 1] if EVERYWHERE else [largest // 2]
    return itertools.count(0, 1 if EVERYWHERE else 3)


@pytest.mark.parametrize(("name", "way"), list(cases()))
def test_a_stopped_command_loses_nothing(bench, name, way, record_property):
    line = COMMANDS[name]
    succeed(line)
    finished = contents("out")
    # import-data replaces only a folder that has its own corpus.json, where it also notes an unfinished build.
    earlier = {path: b"earlier" for path in finished if not path.endswith("corpus.json")}
    if name == "links":  # it replaces only what starts as its own files do
        earlier = {path: data + b"earlier" for path, data in finished.items()}
    stopped = passed = 0
    for point in stops(way, max(map(len, finished.values()))):
        for path, data in earlier.items():
            Path("out", path).write_bytes(data)
        done = forked(line, partial(way, point))
        # A refusal may do no harm, as when the folder to be made is already there.
        passed = 0 if done.status else passed + 1
        if passed > (4 if way is fail_at_change else 0):
            break
        if not done.status:
            continue
        stopped += 1
        assert done.status < 0 if way in (kill_at_change, kill_at_byte) else done.status == 1, done.err
        assert done.status < 0 or "No space left" in done.err or "too large" in done.err, done.err
        left = contents("out", hidden=False)
        left.pop("data/corpus.json", None)
        assert all(data in (earlier[path], finished[path]) for path, data in left.items())
        # These withdraw their lists while the audio changes.
        assert name in ("noise", "import", "kaldi") or left.keys() == earlier.keys()
        assert forked(line).status == 0
        assert contents("out") == finished
    assert stopped
    record_property("stopped", stopped)


@pytest.mark.parametrize("way", [kill_at_change, kill_at_byte, fail_at_change, fail_at_byte])
def test_the_recipes_are_copied_whole_or_not_at_all(bench, way):
    succeed("recipes copy whole")
    done = forked("recipes copy out/recipes", partial(way, 20))
    assert not os.path.exists("out/recipes")
    if way in (kill_at_change, kill_at_byte):
        assert done.status < 0
    else:
        assert done.status == 1 and not os.listdir("out")
        assert "No space left" in done.err or "too large" in done.err, done.err
    succeed("recipes copy out/recipes")
    assert contents("out/recipes") == contents("whole")


def two_files():
    """The models again, as set/words and set/pause. Returns their -H options."""
    shutil.rmtree("set", ignore_errors=True)
    os.mkdir("set")
    head, *models = Path("models").read_text().split("~h")
    for name, pause in (("words", False), ("pause", True)):
        Path("set", name).write_text("~h".join([head, *(m for m in models if m.startswith(' "sil"') == pause)]))
    return "-H set/words -H set/pause"


@pytest.mark.slow
def test_training_in_place_leaves_the_old_set_or_the_new(bench, record_property):
    def loaded():
        return format_mmf(load_models(["set/words", "set/pause"], "hmmlist"))

    line = f"hmm-reest {TRAIN.replace('-H models', two_files())} -M set hmmlist"
    old = loaded()
    succeed(line)
    new, finished, warned = loaded(), contents("set"), 0
    for point in itertools.count():
        two_files()
        if not forked(line, partial(kill_at_change, point)).status:
            break
        assert loaded() in (old, new)
        if loaded() == old:
            warned += "did not finish" in succeed(line).err
            assert contents("set") == finished
    assert warned and old != new
    record_property("stopped", point)


def test_a_mapping_and_its_models_change_together(bench, record_property):
    line = COMMANDS["mce"].replace("-H models --mapping map", "-H out/models --mapping out/map")

    def start():
        shutil.rmtree("out", ignore_errors=True)
        os.mkdir("out")
        for name in ("models", "map"):
            shutil.copy(name, "out")

    start()
    succeed(line)
    finished = contents("out")
    for point in itertools.count():
        start()
        if not forked(line, partial(kill_at_change, point)).status:
            break
        if contents("out", hidden=False) != finished or os.path.isdir("out/.hku-previous"):
            succeed(line)
            assert contents("out") == finished
    record_property("stopped", point)


def test_source_models_are_never_used_with_another_runs_transforms_unawares(bench, record_property):
    decode = COMMANDS["transformed"].replace("-H models -i out/", "-H out/models -i ")
    decode = decode.replace("xforms mllr", "out/transforms sn")

    def recognised():
        return succeed(decode).err, Path("rec.mlf").read_text()

    succeed(COMMANDS["sn"] + " --iterations 2")
    _, old = recognised()
    shutil.copytree("out", "earlier")
    succeed(COMMANDS["sn"])
    _, new = recognised()
    warned = 0
    for point in itertools.count(0, 1 if EVERYWHERE else 5):
        shutil.rmtree("out")
        shutil.copytree("earlier", "out")
        if not forked(COMMANDS["sn"], partial(kill_at_change, point)).status:
            break
        err, found = recognised()
        warned += "did not finish" in err
        assert found in (old, new) or "did not finish" in err
    assert warned and old != new
    record_property("stopped", point)


def test_mapping_in_place_never_maps_twice(bench, record_property):
    line = "svm-apply -C cfg --jobs 1 --mapping map out/u0.fea out/u0.fea out/u1.fea ./out/u1.fea"
    succeed(COMMANDS["apply"])
    finished = {f"u{name}": data for name, data in contents("out").items()}
    for point in itertools.count():
        shutil.rmtree("out")
        os.mkdir("out")
        for name in finished:
            shutil.copy(name, "out")
        status = forked(line, partial(kill_at_change, point)).status
        assert not status or not forked(line).status
        assert contents("out") == finished
        if not status:
            break
    assert point > 4
    record_property("stopped", point)


def test_a_partial_file_is_removed_only_when_its_writer_has_gone(bench):
    forked(COMMANDS["net"], partial(kill_at_byte, 10))
    (dead,) = Path("out").iterdir()
    _, _, host, _, _ = dead.name.split(".")
    other = f"{int(host, 16) ^ 1:08x}"
    kept = [f".a.{host}.{os.getpid()}-1.part", dead.name.replace(host, other), "users.part"]
    stale = f".b.{other}.1-1.part"
    for name in (*kept, stale):
        Path("out", name).touch()
    for name in (stale, "users.part"):
        os.utime(Path("out", name), (0, 0))
    assert forked(COMMANDS["net"]).status == 0
    assert set(os.listdir("out")) == {"net", *kept}


def launch(line, **streams):
    return subprocess.run([sys.executable, "-m", "hkutools", *line.split()], stderr=subprocess.PIPE, **streams)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")
@pytest.mark.parametrize("line", [*(COMMANDS[name] for name in PRINTERS), "score --help", "--version"])
def test_stdout_on_a_full_disk(bench, line):
    forked(line)  # so that no notice of compiling comes first
    with open("/dev/full", "w") as full:
        done = launch(line, stdout=full)
    assert done.returncode == 1 and done.stderr.count(b"\n") == 1 and b"No space left" in done.stderr


@pytest.mark.parametrize("line", [COMMANDS["score"], "feat-list -e 1 u0.fea", "net-build grammar /dev/stdout"])
def test_stdout_on_a_closed_pipe(bench, line):
    reading, writing = os.pipe()
    os.close(reading)
    done = launch(line, stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")
