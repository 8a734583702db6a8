import io
import json
import shutil
import subprocess
import sys
import tracemalloc
from itertools import chain
from pathlib import Path

import numpy as np
import packed
import pytest
import soundfile
from scipy.signal import resample_poly
from tiny_corpus import environment

import hkutools
from hkutools.errors import HkuError
from hkutools.features.memory import held_audio
from hkutools.features.vad.endpointer import Endpointer
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.text import split_names
from hkutools.pipeline.transcribe import transcribe_one
from hkutools.recogniser.bundle.contents import open_bundle
from hkutools.recogniser.bundle.passes import make_engine
from hkutools.recogniser.transcribe import files
from hkutools.recogniser.transcribe.live import Stream
from hkutools.recogniser.transcribe.speakers import gain
from hkutools.search.ngram.searcher import Searcher

SAID = ["up", "high", "down"]


def joined(utterances, rate, gap=1.0):
    """The utterances with digital silence after each, and the second at which each starts."""
    parts = [np.concatenate([samples, np.zeros(round(gap * rate))]) for samples in utterances]
    return np.concatenate(parts), np.cumsum([0, *map(len, parts[:-1])]) / rate


def sentences(count, length=4):
    rng = np.random.default_rng(5)
    strings = [[str(word) for word in rng.choice(list(packed.LEXICON), length)] for _ in range(count)]
    return strings, [packed.say_phones(map(packed.LEXICON.get, words), seed) for seed, words in enumerate(strings)]


def texts(utterances):
    return [[word.text for word in words] for words in utterances]


def is_as_good_as_apart(heard, strings, utterances):
    """The tiny models make some errors however they are given the audio."""

    def wer(found):
        return hkutools.score([list(chain(*strings))], [list(chain(*found))]).wer

    bundle = open_bundle("rec")
    apart = [packed.heard(bundle, samples) for samples in utterances]
    return wer(heard) <= wer(apart) + 4


def shorts(samples):
    return np.round(32767 * samples).astype(np.float32)


@pytest.fixture
def two_passes(phones, run):
    run("pack", "-o", "sat", *packed.PHONES.split(), "--first-pass", "rec")


@pytest.mark.parametrize("adaptation", ["--mapping mapping", "--mapping mapping --adapt"])
def test_a_short_file_has_the_words_and_times_of_decode(words, run, adaptation):
    run("pack", "-o", "own", *packed.WORDS.replace("--mapping mapping", adaptation).split())
    samples, _ = soundfile.read("a.wav")
    expected = [word for word in packed.best_path(open_bundle("own"), samples) if word.name in SAID]
    found = json.loads(run("transcribe", "own", "a.wav", "--format", "json").out)
    assert (found["version"], found["text"]) == (1, "up high down")
    assert [(word["word"], word["start"], word["end"]) for word in found["words"]] == [
        (word.name, word.start / 100, word.end / 100) for word in expected
    ]
    assert all(0.5 < word["confidence"] <= 1 for word in found["words"])


def test_any_rate_and_channels_and_a_warning_of_a_narrow_band(words, run):
    samples, _ = soundfile.read("a.wav")
    wide = resample_poly(samples, 441, 80)
    soundfile.write("wide.flac", np.column_stack([wide, wide / 2]), 44100)
    soundfile.write("narrow.wav", resample_poly(samples, 3, 4), 6000)
    done = run("transcribe", "rec", "wide.flac", "narrow.wav")
    assert done.out.startswith("wide.flac\tup high down\nnarrow.wav\t")
    assert "narrow.wav: at 6000 samples a second its bandwidth is 3000 Hz" in done.err and "wide" not in done.err


