"""Segments, gzip, and headers that are at odds with their files."""

import gzip
import os
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from signals import buzz

from hkutools.data.corpus import Corpus
from hkutools.errors import HkuError
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio, write_audio
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features, read_features, write_features
from hkutools.formats.lists.script import parse_source
from hkutools.model.kind import Kind

FRAMES = np.random.default_rng(0).normal(size=(4000, 3)).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(name, command=None, **keys):
    item = FeatureReader(Config.of(**keys).for_command(command)).load(parse_source(name))[0]
    return item.samples if isinstance(item, Audio) else item.data


def store(form):
    if form in ("plain", "compressed"):
        write_features("a", Features(FRAMES, Kind.parse("USER"), 100000), form == "compressed", checksum=True)
    elif form in ("HTK", "NOHEAD"):
        write_audio("a", Audio(buzz().astype(np.float32), 1250), form)
    else:
        container, coding = form.split()
        soundfile.write("a", np.column_stack([buzz(), buzz(seed=1)]), 8000, coding, format=container)
    return {"SOURCEFORMAT": "NOHEAD", "SOURCERATE": 1250} if form == "NOHEAD" else {}


SLICED = ["plain", "compressed", "HTK", "NOHEAD", "WAV PCM_16"]


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("form", [*SLICED, "WAV ULAW", "FLAC PCM_16", "NIST PCM_16", "AIFF FLOAT", "OGG VORBIS"])
def test_a_segment_is_that_part_of_the_whole(form, packed):
    keys = store(form)
    everything = load("a", **keys)
    if packed:
        Path("a").write_bytes(gzip.compress(Path("a").read_bytes()))
    assert np.array_equal(load("x=a[1234,2345]", **keys), everything[1234:2346])
    assert np.array_equal(load("x=a[3990.0,-1]", **keys), everything[3990:])
    with pytest.raises(HkuError, match="runs past its 4000"):
        load("x=a[10,4000]", **keys)


@pytest.mark.parametrize("form", SLICED)
def test_only_the_segment_is_read(form, monkeypatch):
    keys, sizes, read = store(form), [], os.pread
    monkeypatch.setattr(os, "pread", lambda descriptor, size, at: sizes.append(size) or read(descriptor, size, at))
    assert len(load("x=a[2000,2009]", **keys)) == 10
    assert 20 <= sum(sizes) < 1500


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("count", "tail", "doubt"),
    [(84, b"", "counts 84 values in place of 28"), (336, b"", "336 bytes"), (28, b"12345", "5 bytes after")],
)
def test_a_doubtful_header_gets_one_warning(caplog, order, count, tail, doubt):
    header = struct.pack(order + "iihh", count, 50000, 12, 9)
    Path("a").write_bytes(header + FRAMES[:28].astype(order + "f4").tobytes() + tail)
    reader = FeatureReader(Config())
    for _ in range(2):
        assert np.array_equal(reader.read(parse_source("a")).data, FRAMES[:28])
    (message,) = caplog.messages
    assert doubt in message


def test_whole_frames_that_are_missing_are_a_truncation():
    Path("a").write_bytes(struct.pack(">iihh", 28, 50000, 12, 9) + FRAMES[:20].astype(">f4").tobytes())
    with pytest.raises(HkuError, match="truncated"):
        load("a")


def test_a_frame_period_of_zero(caplog):
    write_features("a", Features(FRAMES, Kind.parse("USER"), 0))
    with pytest.raises(HkuError, match="frame period of 0, so every time would be 0"):
        load("a", "decode")
    assert np.array_equal(load("a", "hmm-reest"), FRAMES) and "frame period of 0" in caplog.text
    assert FeatureReader(Config.of(TARGETRATE=50000).for_command("decode")).read(parse_source("a")).period == 50000


def test_a_batch_knows_each_utterances_period():
    for period in (50000, 100000):
        write_features(str(period), Features(FRAMES, Kind.parse("USER"), period))
    (batch,) = Corpus([parse_source("50000"), parse_source("100000")], FeatureReader(Config())).batches("")
    assert [batch.period_of(0), batch.period_of(1)] == [50000, 100000]


def test_output_filters_gzip_in_process(run):
    store("plain")
    Path("cfg").write_text("HPARMFILTER = 'gunzip -c $'\nHPARMOFILTER = 'gzip -c > $'\n")
    run("feat-extract", "-C", "cfg", "a", "b")
    assert gzip.decompress(Path("b").read_bytes()) == Path("a").read_bytes()
    assert np.array_equal(read_features("b").data, FRAMES)


def test_the_speech_detector_is_refused_only_for_audio():
    store("HTK")
    with pytest.raises(HkuError, match="USESILDET = True: the speech detector is not supported"):
        FeatureReader(Config.of(USESILDET=True, TARGETKIND="MFCC", TARGETRATE=100000)).read(parse_source("a"))
