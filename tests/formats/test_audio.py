import struct

import numpy as np
import pytest
import soundfile
from signals import buzz

from hkutools.errors import HkuError
from hkutools.formats.audio.waveform import Audio, AudioSettings, read_audio, write_audio
from hkutools.formats.config.reader import Config


def settings(**keys):
    return AudioSettings.from_config(Config.of(**keys))


@pytest.mark.parametrize("form", ["WAV PCM_16", "WAV PCM_24", "WAVEX PCM_16", "FLAC PCM_16", "NIST PCM_16"])
def test_containers_whole_and_truncated(tmp_path, form):
    container, coding = form.split()
    path = tmp_path / "a"
    soundfile.write(path, buzz(), 8000, coding, format=container)
    audio = read_audio(path)
    assert audio.rate == 8000 and np.array_equal(audio.samples, buzz())
    path.write_bytes(path.read_bytes()[:-1500])
    with pytest.raises(HkuError, match="truncated"):
        read_audio(path)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("name", ["HTK", "WAV", "NOHEAD"])
def test_round_trip(tmp_path, name, order):
    write_audio(tmp_path / "a", Audio(buzz().astype(np.float32), 1250), name, order)
    keys = {"SOURCERATE": 1250, "BYTEORDER": "VAX" if order == "<" else "NONVAX"} if name == "NOHEAD" else {}
    audio = read_audio(tmp_path / "a", settings(SOURCEFORMAT=name, **keys))
    assert (audio.period, audio.format) == (1250, name) and np.array_equal(audio.samples, buzz())


def test_stereo(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.array([[101, -300], [-3, 0], [30000, 30001]], np.int16), 8000)
    assert read_audio(tmp_path / "a.wav").samples.tolist() == [-99, -1, 30000]  # as HList shows them
    assert read_audio(tmp_path / "a.wav", settings(STEREOMODE="RIGHT")).samples.tolist() == [-300, 0, 30001]


@pytest.mark.parametrize("coding", ["PCM_16", "PCM_32"])
@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_false_length_from_a_pipe(tmp_path, caplog, length, coding):
    path = tmp_path / "a.wav"
    soundfile.write(path, buzz(), 8000, coding)
    data, false = path.read_bytes(), struct.pack("<I", length)
    path.write_bytes(data[:4] + false + data[8:40] + false + data[44:])
    assert np.array_equal(read_audio(path).samples, buzz())
    assert "as from a pipe" in caplog.text


def test_refusals(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.array([0, np.nan]), 8000, "FLOAT")
    with pytest.raises(HkuError, match="NaN"):
        read_audio(tmp_path / "a.wav")
    with pytest.raises(HkuError, match="SOURCERATE"):
        settings(SOURCEFORMAT="NOHEAD")
    with pytest.raises(HkuError, match="ESIG: not supported"):
        settings(SOURCEFORMAT="ESIG")


@pytest.mark.parametrize("container", ["AIFF", "AU", "CAF", "RF64", "W64", "OGG", "MP3", "RIFX"])
@pytest.mark.parametrize("lost", [30, 1500])
def test_every_container_that_declares_a_length_is_checked(tmp_path, caplog, container, lost):
    path = tmp_path / "a"
    form = {"format": "WAV", "endian": "BIG"} if container == "RIFX" else {"format": container}
    soundfile.write(path, buzz(3), 8000, **form)
    assert len(read_audio(path).samples) >= 24000 and not caplog.messages
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(HkuError, match="truncated"):
        read_audio(path)


def test_an_ogg_cut_between_pages_gets_a_warning(tmp_path, caplog):
    path = tmp_path / "a.ogg"
    soundfile.write(path, buzz(9), 8000)
    path.write_bytes(path.read_bytes().rpartition(b"OggS")[0])
    assert 0 < len(read_audio(path).samples) < 72000 and "may be truncated" in caplog.text


def test_flac_of_unknown_length(tmp_path):
    path = tmp_path / "a.flac"
    soundfile.write(path, buzz(3), 8000)
    data = path.read_bytes()
    # The count of samples, and the checksum after it, as an encoder leaves them in a pipe.
    path.write_bytes(data[:22] + bytes(20) + data[42:])
    assert np.array_equal(read_audio(path).samples, buzz(3))
    path.write_bytes(path.read_bytes()[:-1500])
    with pytest.raises(HkuError, match="truncated"):
        read_audio(path)


def test_flac_cut_between_frames(tmp_path):
    path = tmp_path / "a.flac"
    soundfile.write(path, np.zeros(20000), 8000)
    path.write_bytes(path.read_bytes().rpartition(b"\xff\xf8")[0])
    with pytest.raises(HkuError, match="truncated"):
        read_audio(path)
