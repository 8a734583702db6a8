"""The encoder front end and its projection, with a toy model."""

import hashlib
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import onnx
import packed
import pytest
import soundfile
import toy_encoder

import hkutools
from hkutools.features.pretrained.frame_rate import at_frame_rate
from hkutools.formats.native.encoder import EncoderInfo
from hkutools.formats.native.projection import read_projection
from hkutools.recogniser.bundle import acoustic_scale
from hkutools.recogniser.bundle.contents import open_bundle
from hkutools.training.tandem import lda

RAW = {"TARGETKIND": "USER", "ENCODER": "toy.onnx"}
SAID = ["up", "high", "down"]
SAMPLE = Path(__file__).parents[1] / "data/released/encoder-1"
TRAIN = "--encoder toy.onnx -C extract.cfg -C cfg -I train.mlf -H models --size 6 hmmlist"


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    pytest.importorskip("onnxruntime")
    monkeypatch.chdir(tmp_path)
    toy_encoder.write("toy.onnx")


def noise(count):
    return np.random.default_rng(count).normal(0, 0.1, count)


def encode(samples, **keys):
    return hkutools.extract_features(samples, 8000, config=RAW | keys)


@pytest.mark.parametrize("count", [1, 161, 6400, 6401, 10_240, 50_001])
def test_windows_of_a_long_recording_join_without_a_seam(count):
    features = encode(noise(count))
    assert features.period == 200000
    np.testing.assert_allclose(features.data, toy_encoder.expected_frames(noise(count)), atol=2e-3)


@pytest.mark.parametrize("offset", [0, 200])
def test_interpolated_frames_are_centred_where_those_of_mfcc_are(offset):
    centres = (offset + 320 * np.arange(50.0))[:, None] / 16000
    found = at_frame_rate(centres, EncoderInfo(16000, 320, offset, 10**6, "", ""), 100000)[:, 0]
    np.testing.assert_allclose(found, 0.0125 + 0.01 * np.arange(len(found)), atol=1e-7)
    assert found[-1] <= centres[-1] + 1e-9 < found[-1] + 0.01


def test_lda_finds_the_planted_directions_and_whitens_the_states():
    rng = np.random.default_rng(0)
    states = np.repeat(rng.integers(0, 9, 20_000), 3)
    hidden = rng.normal(size=(len(states), 7))
    hidden[:, :2] += rng.normal(size=(9, 2))[states] * [6, 2]
    mixing = np.linalg.qr(rng.normal(size=(7, 7)))[0] * np.linspace(1, 3, 7)
    frames = hidden @ mixing + 50
    statistics = lda.LdaStatistics.zeros(10, 7, None)
    for rows in np.array_split(np.arange(len(states)), 7):
        statistics.add_frames(frames[rows], states[rows])
    weights, biases, means = lda.estimate(statistics, 2)
    assert abs(mixing @ weights)[2:].max() < 0.02
    projected = frames @ weights + biases
    np.testing.assert_allclose(np.cov((projected - means[states]).T), np.eye(2), atol=0.01)
    np.testing.assert_allclose(projected.mean(axis=0), 0, atol=1e-6)
    assert projected[:, 0].var() > projected[:, 1].var() and not means[9].any()


def write_task():
    packed.train_words(Path())
    rng, entries = np.random.default_rng(1), []
    for number in range(12):
        words = list(rng.permutation(SAID))
        soundfile.write(f"u{number}.wav", packed.say_words(words, number), 8000, "PCM_16")
        entries += [f'"*/u{number}.lab"', "sil", *(name for word in words for name in (word, "sp")), "sil", "."]
    Path("train.mlf").write_text("\n".join(["#!MLF!#", *entries, ""]))
    Path("raw.cfg").write_text("TARGETKIND = USER\nENCODER = toy.onnx\n")
    Path("projection.cfg").write_text("PROJECTION = new/projection\n")
    Path("new.cfg").write_text("TARGETKIND = USER_Z\n")
    for name, line in {"audio": "{0}.wav {0}.wav", "raw": "{0}.wav {0}.raw", "project": "{0}.raw {0}.fea"}.items():
        Path(f"{name}.scp").write_text("".join(line.format(f"u{number}") + "\n" for number in range(12)))


def test_it_trains_packs_transcribes_streams_and_aligns(run):
    write_task()
    run("feat-extract", "-C", "raw.cfg", "-S", "raw.scp", "--jobs", 2)
    run("projection-train", *TRAIN.split(), "-S", "raw.scp", "-M", "new", "-o", "new/projection", "--jobs", 2)
    run("projection-train", *TRAIN.split(), "-S", "audio.scp", "-M", "direct", "-o", "direct/projection", "--jobs", 1)
    for name in ("projection", "models"):
        assert Path("new", name).read_bytes() == Path("direct", name).read_bytes()

    coding = ["-C", "raw.cfg", "-C", "projection.cfg"]
    run("feat-extract", *coding, "-S", "project.scp")
    run("feat-extract", *coding, "u0.wav", "direct.fea", "u0.fea", "again.fea")
    stored = hkutools.read_features("u0.fea")
    assert stored.data.shape[1] == 6 and stored.period == 100000
    np.testing.assert_allclose(hkutools.read_features("direct.fea").data, stored.data, atol=1e-4)
    assert Path("again.fea").read_bytes() == Path("u0.fea").read_bytes()

    features = [f"u{number}.fea" for number in range(12)]
    run("hmm-reest", "-C", "new.cfg", "-I", "train.mlf", "-H", "new/models", "--iterations", 3, "hmmlist", *features)
    parts = "-C new.cfg --rate 8000 -H new/models --grammar gram -o rec.zip dict hmmlist"
    run("pack", *coding, *parts.split())
    packed_bundle = open_bundle("rec.zip")
    assert packed_bundle.acoustic_scale == acoustic_scale.measure(packed_bundle)
    os.remove("toy.onnx")
    shutil.rmtree("new")
    samples, rate = soundfile.read("a.wav")
    listener = hkutools.load("rec.zip")
    assert [word.name for word in listener.transcribe(samples, rate)] == SAID
    stream = listener.stream(rate)
    streamed = [word for chunk in np.array_split(samples, 9) for word in stream.feed(chunk)] + stream.finish()
    assert [word.name for word in streamed] == SAID
    aligned = listener.align(samples, rate, "up high down").words
    assert aligned[-1].end == pytest.approx(np.flatnonzero(abs(samples) > 0.05)[-1] / rate, abs=0.08)


