"""A front end from another package, which needs a file of its own, goes through every command."""

import json
import math
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import packed
import pytest
import soundfile
import tiny_corpus

import hkutools
from hkutools.features.registry import make_front_end
from hkutools.formats.config.reader import Config
from hkutools.search.ngram.searcher import Searcher

MODULE = '''
import threading

import numpy

import hkutools


class Toy(hkutools.FrontEnd):
    """Log spectra of 20 ms, through the filters in a file."""

    keys = ("FRONTEND_FLOOR",)
    file_keys = ("FRONTEND_FILTERS",)
    sample_rate = 8000
    frame_shift = 0.0125

    def __init__(self, config):
        super().__init__(config)
        self.filters = numpy.load(config.text("FRONTEND_FILTERS", None))
        self.floor = config.number("FRONTEND_FLOOR", 1.0)
        self.dimension = self.filters.shape[1]
        self.unpicklable = threading.Lock()

    def extract(self, audio):
        frames = numpy.lib.stride_tricks.sliding_window_view(numpy.pad(audio.samples, (0, 160)), 160)[::100]
        return numpy.log(self.floor + abs(numpy.fft.rfft(frames * numpy.hanning(160))) @ self.filters)


class Flat(Toy):
    def extract(self, audio):
        return super().extract(audio).ravel()
'''
ENTRY_POINTS = """[hkutools.front_ends]
toy = toy_front_end:Toy
flat = toy_front_end:Flat
module = toy_front_end
absent = toy_front_end:Absent
"""
CODING = {"FRONTEND": "TOY", "FRONTEND_FILTERS": "filters.npy", "FRONTEND_FLOOR": 20, "TARGETKIND": "USER"}
USE = {"TARGETKIND": "USER_D_Z", "DELTAWINDOW": 3}
SAID = ["up", "high", "down"]


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Install the package as pip would, and write the front end's file."""
    site = tmp_path / "site"
    (site / "toy-1.dist-info").mkdir(parents=True)
    (site / "toy-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1\n")
    (site / "toy-1.dist-info/entry_points.txt").write_text(ENTRY_POINTS)
    (site / "toy_front_end.py").write_text(MODULE)
    monkeypatch.syspath_prepend(site)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(packed, "CODING", CODING)
    monkeypatch.setattr(packed, "USE", USE)
    edges = np.geomspace(2, 80, 14)
    np.save("filters.npy", np.stack([np.interp(range(81), edges[i : i + 3], [0, 1, 0]) for i in range(12)], axis=1))
    soundfile.write("a.wav", packed.say_words(SAID), 8000, "PCM_16")
    return site


def extract(**keys):
    return hkutools.read_features("a.wav", config=CODING | keys)


def test_it_trains_packs_transcribes_streams_and_aligns(toy, run):
    packed.train_words(Path())
    assert not run("pack", *packed.WORDS.replace("-w net", "--grammar gram").split(), "-o", "rec.zip").err
    os.remove("filters.npy")
    samples, rate = soundfile.read("a.wav")

    listener = hkutools.load("rec.zip")
    words = listener.transcribe(samples, rate)
    assert [word.name for word in words] == SAID
    stream = listener.stream(rate)
    streamed = [word for chunk in np.array_split(samples, 9) for word in stream.feed(chunk)] + stream.finish()
    assert [word.name for word in streamed] == SAID
    aligned = listener.align(samples, rate, "up high down").words
    assert [word.name for word in aligned] == SAID
    assert [word.end for word in aligned] == pytest.approx([word.end for word in words], abs=0.04)
    assert aligned[-1].end == pytest.approx(np.flatnonzero(abs(samples) > 0.05)[-1] / rate, abs=0.08)

    # A command is a process of its own, which finds the front end only if the package is there.
    command = [sys.executable, tiny_corpus.ROOT / "bin/hku", "transcribe", "rec.zip", "a.wav"]
    found = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(toy)})
    assert found.stdout.split()[1:] == SAID, found.stderr
    lacking = subprocess.run(command, capture_output=True, text=True)
    assert lacking.returncode == 1 and "FRONTEND = TOY" in lacking.stderr and "install" in lacking.stderr


