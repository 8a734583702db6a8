"""Compressed, joined and odd audio files: each is read whole, by every way of reading, or refused by name."""

import http.server
import io
import os
import sys
import threading
from pathlib import Path

import media
import numpy as np
import pytest
import soundfile

from hkutools.errors import HkuError
from hkutools.formats.audio.blocks import file_blocks
from hkutools.formats.audio.folders import find_recordings, walk_files
from hkutools.formats.audio.streams import RawFormat, stream_blocks
from hkutools.formats.audio.waveform import AudioSettings, read_audio
from hkutools.formats.lists.script import Source

RATE = 48000
pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def av():
    return pytest.importorskip("av")


def hide_pyav(monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)


def tone(hertz, seconds=1.0, rate=RATE):
    return 0.3 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def written(samples, container, rate=RATE, **options):
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, format=container, **options)
    return buffer.getvalue()


def piped(data, size=1000, **raw):
    source = io.BytesIO(data)
    blocks = stream_blocks(lambda: source.read(size), RawFormat(16000, **raw), None, "stdin")
    return np.concatenate([block.samples for block in blocks])


def read(data):
    """The audio of these bytes, which must be the same whole, in blocks, as a segment and from a pipe."""
    Path("a").write_bytes(data)
    audio = read_audio("a")
    for source, part in (Source("a", "a"), slice(None)), (Source("a", "a", 100, -1), slice(100, None)):
        blocks = np.concatenate([block.samples for block in file_blocks(source, AudioSettings())])
        assert np.array_equal(blocks, audio.samples[part])
    np.testing.assert_allclose(piped(data), audio.samples, atol=0.51)
    return audio


def pitch_at(audio, seconds):
    """The frequency of the tone there, which must have the level that `tone` gives it."""
    samples = audio.samples[round(seconds * audio.rate) :][: round(audio.rate / 10)]
    assert samples.std() == pytest.approx(0.3 * 32768 / np.sqrt(2), rel=0.15)
    return 10 * int(np.abs(np.fft.rfft(samples)).argmax())


def seconds(audio):
    return len(audio.samples) / audio.rate


@pytest.mark.parametrize("kind", media.KINDS)
def test_what_phones_browsers_and_cameras_record(av, kind, caplog):
    audio = read(media.encoded(kind, np.concatenate([tone(440), tone(880)])))
    assert audio.rate == RATE and seconds(audio) == pytest.approx(2, abs=0.1)
    assert [pitch_at(audio, 0.2), pitch_at(audio, 1.8)] == [440, 880] and not caplog.messages


@pytest.mark.parametrize(
    ("kind", "options"), [("webm", {"live": "1"}), ("m4a", {"movflags": "empty_moov"}), ("wma", {})]
)
def test_a_recorder_that_cannot_seek_declares_no_length(av, kind, options):
    assert seconds(read(media.encoded(kind, tone(440), piped=True, options=options))) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("kind", ["m4a", "aac", "webm", "wma", "mp3", "oga", "ts"])
def test_joined_files_are_read_to_the_end(av, kind):
    audio = read(media.encoded(kind, tone(440)) + media.encoded(kind, tone(880)))
    assert seconds(audio) == pytest.approx(2, abs=0.15)
    assert [pitch_at(audio, 0.2), pitch_at(audio, 1.8)] == [440, 880]


@pytest.mark.parametrize("container", ["WAV", "FLAC", "OGG", "MP3", "AIFF", "AU", "NIST"])
def test_joined_files_of_common_formats_need_no_extra(container, monkeypatch, caplog):
    hide_pyav(monkeypatch)
    stereo = np.column_stack([tone(880)] * 2)
    audio = read(b"".join(written(samples, container) for samples in (tone(440), stereo, tone(660))))
    assert seconds(audio) == 3 and not caplog.messages
    assert [pitch_at(audio, time) for time in (0.5, 1.5, 2.85)] == [440, 880, 660]


@pytest.mark.parametrize("container", ["WAV", "OGG", "MP3"])
def test_joined_files_of_two_rates(av, container, monkeypatch):
    audio = read(written(tone(440, 1, 16000), container, 16000) + written(tone(880), container))
    assert audio.rate == 16000 and seconds(audio) == pytest.approx(2, abs=0.001) and pitch_at(audio, 1.8) == 880
    hide_pyav(monkeypatch)
    with pytest.raises(HkuError, match=r"changes from 16000 to 48000 Hz.*'media'"):
        read_audio("a")


def test_a_segment_beyond_the_first_of_two_joined_flac_files():
    Path("a").write_bytes(written(tone(440), "FLAC") + written(tone(880), "FLAC"))
    for first in (10, RATE - 10, RATE + 10):
        (block,) = file_blocks(Source("a", "a", first, first + 99), AudioSettings())
        assert np.array_equal(block.samples, read_audio("a").samples[first : first + 100])