def test_a_wrong_pair_or_size_is_refused(run):
    write_task()
    soundfile.write("short.wav", noise(2000), 8000)
    outputs = ["-M", "new", "-o", "new/projection"]
    assert "pair the features" in run("projection-train", *TRAIN.split(), *outputs, "u0.wav", "short.wav", status=1).err
    assert (
        "can keep 12"
        in run("projection-train", *TRAIN.split(), *outputs, "--size", 13, "-S", "audio.scp", status=1).err
    )
    assert not Path("new").exists()


def with_weights_elsewhere():
    onnx.save(toy_encoder.model(), "toy.onnx", save_as_external_data=True, location="weights", size_threshold=0)


def with_a_branch_whose_constant_is_elsewhere():
    proto = toy_encoder.model()
    tensor = onnx.numpy_helper.from_array(np.zeros(4, np.float32), "inner")
    onnx.external_data_helper.set_external_data(tensor, "weights")
    branch = onnx.helper.make_graph([onnx.helper.make_node("Constant", [], ["x"], value=tensor)], "branch", [], [])
    proto.graph.node.append(onnx.helper.make_node("If", ["shape"], ["y"], then_branch=branch, else_branch=branch))
    Path("toy.onnx").write_bytes(proto.SerializeToString())


def with_an_unknown_operator():
    proto = toy_encoder.model()
    proto.graph.node[-1].op_type = "Logarithm"
    Path("toy.onnx").write_bytes(proto.SerializeToString())


def with_a_flipped_weight():
    checksum = hashlib.sha256(toy_encoder.model().graph.SerializeToString()).hexdigest()
    toy_encoder.write("toy.onnx", graph_sha256=checksum)
    encode(noise(100))
    data = bytearray(Path("toy.onnx").read_bytes())
    data[3000] ^= 1
    Path("toy.onnx").write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda: os.truncate("toy.onnx", 0), "it is empty"),
        (lambda: os.truncate("toy.onnx", 3000), "damaged one: it ends too soon"),
        (lambda: Path("toy.onnx").write_text("version https://git-lfs.github.com/spec/v1\n"), "not an ONNX model"),
        (lambda: toy_encoder.write("toy.onnx", hku_encoder=None), "it is no encoder"),
        (lambda: toy_encoder.write("toy.onnx", hku_encoder=2), "upgrade hkutools"),
        (lambda: toy_encoder.write("toy.onnx", sample_rate="8 kHz"), "sample_rate must be a whole number"),
        (lambda: toy_encoder.write("toy.onnx", frame_shift=80), "correct its metadata"),
        (lambda: toy_encoder.write("toy.onnx", floor=-1), "not finite"),
        (with_weights_elsewhere, "refers to other files"),
        (with_a_branch_whose_constant_is_elsewhere, "refers to other files"),
        (with_an_unknown_operator, "onnxruntime cannot load it"),
        (with_a_flipped_weight, "does not match its checksum"),
    ],
)
def test_a_wrong_or_damaged_encoder_gets_one_line(spoil, cause):
    spoil()
    with pytest.raises(hkutools.HkuError, match=f"toy.onnx: .*{cause}") as caught:
        encode(noise(4000))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"TARGETRATE": 100000}, "a frame every 20 ms"),
        ({"FRONTEND": "PSF"}, "would have no effect"),
        ({"PROJECTION": "toy.onnx"}, "not a projection"),
        ({"PROJECTION": SAMPLE / "projection", "ENCODER": "other.onnx"}, "learnt for 12 values of 'toy'"),
    ],
)
def test_settings_that_do_not_fit_are_refused(keys, cause):
    toy_encoder.write("other.onnx", source="another")
    with pytest.raises(hkutools.HkuError, match=cause):
        encode(noise(4000), **keys)


def test_a_projection_without_an_encoder_is_refused():
    with pytest.raises(hkutools.HkuError, match="set ENCODER too"):
        hkutools.extract_features(noise(4000), 8000, config=packed.CODING | {"PROJECTION": "projection"})


def test_without_onnxruntime_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(hkutools.HkuError, match=r"pip install.* .?onnxruntime"):
        encode(noise(4000))


def test_the_stored_samples_still_open():
    projection = read_projection(str(SAMPLE / "projection"))
    np.testing.assert_array_equal(projection.weights, np.eye(12, 2))
    found = encode(noise(800), ENCODER=SAMPLE / "encoder.onnx", PROJECTION=SAMPLE / "projection").data
    frames = toy_encoder.expected_frames(noise(800))
    np.testing.assert_allclose(found[0], 0.375 * frames[0, :2] + 0.625 * frames[1, :2] + [1, 2], atol=2e-3)