def test_a_stream_waits_for_the_whole_utterance_unless_the_right_context_is_bounded(toy, run, monkeypatch):
    packed.train_phones(Path())
    run("lm-build", "-o", "lm", "text")
    run("pack", *packed.PHONES.split(), "-o", "rec")
    samples, calls = packed.say_phones([*packed.LEXICON.values()] * 4), []
    monkeypatch.setattr(Searcher, "search_ahead", lambda *_: calls.append(1))
    for context, works_ahead in ((math.inf, False), (10**6, False), (2, True)):
        monkeypatch.setattr(sys.modules["toy_front_end"].Toy, "right_context", context)
        stream = hkutools.load("rec").stream(16000)
        assert stream.feed(samples) + stream.finish() and bool(calls) == works_ahead


def test_the_recogniser_holds_the_file_and_may_name_no_other(toy, run):
    packed.train_words(Path())
    run("pack", *packed.WORDS.replace("-w net", "--grammar gram").split(), "-o", "rec")
    manifest = json.loads(Path("rec/recogniser.json").read_text())
    assert manifest["version"] == 2 and manifest["front_end_files"] == {"FRONTEND_FILTERS": "frontend_filters.npy"}
    assert "FRONTEND_FLOOR = 20" in Path("rec/coding").read_text()
    shutil.copytree("rec", "other")
    packed.forge("rec", "coding", Path("rec/coding").read_bytes() + b"FRONTEND_FILTERS = filters.npy\n")
    with pytest.raises(hkutools.HkuError, match="may not set FRONTEND_FILTERS"):
        hkutools.load("rec")
    manifest["front_end_files"]["MATTRANFN"] = "dict"
    Path("other/recogniser.json").write_text(json.dumps(manifest))
    with pytest.raises(hkutools.HkuError, match="takes no file for MATTRANFN"):
        hkutools.load("other")


def test_it_is_built_again_in_another_process(toy):
    front_end = pickle.loads(pickle.dumps(make_front_end(Config.of(**CODING))))
    assert (front_end.dimension, front_end.floor, front_end.period) == (12, 20, 125000)


def test_audio_is_resampled_for_it(toy):
    tone = [0.3 * np.sin(2 * np.pi * 700 * np.arange(rate) / rate) for rate in (8000, 44100)]
    own, resampled = (hkutools.extract_features(samples, len(samples), config=CODING).data for samples in tone)
    np.testing.assert_allclose(resampled[2:-4], own[2:-4], atol=0.05)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"FRONTEND": "TOYS"}, "expected one of HTK, .*TOY"),
        ({"FRONTEND": "FLAT"}, r"must give \(frames, 12\)"),
        ({"FRONTEND": "MODULE"}, "subclass of hkutools.FrontEnd"),
        ({"FRONTEND": "ABSENT"}, "cannot load toy_front_end:Absent"),
        ({"FRONTEND_FILTERS": "lost.npy"}, "lost.npy: the front end TOY cannot read it"),
        ({"FRONTEND_FLOOR": "low"}, "expected a number"),
        ({"FRONTEND_FLOOR": -1e9}, "NaN|finite"),
        ({"TARGETKIND": "MFCC"}, "set TARGETKIND = USER"),
    ],
)
def test_a_fault_gets_one_line(toy, keys, cause):
    with pytest.raises(hkutools.HkuError, match=cause):
        extract(**keys)


def test_a_misspelt_or_missing_key_is_named(toy, caplog):
    extract(FRONTEND_FLOR=3)
    assert "did you mean FRONTEND_FLOOR" in caplog.text
    with pytest.raises(hkutools.HkuError, match="FRONTEND_FILTERS is not set"):
        hkutools.read_features("a.wav", config={"FRONTEND": "TOY"})
