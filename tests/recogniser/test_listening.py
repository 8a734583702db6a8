import contextlib
import gzip
import io
import itertools
import json
import os
import re
from pathlib import Path
from random import Random

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from hkutools.errors import HkuError, UsageError
from hkutools.features.resampling import Resampler
from hkutools.features.vad.voicing import Hangover, VadDecision, voicing
from hkutools.formats.audio.blocks import file_blocks
from hkutools.formats.audio.streams import RawFormat, stream_blocks
from hkutools.formats.audio.waveform import Audio, AudioSettings, read_audio, write_audio
from hkutools.formats.labels.timed_words import TimedWord, cues, distinct_names, json_text, srt_cue
from hkutools.formats.labels.transcription import TranscriptFormatter
from hkutools.formats.lists.script import Source
from hkutools.recogniser.transcribe.confidence import WordPosteriors
from hkutools.recogniser.transcribe.recording import AudioFormat, recording_blocks
from hkutools.search.lattice.word_arcs import WordArcs

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, (300000, 2))


def encoded(samples, container="WAV", coding="PCM_16"):
    data = io.BytesIO()
    soundfile.write(data, samples, 8000, coding, format=container)
    return data.getvalue()


def streamed(data, size=7, **raw):
    source = io.BytesIO(data)
    blocks = stream_blocks(lambda: source.read(size), RawFormat(16000, **raw), None, "stdin")
    return np.concatenate([np.zeros(0), *(block.samples for block in blocks)])


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.aiff", "a.htk", "a.gz"])
def test_blocks_are_the_whole_file(tmp_path, name):
    path = str(tmp_path / name)
    if name == "a.htk":
        write_audio(path, Audio(32768 * NOISE[:, 0].astype("f4"), 1250))
    elif name == "a.gz":
        Path(path).write_bytes(gzip.compress(encoded(NOISE), 1))
    else:
        soundfile.write(path, NOISE, 8000)
    whole = read_audio(path).samples
    for source, expected in (Source(path, path), whole), (Source(path, path, 5, 290000), whole[5:290001]):
        blocks = [block.samples for block in file_blocks(source, AudioSettings())]
        assert len(blocks) > 1 and np.array_equal(np.concatenate(blocks), expected)


@pytest.mark.parametrize(
    "form", ["WAV PCM_U8", "WAV PCM_16", "WAVEX PCM_24", "WAV PCM_32", "WAV FLOAT", "WAV ULAW", "FLAC PCM_16"]
)
def test_a_stream_has_the_samples_of_its_file(tmp_path, form):
    data = encoded(NOISE[:200], *form.split())
    (tmp_path / "a").write_bytes(data)
    assert streamed(data) == pytest.approx(read_audio(tmp_path / "a").samples, abs=0.51)


def test_a_stream_ends_where_its_header_says_if_that_is_known():
    data = encoded(NOISE[:200, 0])
    assert len(streamed(data + b"LIST\0\0\0\0")) == 200
    assert len(streamed(data[:40] + b"\xff\xff\xff\x7f" + data[44:] * 2)) == 400
    with pytest.raises(UsageError, match="8000 Hz"):
        streamed(data, rate=16000)