def test_names_stay_apart_and_whole_in_every_format(words, run):
    names = ["one/a b.wav", "two/a b.wav", 'odd\t"é.wav']
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        shutil.copy("a.wav", name)
    out = {form: run("transcribe", "rec", *names, "--format", form).out for form in ("text", "json", "ctm", "mlf")}
    assert [line.split("\t")[0] for line in out["text"].splitlines()] == [*names[:2], 'odd%09"é.wav']
    assert [json.loads(line)["name"] for line in out["json"].splitlines()] == names
    rows = [line.split() for line in out["ctm"].splitlines()]
    assert [row[0] for row in rows[::3]] == ['odd%09"é', "one/a%20b", "two/a%20b"] and {*map(len, rows)} == {6}
    Path("out.mlf").write_text(out["mlf"])
    assert [LabelStore(["out.mlf"], None, "rec").names(f"/x/{name}") for name in names[:2]] == [SAID] * 2
    assert split_names(out["mlf"].splitlines()[-5]) == ['*/odd\t"é.rec']


def test_ctm_is_sorted_by_name_and_then_by_time(words, run):
    for name in ("b", "a b", "a!", "B"):
        shutil.copy("a.wav", f"{name}.wav")
    names = ["b.wav", "a b.wav", "a.wav", "a!.wav", "B.wav", "b.wav", "a.wav[0,5000]"]
    rows = [line.split() for line in run("transcribe", "rec", *names, "--format", "ctm").out.splitlines()]
    assert rows == sorted(rows, key=lambda row: (row[0], float(row[2]))) and [row[0] for row in rows].count("b") == 3


def test_a_folder_stands_for_its_recordings(words, run):
    Path("talks/monday").mkdir(parents=True)
    Path("talks/notes.txt").write_text("not audio")
    assert "holds no recordings" in run("transcribe", "rec", "talks", status=1).err
    for name in ("talks/b.WAV", "talks/monday/a.wav"):
        Path(name).write_bytes(Path("a.wav").read_bytes())
    assert run("transcribe", "rec", "talks").out == "talks/b.WAV\tup high down\ntalks/monday/a.wav\tup high down\n"


def test_a_bad_file_is_named_and_the_rest_are_done(words, run):
    Path("cut.wav").write_bytes(Path("a.wav").read_bytes()[:-99])
    done = run("transcribe", "rec", "-o", "out.txt", "cut.wav", "a.wav", "missing.wav", status=1)
    assert Path("out.txt").read_text() == "a.wav\tup high down\n"
    assert "cut.wav: truncated" in done.err and "missing.wav: no such file" in done.err


@pytest.mark.parametrize(
    "line",
    ["", "- a.wav", "a.wav --rate 8000", "a.wav a.wav --format srt", "a.wav --whole --pause 1", "a.wav -o a.wav"],
)
def test_bad_usage(words, run, line):
    run("transcribe", "rec", *line.split(), status=2)


def test_silence_and_noise_give_no_words_unless_asked(words, run):
    rng = np.random.default_rng(0)
    hum = 0.1 * np.sin(2 * np.pi * 120 * np.arange(24000) / 8000) + rng.normal(0, 0.001, 24000)
    noises = {"zero": np.zeros(24000), "hiss": rng.normal(0, 0.1, 400000), "hum": hum, "blip": np.ones(9) / 9}
    for name, samples in noises.items():
        soundfile.write(f"{name}.wav", samples, 8000, "PCM_16")
    assert run("transcribe", "rec", *(f"{name}.wav" for name in noises)).out == "".join(f"{n}.wav\t\n" for n in noises)
    assert run("transcribe", "rec", "--whole", "hum.wav").out != "hum.wav\t\n"


def test_a_melody_and_clicks_give_no_words(words, run):
    times, rng = np.arange(32000) / 8000, np.random.default_rng(0)
    hertz = np.repeat([262, 330, 392, 349, 294, 440, 392, 262], 4000)
    melody = sum(np.sin(2 * np.pi * k * hertz * times) * np.exp(-(times % 0.5) * (2 + k)) / k for k in range(1, 8))
    clicks = rng.normal(size=32000) * np.exp(-(times % 0.23) * 200)
    for samples in melody, clicks:
        soundfile.write("b.wav", 0.2 * samples + rng.normal(0, 3e-4, 32000), 8000, "PCM_16")
        assert run("transcribe", "rec", "b.wav").out == "b.wav\t\n" != run("transcribe", "rec", "--whole", "b.wav").out


def test_a_very_quiet_copy_gives_the_same_words(words, run):
    soundfile.write("b.wav", soundfile.read("a.wav")[0] / 5000, 8000, "FLOAT")
    assert run("transcribe", "rec", "b.wav").out.split()[1:] == SAID