@pytest.mark.parametrize("rate", [8000, 22050, 44100])
@pytest.mark.parametrize("start", ["at a frame", "in a frame", "with a tag"])
def test_variable_rate_mp3_with_no_header(rate, start, monkeypatch):
    hide_pyav(monkeypatch)
    hiss = np.random.default_rng(0).uniform(-0.5, 0.5, rate)  # its large frames make a guessed length too short
    data = written(np.concatenate([hiss, np.zeros(3 * rate), tone(440, 1, rate)]), "MP3", rate, bitrate_mode="VARIABLE")
    frames = data[data.index(data[:2], data.index(b"LAME") + 36) :]
    tag = b"ID3\3\0\0\0\0\0\x14" + b"\xff\xfb\x90\0" * 5
    data = {"at a frame": frames, "in a frame": frames[50:], "with a tag": tag + frames + b"TAG" + bytes(125)}[start]
    audio = read(data)
    assert seconds(audio) == pytest.approx(5.05, abs=0.2) and pitch_at(audio, 4.8) == 440


def test_damage_within_an_mp3_is_named_and_the_rest_is_read(caplog):
    data = written(tone(440, 3), "MP3")
    audio = read(data[:4000] + bytes(3000) + data[4000:])
    assert seconds(audio) == pytest.approx(3, abs=0.1) and "bytes between its MP3 frames are damaged" in caplog.text


@pytest.mark.parametrize(
    ("kind", "name"), [("m4a", "M4A"), ("aac", "AAC"), ("webm", "WebM"), ("wma", "WMA"), ("avi", "AVI"), ("ts", "MPEG")]
)
def test_without_the_extra_a_file_is_refused_by_name(av, kind, name, monkeypatch):
    data = media.encoded(kind, tone(440))
    Path("a").write_bytes(data)
    hide_pyav(monkeypatch)
    for attempt in (lambda: read_audio("a"), lambda: piped(data), lambda: piped(data, rate=8000)):
        with pytest.raises(HkuError, match=f"{name}.*'media'.*install"):
            attempt()
    with pytest.raises(HkuError, match=f"{name}.*NOHEAD"):
        read_audio("a", AudioSettings(1250, header_size=0, format="NOHEAD"))


@pytest.mark.parametrize("kind", ["m4a", "webm", "wma", "avi", "mkv"])
def test_a_truncated_file_is_refused(av, kind):
    data = media.encoded(kind, tone(440, 3))
    Path("a").write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(HkuError, match="truncated"):
        read_audio("a")


def test_sound_keeps_its_place_in_a_video(av):
    audio = read(media.encoded("mkv", tone(440), delay=2))
    assert seconds(audio) == pytest.approx(3, abs=0.01) and not audio.samples[:90000].any()
    with pytest.raises(HkuError, match="minutes without audio"):
        read(media.encoded("mkv", tone(440), delay=20000))
    with pytest.raises(HkuError, match="no audio track"):
        read(media.encoded("mp4", None))


@pytest.fixture
def server():
    """A loopback server's URL, and the paths that it was asked for."""
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}", asked
        running.shutdown()


def test_only_the_given_file_is_opened(av, server):
    url, asked = server
    Path("other.ts").write_bytes(media.encoded("ts", tone(440)))
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{}\n#EXT-X-ENDLIST\n"
    lists = {
        "near.m3u8": playlist.format("other.ts"),
        "far.m3u8": playlist.format(f"{url}/other.ts"),
        "list.txt": "ffconcat version 1.0\nfile other.ts\n",
    }
    for name, text in lists.items():
        Path(name).write_text(text)
        # Left to itself, FFmpeg does follow each of these.
        with av.open(name, options={"protocol_whitelist": "file,http,tcp"}) as file:
            assert any(file.decode(audio=0))
    assert asked
    asked.clear()
    for name, text in lists.items():
        for attempt in (lambda: read_audio(name), lambda: piped(text.encode())):  # noqa: B023
            with pytest.raises(HkuError, match="playlist"):
                attempt()
        # FFmpeg looks past a tag, and a list may hide behind another format's first bytes.
        for disguise in (b"ID3\3\0\0\0\0\0\1\0", b"\0\0\0\x08ftyp", b"\x1a\x45\xdf\xa3"):
            Path(name).write_bytes(disguise + text.encode())
            with pytest.raises(HkuError):
                read_audio(name)
    for name in (f"{url}/other.ts", "concat:other.ts|other.ts", "file:other.ts"):
        with pytest.raises(HkuError, match="no such file"):
            read_audio(name)
    assert not asked


def test_raw_samples_are_not_taken_for_frames():
    rng = np.random.default_rng(0)
    for level in (1, 3, 30, 300, 3000, 10000):
        for _ in range(40):
            samples = np.clip(rng.normal(0, level, 5000), -32768, 32767).astype("<i2")
            samples[0] = rng.choice([-1, -1025, -3585, 71])  # these begin as MP3, AAC or transport streams do
            assert np.array_equal(piped(samples.tobytes()), samples)


