"""A loaded recogniser goes on working, whatever happens to its folder, the working directory or the process."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import packed
import pytest
import soundfile
import tiny_corpus

import hkutools
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.script import Source

SAID = ["up", "high", "down"]
PRELUDE = """
import os, signal, sys, threading, time, warnings
import soundfile, hkutools
warnings.simplefilter("ignore", DeprecationWarning)  # of a fork beside threads
audio = soundfile.read("a.wav")

def say(listener):
    print(*(word.name for word in [*listener.transcribe(*audio), *listener.align(*audio, "down")]), flush=True)

def in_child(action):
    if not (child := os.fork()):
        signal.alarm(300)  # so that a deadlock fails the test
        action()
        sys.exit()
    assert os.waitpid(child, 0)[1] == 0

def pause_in(owner, name):
    "The first call of this function stops for a while, and sets the event that is returned."
    inside, original = threading.Event(), getattr(owner, name)
    def slow(*arguments, **named):
        if not inside.is_set():
            inside.set()
            time.sleep(0.3)
        return original(*arguments, **named)
    setattr(owner, name, slow)
    return inside
"""
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")


def python(script):
    """Run a script, which must leave nothing in TMPDIR. Returns the lines that it printed."""
    Path("tmp").mkdir()
    Path("script.py").write_text(PRELUDE + script)
    environment = os.environ | {"PYTHONPATH": str(tiny_corpus.ROOT), "TMPDIR": os.path.abspath("tmp")}
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, env=environment)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert not os.listdir("tmp")
    return done.stdout.splitlines()


@pytest.mark.parametrize("kind", ["words", "phones"])
def test_it_needs_neither_its_folder_nor_the_working_directory(kind, request, monkeypatch):
    request.getfixturevalue(kind)
    said = SAID if kind == "words" else ["back", "cab"]
    audio = soundfile.read("a.wav") if kind == "words" else (packed.say_phones(map(packed.LEXICON.get, said)), 16000)
    listener = hkutools.load("rec")
    Path("rec/dict").write_text("overwritten in place")
    shutil.rmtree("rec")
    monkeypatch.chdir("/")
    assert [word.name for word in listener.transcribe(*audio)] == said
    assert [word.name for word in listener.align(*audio, " ".join(said))] == said


def test_with_no_room_for_a_copy_it_still_survives_a_change_of_directory(words, monkeypatch, caplog):
    audio = soundfile.read("a.wav")
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", os.path.abspath("absent"))
        listener = hkutools.load("rec")
    assert "leave it in place" in caplog.text
    monkeypatch.chdir("/")
    assert [word.name for word in listener.transcribe(*audio)] == SAID


def test_a_front_end_finds_its_file_after_a_change_of_directory(monkeypatch):
    kept = tiny_corpus.ROOT / "tests/data/released/bottleneck-1"
    monkeypatch.chdir(kept)
    reader = FeatureReader(Config.of(BOTTLENECK="network"))
    monkeypatch.chdir("/")
    assert str(reader.read(Source("bands", str(kept / "bands"))).kind) == "USER"


@needs_fork
@pytest.mark.parametrize("name", ["rec", "rec.zip"])
def test_a_child_that_exits_leaves_the_parent_its_files(words, run, name):
    run("pack", "-o", name, *packed.WORDS.split())
    assert python(f"listener = hkutools.load('{name}')\nin_child(list)\nsay(listener)") == ["up high down down"]


@needs_fork
def test_a_parent_that_has_done_leaves_the_child_its_files(words):
    script = """
listener, (reading, writing) = hkutools.load("rec"), os.pipe()
if not os.fork():
    os.read(reading, 1)
    say(listener)
    sys.exit()
del listener
os.write(writing, b"!")
assert os.wait()[1] == 0
"""
    assert python(script) == ["up high down down"]


@needs_fork
@pytest.mark.parametrize(
    ("module", "function", "work"),
    [
        ("recogniser.bundle.contents", "load_models", "listener.transcribe(*audio)"),
        ("recogniser.align.models", "with_fillers", "listener.align(*audio, 'up')"),
        ("features.reader", "make_front_end", "listener.align(*audio, 'up')"),
    ],
)
def test_a_child_works_though_another_thread_held_a_lock(words, module, function, work):
    script = f"""
import hkutools.{module} as module
listener, inside = hkutools.load("rec"), pause_in(module, "{function}")
threading.Thread(target=lambda: {work}).start()
assert inside.wait(300)
in_child(lambda: say(listener))
"""
    assert python(script) == ["up high down down"]


@needs_fork
@pytest.mark.parametrize(
    ("module", "function"), [("numba.core.compiler", "compile_extra"), ("hkutools.runtime.compiled.direct", "load")]
)
def test_a_child_compiles_though_another_thread_was_getting_a_kernel(run, module, function):
    soundfile.write("a.wav", [0.0] * 800, 8000)
    source = "from hkutools.runtime.compiled.jit import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"
    Path("doubling.py").write_text(source)
    script = f"""
os.environ["NUMBA_CACHE_DIR"] = os.path.abspath("kernels")
import doubling, {module} as module
inside = pause_in(module, "{function}")
threading.Thread(target=doubling.twice, args=(1.0,)).start()
assert inside.wait(300)
in_child(lambda: print(doubling.twice(2)))
"""
    assert python(script) == ["4"]
