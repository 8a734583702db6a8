import pickle

import numpy as np
import pytest
import python_speech_features as psf
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from signals import buzz

from hkutools.errors import HkuError
from hkutools.features.reader import FeatureReader
from hkutools.features.registry import cepstral_front_end
from hkutools.formats.config.reader import Config
from hkutools.formats.features import Features, write_features
from hkutools.formats.lists.script import Source
from hkutools.model.kind import Kind


def read(path, first=None, last=None, **keys):
    reader = pickle.loads(pickle.dumps(FeatureReader(Config.of(**keys))))
    return reader.read(Source("name", str(path), first, last)).data


def store(path, kind, frames=20, size=5):
    values = np.random.default_rng(frames).normal(2, 3, (frames, size)).astype(np.float32)
    write_features(path, Features(values, Kind.parse(kind), 100000), checksum=True)
    return values


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "a.wav", buzz(), 8000)
    return tmp_path / "a.wav"


@given(st.integers(1, 30), st.integers(1, 5), st.integers(1, 5))
def test_derivatives_and_means(tmp_path, frames, first, second):
    statics = store(tmp_path / "a", "MFCC_E_0", frames)
    deltas = psf.delta(statics, first)
    centred = statics - statics.mean(axis=0) * [1, 1, 1, 1, 0]
    expected = np.hstack([centred, deltas, psf.delta(deltas, second), psf.delta(psf.delta(deltas, second), 2)])
    found = read(tmp_path / "a", TARGETKIND="MFCC_E_0_D_A_T_Z", DELTAWINDOW=first, ACCWINDOW=second)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("stored", "size", "target", "columns"),
    [
        ("MFCC_E_0_D", 8, "MFCC_E_D", [0, 1, 3, 4, 5, 7]),
        ("MFCC_E_0_D", 8, "MFCC_0", [0, 1, 2]),
        ("MFCC_E_D", 6, "MFCC_E_D_N", [0, 1, 3, 4, 5]),
        ("MFCC_E_D_N", 5, "MFCC_D", [0, 1, 2, 3]),
        ("MFCC_E_D", 6, "ANON_E", [0, 1, 2]),
    ],
)
def test_dropping_terms(tmp_path, stored, size, target, columns):
    values = store(tmp_path / "a", stored, size=size)
    assert np.array_equal(read(tmp_path / "a", TARGETKIND=target), values[:, columns])


def test_segments_are_cut_before_conversion(tmp_path):
    part = store(tmp_path / "a", "USER")[3:9]
    np.testing.assert_allclose(read(tmp_path / "a", 3, 8, TARGETKIND="USER_Z"), part - part.mean(axis=0), atol=1e-6)
    with pytest.raises(HkuError, match="past its 20 frames"):
        read(tmp_path / "a", 3, 20)


@pytest.mark.parametrize(
    ("stored", "target", "cause"),
    [
        ("MFCC_0", "MFCC_E", "_E was not stored"),
        ("PLP", "MFCC", "base kinds differ"),
        ("MFCC_D", "MFCC", "5 values a frame do not suit"),
    ],
)
def test_impossible_conversions(tmp_path, stored, target, cause):
    store(tmp_path / "a.fea", stored)
    with pytest.raises(HkuError, match=f"a.fea: .*{cause}"):
        read(tmp_path / "a.fea", TARGETKIND=target)


def test_nan_is_found_on_the_way_through_a_conversion(tmp_path):
    write_features(tmp_path / "a", Features(np.ones((3, 2), np.float32), Kind.parse("USER"), 1000))
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-4] + b"\x7f\xc0\0\0")
    with pytest.raises(HkuError, match="value 2 of frame 2 is NaN"):
        read(tmp_path / "a", TARGETKIND="USER_D")


def test_features_are_not_taken_for_headerless_audio(tmp_path):
    values = store(tmp_path / "a", "MFCC")
    assert np.array_equal(read(tmp_path / "a", SOURCEFORMAT="NOHEAD", SOURCERATE=1250, TARGETKIND="MFCC"), values)


@pytest.mark.parametrize("front_end", ["HTK", "PSF"])
def test_the_cepstral_matrix_takes_fbank_to_mfcc(wav, front_end):
    keys = {"FRONTEND": front_end, "TARGETRATE": 100000, "NUMCHANS": 23}
    bank, cepstra = read(wav, TARGETKIND="FBANK", **keys), read(wav, TARGETKIND="MFCC_0", **keys)
    np.testing.assert_allclose(bank @ cepstral_front_end(Config.of(**keys)).cepstral_matrix().T, cepstra, atol=1e-3)