def test_a_long_recording_is_cut_and_gives_the_same_bytes_on_any_cores(two_passes, run, monkeypatch):
    monkeypatch.setattr(files, "_BATCH", 15.0)
    strings, utterances = sentences(18)
    samples, starts = joined(utterances, 16000)
    assert len(samples) > 45 * 16000
    soundfile.write("long.wav", samples, 16000, "PCM_16")
    one, three = (run("transcribe", "sat", "long.wav", "--format", "json", "--jobs", jobs).out for jobs in (1, 3))
    found = json.loads(one)["utterances"]
    assert one == three and is_as_good_as_apart([own["text"].split() for own in found], strings, utterances)
    assert all(any(0 < own["start"] - start < 0.6 for own in found) for start in starts)
    assert run("transcribe", "sat", "long.wav", "--format", "srt").out.count(" --> ") == len(found)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_recording(words, run, monkeypatch):
    monkeypatch.setattr(files, "_BATCH", 10.0)
    once, _ = joined([packed.say_words(SAID)], 8000, gap=18)
    peaks = []
    for count in (3, 6, 24):  # the first loads the kernels
        soundfile.write("long.wav", np.tile(once, count), 8000, "PCM_16")
        tracemalloc.start()
        assert run("transcribe", "rec", "long.wav", "--jobs", 1).out.split()[1:] == SAID * count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < len(once) * 18 * 4 / 4


@pytest.mark.parametrize("live", [False, True])
def test_speech_with_no_pause_is_cut_and_none_is_lost(live):
    rng = np.random.default_rng(0)
    samples = (rng.normal(0, 1, 8000 * 70) * np.resize(np.repeat([3000, 30], [1200, 800]), 8000 * 70)).astype("f4")
    segments = Endpointer(8000, 0.3, live=live, fluent=True).feed(samples, last=True)
    assert max(len(segment.samples) for segment in segments) <= 30 * 8000
    assert sum(len(segment.samples) for segment in segments) > 0.995 * len(samples)


@pytest.mark.parametrize("recogniser", ["rec", "sat"])
def test_a_stream_gives_each_utterance_soon_after_it_whatever_the_chunks(two_passes, recogniser, monkeypatch):
    strings, utterances = sentences(2, length=14)
    samples = shorts(joined(utterances, 16000)[0])
    engine = make_engine(open_bundle(recogniser))
    stream = Stream(engine, 16000)
    left, search = [], Searcher.search
    monkeypatch.setattr(Searcher, "search", lambda s, m, f: left.append(len(f) - s._paused_at) or search(s, m, f))
    heard = []
    for first in range(0, len(samples), 333):
        for words in stream.feed(samples[first : first + 333]):
            assert (first + 333) / 16000 - words[-1].end < 0.45
            assert left[-1] < 110 < 50 * (words[-1].end - words[0].start), "most was searched before the pause"
            heard.append(words)
    assert is_as_good_as_apart(texts(heard), strings, utterances) and not stream.finish()
    assert Stream(engine, 16000).feed(samples) == heard
    with pytest.raises(HkuError, match="closed"):
        stream.feed(samples)


def test_searching_ahead_changes_nothing(phones):
    engine = make_engine(open_bundle("rec"))
    features = engine.first.features(engine.statics(shorts(sentences(1, length=8)[1][0])))
    search = engine.first.begin()
    for count in range(1, len(features.data), 23):
        search.advance(type(features)(features.data[:count], features.kind, features.period))
    assert search.finish(features) == engine.first.begin().finish(features)


def test_a_speaker_transform_undoes_a_planted_distortion(two_passes):
    engine = make_engine(open_bundle("sat"))
    fmllr = engine.second.fmllr
    clean = engine.first.features(engine.statics(shorts(sentences(1, length=60)[1][0])))
    models = engine.first.begin().finish(clean).models
    distorted = type(clean)(0.8 * clean.data + 0.3 * clean.data.std(axis=0), clean.kind, clean.period)
    sums = fmllr.sums(distorted, models, None)
    transform = fmllr.transform(sums)
    assert np.abs(transform(distorted.data) - clean.data).mean() < 0.6 * np.abs(distorted.data - clean.data).mean()
    assert gain(sums, transform) > 0 > gain(fmllr.sums(clean, models, None), transform)