@pytest.mark.parametrize("channels", [1, 2])
def test_sphere_with_shorten(channels):
    values = np.random.default_rng(0).integers(-2000, 2000, (1300, 1)).repeat(channels, axis=1)
    data = media.sphere_header(1300, channels, "pcm,embedded-shorten-v2.00") + media.shortened(values)
    assert np.array_equal(read(data).samples, values[:, 0])
    with pytest.raises(HkuError, match="truncated"):
        read(data[:-600])


def test_sphere_with_shortened_mu_law_is_expanded_as_libsndfile_expands_it():
    ranks = np.arange(-128, 128)
    codes = np.where(ranks < 0, 128 + ranks, 255 - ranks).astype(np.uint8)
    plain = read(media.sphere_header(256, 1, "ulaw", 1) + codes.tobytes())
    packed = media.sphere_header(256, 1, "ulaw,embedded-shorten-v2.00", 1) + media.shortened(ranks[:, None], 8, 50)
    assert np.array_equal(read(packed).samples, plain.samples) and np.ptp(plain.samples) == 2 * 32124


def test_shorten_is_decoded_as_ffmpeg_decodes_it(av):
    values = (8000 * tone(440, 1.5)[:, None]).astype(int)  # more than one of our blocks
    data = media.sphere_header(len(values), 1, "pcm,embedded-shorten-v2.00") + media.shortened(values)
    with av.open(io.BytesIO(data)) as file:
        theirs = np.concatenate([frame.to_ndarray()[0] for frame in file.decode(audio=0)])
    assert np.array_equal(read(data).samples, theirs)


@pytest.mark.parametrize("extra", [b"\n", bytes(200), b"\x7f" * 4001])
def test_bytes_after_a_sphere_files_samples_are_left_out(extra):
    values = np.arange(-400, 400, dtype="<i2")
    assert np.array_equal(read(media.sphere_header(800) + values.tobytes() + extra).samples, values)


@pytest.mark.parametrize("form", ["WAV", "FLAC"])
@pytest.mark.parametrize(("gains", "kept"), [((1, -1), 1), ((-0.6, 1), 1), ((1, 0), 0.5), ((1, 0.5), 0.75)])
def test_channels_are_averaged_unless_they_cancel(form, gains, kept, caplog):
    Path("a").write_bytes(data := written(np.outer(tone(440), gains), form))
    for samples in read_audio("a").samples, piped(data):
        np.testing.assert_allclose(samples[512:], 32768 * kept * tone(440)[512:], atol=2)
    assert caplog.text.count("opposite polarity") == (2 if min(gains) < 0 else 0)


@pytest.mark.parametrize("kind", ["WAV", "NIST", "WAVFORM"])
def test_a_source_kind_that_htk_does_not_know_changes_nothing(run, kind):
    Path("a.wav").write_bytes(written(tone(440), "WAV"))
    for name in (kind, "WAVEFORM"):
        Path("cfg").write_text(f"SOURCEKIND = {name}\nTARGETKIND = FBANK\nTARGETRATE = 100000\n")
        assert ("ignored" in run("feat-extract", "-C", "cfg", "a.wav", name).err) == (name == "WAVFORM")
    assert Path(kind).read_bytes() == Path("WAVEFORM").read_bytes()


def test_linked_folders_are_followed_and_loops_are_not(caplog):
    for name in ("corpus/ann/1.wav", "corpus/.git/1.wav", "disk/bob/1.wav", "outside.wav"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    links = {"corpus/bob": "../disk/bob", "corpus/ann/up": "..", "disk/bob/back": "../../corpus", "corpus/top": ".."}
    for link, target in (links | {"corpus/lost": "../unmounted", "corpus/self": "self"}).items():
        os.symlink(target, link)
    assert list(walk_files("corpus")) == ["corpus/ann/1.wav", "corpus/bob/1.wav"]
    assert caplog.text.count("leads back") == 3 and caplog.text.count("leads nowhere") == 2


def test_a_video_is_a_recording_unless_its_sound_was_saved_beside_it():
    for name in ("a.mp4", "a.WAV", "b.MOV", "c.m4a", "c.txt", "d.wav", "d.flac"):
        Path(name).touch()
    assert find_recordings(".") == {"a": ["./a.WAV"], "b": ["./b.MOV"], "c": ["./c.m4a"], "d": ["./d.flac", "./d.wav"]}


def test_links_that_multiply_are_refused():
    for level in range(30):
        os.mkdir(f"{level}")
        for name in "ab":
            os.symlink(f"../{level + 1}", f"{level}/{name}")
    with pytest.raises(HkuError, match="more than 100 ways"):
        list(walk_files("0"))