def test_a_damaged_stream_gives_samples_or_a_cause():
    random = Random(0)
    for _ in range(400):
        data = bytearray(encoded(NOISE[:20], "WAV", random.choice(["PCM_16", "FLOAT"])))
        for _ in range(random.randint(1, 3)):
            data[random.randrange(len(data) // 2)] = random.choice([0, 1, 3, 127, 255])
        with contextlib.suppress(HkuError):
            assert np.isfinite(streamed(bytes(data[: random.choice([None, None, random.randrange(60)])]))).all()


@pytest.mark.parametrize("rates", [(44100, 16000), (8000, 16000), (48000, 8000), (11025, 8000)])
def test_resampling_keeps_a_tone_and_removes_one_above_the_band(rates):
    def tone(hertz, rate, count):
        return np.sin(2 * np.pi * hertz * np.arange(count) / rate)

    rate, new_rate = rates
    samples = tone(3000, rate, rate) + (rate > new_rate) * tone(0.6 * new_rate, rate, rate)
    resampler = Resampler(rate, new_rate)
    output = np.concatenate([*map(resampler.feed, np.array_split(samples, 37)), resampler.finish()])
    assert len(output) == new_rate and np.abs(output - tone(3000, new_rate, new_rate))[99:-99].max() < 2e-3


@pytest.mark.parametrize("upsampled", [False, True])
def test_upsampled_audio_is_told_by_its_spectrum(caplog, upsampled):
    dull = 3000 * np.convolve(NOISE[:16000, 0], 0.9 ** np.arange(50))
    samples = resample_poly(resample_poly(dull, 1, 2), 2, 1) if upsampled else dull
    list(recording_blocks(Source("a", "a", held=Audio(samples.astype("f4"), 625)), AudioFormat(16000, 8000)))
    assert ("bandwidth is only about 4" in caplog.text) == upsampled


def test_confidences_are_sums_over_all_paths():
    arcs = [(a, b) for b in range(5) for a in range(b) for _ in range(2)]
    rng = np.random.default_rng(0)
    source, target = np.array(arcs).T
    score, word = rng.normal(0, 9, len(arcs)), rng.integers(0, 3, len(arcs))
    posteriors = WordPosteriors(WordArcs(source, target, word, score), 10 * np.arange(5), 0.2)
    spoken, total = np.zeros((3, 40)), 0.0
    for path in (list(path) for count in range(1, 5) for path in itertools.combinations(range(len(arcs)), count)):
        if [0, *target[path]] == [*source[path], 4]:
            total += (probability := np.exp(0.2 * score[path].sum()))
            for arc in path:
                spoken[word[arc], 10 * source[arc] : 10 * target[arc]] += probability
    assert [posteriors.confidence(w, 7, 25) for w in range(3)] == pytest.approx(spoken[:, 7:25].mean(axis=1) / total)


def test_a_vowel_at_0_db_is_told_from_a_louder_burst_of_noise():
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * np.cumsum(np.linspace(130, 110, 2400)) / 8000
    vowel = sum(np.sin(harmonic * phase) for harmonic in range(2, 9))
    sounds = vowel / vowel.std(), rng.normal(0, 10, 2400), np.zeros(2400)
    voice, burst, hiss = (voicing(100 * (np.pad(x, 8000) + rng.normal(0, 1, 18400)), 8000) for x in sounds)
    assert voice.decision(0.0, 2.8) is not VadDecision.NOISE and burst.decision(0.0, 2.8) is VadDecision.NOISE
    assert hiss.is_steady and not voice.is_steady


def test_doubtful_sound_counts_only_soon_after_speech():
    context = Hangover()
    decisions = VadDecision.UNSURE, VadDecision.SPEECH, VadDecision.UNSURE, VadDecision.UNSURE
    assert [context.accepts(one, 8 * i, 8 * i + 1) for i, one in enumerate(decisions)] == [False, True, True, False]


def test_names_and_subtitles():
    assert distinct_names(["x/a.wav", "y/a.wav", "b.wav", "b.mp3", "x/c.wav"]) == ["x/a", "y/a", "b.wav", "b.mp3", "c"]
    assert os.fsencode(json.loads(json_text(os.fsdecode(b"\xe9\n")).encode())) == b"\xe9\n"
    assert srt_cue(2, [TimedWord("up", 3661.5, 3662)]) == "2\n01:01:01,500 --> 01:01:02,000\nup\n\n"
    words = [TimedWord("w", start, start + 0.9) for start in (0, 1, 2, 4, 5, 6, 7, 8)]
    assert list(cues(words)) == [words[:3], words[3:]]


@pytest.mark.parametrize("text", ["<unk>", "<i>a</i>", "<font color=red>a", "a&amp;b", "a<br>b", "1:2:3,4 --> 1:2:4,5"])
def test_a_player_shows_a_subtitle_as_its_text(text):
    av = pytest.importorskip("av")
    with av.open(io.BytesIO(srt_cue(1, [TimedWord(text, 1, 2)]).encode()), format="srt") as file:
        (subtitle,) = (one for packet in file.demux() if packet.size for one in packet.decode())
    assert subtitle.ass.decode().split(",", 8)[8].replace("\u2060", "") == text


def test_a_subtitle_holds_no_style_codes():
    assert not re.search(r"[{}]|\\[Nah]", srt_cue(1, [TimedWord(r"{\an8}a\Nb\h", 1, 2)]))


def test_the_json_keeps_the_fields_of_version_1():
    stored = Path(__file__).parents[1] / "data/released/transcript-1.json"
    made = json.loads(TranscriptFormatter("json", ["a.wav"]).recording("a.wav", [[TimedWord("up", 0.25, 0.5, 0.75)]]))
    assert json.loads(stored.read_text()).items() <= made.items()