def test_a_short_file_with_a_long_silence_is_cut(words):
    samples, starts = joined([packed.say_words(SAID), packed.say_words(["down"])], 8000, gap=5)
    found = transcribe_one(make_engine(open_bundle("rec")), held_audio("x", samples, 8000))
    assert texts(found) == [SAID, ["down"]] and found[1][0].start > starts[1]


def test_raw_samples_on_stdin(words, run, monkeypatch):
    samples = resample_poly(joined([packed.say_words(SAID)] * 2, 8000)[0], 2, 1)
    raw = shorts(samples).astype("<i2").repeat(2).tobytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(raw)))
    assert run("transcribe", "rec", "-", "--rate", 16000, "--channels", 2).out == "-\tup high down\n" * 2


@pytest.mark.slow
def test_words_come_out_while_the_pipe_is_open(words):
    header = bytearray(Path("a.wav").read_bytes()[:44])
    header[40:] = (2**31).to_bytes(4, "little")  # as arecord writes it
    audio = shorts(joined([packed.say_words(SAID)], 8000, gap=0.5)[0]).astype("<i2").tobytes()
    command = ["timeout", "300", "hku", "transcribe", "rec", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment()) as process:
        for data in (header + audio, audio):
            process.stdin.write(data)
            process.stdin.flush()
            assert process.stdout.readline() == b"-\tup high down\n"
    assert process.returncode == 0


def test_the_name_of_the_output_gives_its_format(words, run):
    run("transcribe", "rec", "a.wav", "-o", "a.SRT")
    assert Path("a.SRT").read_text().startswith("1\n00:00:00,")
    run("transcribe", "rec", "a.wav", "-o", "a.SRT", "--format", "text")
    assert Path("a.SRT").read_text() == "a.wav\tup high down\n"


@pytest.mark.parametrize(
    ("line", "status"), [("-o b.wav a.wav", 2), ("-o gram --grammar gram a.wav", 2), ("-o gram missing.wav", 1)]
)
def test_a_slip_with_the_output_loses_no_file(words, run, line, status):
    shutil.copy("a.wav", "b.wav")
    output = Path(line.split()[1])
    before = output.read_bytes()
    run("transcribe", "rec", *line.split(), status=status)
    assert output.read_bytes() == before


def test_live_speech_that_no_path_fits_is_reported(words, run, monkeypatch):
    Path("long").write_text(f"( {'up high down ' * 40})")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("a.wav").read_bytes())))
    done = run("transcribe", "rec", "-", "--grammar", "long")
    assert not done.out and "stdin: no path got through the search from 0." in done.err


def test_a_chunk_with_its_channels_first_is_refused(words):
    stream = hkutools.load("rec").stream(8000)
    assert stream.feed(np.zeros((1, 2))) == []
    with pytest.raises(HkuError, match="transpose"):
        stream.feed(np.zeros((1, 800)))


def test_a_lexicon_for_aligning_is_not_held_against_the_task(words, caplog):
    Path("lexicon").write_text("top high\n")
    listener = hkutools.load("rec", lexicon="lexicon")
    samples, rate = soundfile.read("a.wav")
    assert not listener.align(samples, rate, "up top down").unknown and "no effect" not in caplog.text
    listener.transcribe(samples, rate)
    assert "no effect" in caplog.text


def test_no_frame_is_dropped_as_that_would_shift_the_times(words):
    bundle = open_bundle("rec")
    keys = {"FRONTEND": "ETSI_ADVANCED", "TARGETKIND": "MFCC_E", "ETSIDROPFRAMES": "T"}
    bundle.system.coding = Config(()).updated(**keys)
    quiet = np.random.default_rng(0).normal(0, 0.001, 16000)
    samples = shorts(np.concatenate([quiet, packed.say_words(SAID), quiet]))
    assert len(bundle.statics(samples).data) > len(samples) / 80 - 10