def test_psf_gives_that_librarys_numbers(wav):
    expected = psf.mfcc(buzz(), 8000)
    np.testing.assert_allclose(read(wav, FRONTEND="PSF"), expected, rtol=1e-6)
    np.testing.assert_allclose(read(wav, FRONTEND="PSF", TARGETKIND="MFCC_E"), np.roll(expected, -1, 1), rtol=1e-6)
    np.testing.assert_allclose(read(wav, FRONTEND="PSF", TARGETKIND="FBANK"), psf.logfbank(buzz(), 8000), rtol=1e-6)


@pytest.mark.parametrize(
    "choice", ["HTK MFCC_E_0", "HTK PLP_0", "PSF USER", "ETSI_BASIC MFCC_E", "ETSI_ADVANCED MFCC_E"]
)
def test_silent_clipped_and_empty_audio(tmp_path, choice):
    front_end, kind = choice.split()
    keys = {"FRONTEND": front_end, "TARGETKIND": kind + "_D_A_Z", "TARGETRATE": 100000}
    clipped = np.where(buzz() > 0, 32767, -32768)
    for samples in (np.zeros(2000), clipped, np.append(clipped, np.zeros(40000)), clipped[:560]):
        soundfile.write(tmp_path / "a.wav", samples.astype(np.int16), 8000)
        assert np.isfinite(read(tmp_path / "a.wav", **keys)).all()
    soundfile.write(tmp_path / "a.wav", np.zeros(0), 8000)
    with pytest.raises(HkuError, match=r"a\.wav: the audio is empty"):
        read(tmp_path / "a.wav", **keys)


OTHERS = ["AIFF PCM_16", "AU ULAW", "CAF PCM_16", "RF64 PCM_16", "W64 PCM_16", "OGG VORBIS", "MP3 MPEG_LAYER_III"]


def mutate(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        data[random.integers(min(len(data), random.choice([12, 60, 250])))] = random.choice([0, 1, 127, 128, 255, 54])
    return data[: random.integers(len(data))] if random.random() < 0.2 else data


@pytest.mark.parametrize(
    "form", ["plain", "compressed", "WAV PCM_16", "WAV FLOAT", "FLAC PCM_16", "NIST PCM_16", *OTHERS]
)
def test_damaged_files_give_features_or_our_error(tmp_path, form, rounds=150):
    path, random = tmp_path / "a", np.random.default_rng(0)
    if " " in form:
        soundfile.write(path, buzz(0.1), 8000, form.split()[1], format=form.split()[0])
    else:
        write_features(path, Features(store(path, "USER"), Kind.parse("MFCC_0"), 100000), form == "compressed")
    original, reader = path.read_bytes(), FeatureReader(Config.of(TARGETKIND="MFCC_0_D_A_Z", TARGETRATE=100000))
    for number in range(rounds):
        segment = (2, 400 if " " in form else 5) if number % 3 == 0 else ()
        path.write_bytes(mutate(original, random))
        try:
            assert np.isfinite(reader.read(Source("a", str(path), *segment)).data).all()
        except HkuError as error:
            assert str(path) in str(error)


@pytest.mark.parametrize("other", ["MFCC_0", "MFCC_0_D", "FBANK", "audio"])
def test_files_read_together_equal_those_read_alone(tmp_path, wav, other):
    for frames in (1, 2, 30):
        store(tmp_path / str(frames), "MFCC_0", frames, 13)
    if other != "audio":
        wav.unlink()
        store(wav, other, 7, 13 if other == "MFCC_0" else 26)
    reader = FeatureReader(Config.of(TARGETKIND="MFCC_0_D_A_Z", TARGETRATE=100000))
    sources = [Source(name, str(tmp_path / name)) for name in ("1", "30", "a.wav", "2")]
    for group in (sources, sources[2:3] * 2, [Source("part", sources[1].path, 3, 9), sources[0]]):
        joined = reader.read_joined(group, lambda features, path: None)
        for source, together in zip(group, np.split(joined.frames, joined.starts[1:-1]), strict=True):
            alone = reader.read(source)
            assert np.array_equal(together, alone.data) and joined.kind == alone.kind


def test_of_files_read_together_the_bad_one_is_named(tmp_path):
    for name in "abc":
        write_features(tmp_path / name, Features(np.ones((4, 2), np.float32), Kind.parse("MFCC"), 100000))
    (tmp_path / "b").write_bytes((tmp_path / "b").read_bytes()[:-4] + b"\x7f\xc0\0\0")
    for names in ("abc", "abx"):
        with pytest.raises(HkuError, match="/b: value 2 of frame 3 is NaN"):
            sources = [Source(name, str(tmp_path / name)) for name in names]
            FeatureReader(Config.of(TARGETKIND="MFCC_D")).read_joined(sources, lambda features, path: None)
