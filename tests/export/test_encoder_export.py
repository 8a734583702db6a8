"""hku encoder-export, against transformers' own code. `make test-export` installs PyTorch and runs these."""

import json
import os

import numpy as np
import pytest

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

from hkutools.features.pretrained import export  # noqa: E402
from hkutools.features.pretrained.session import EncoderSession  # noqa: E402
from hkutools.formats.native.encoder import read_encoder  # noqa: E402

pytestmark = pytest.mark.slow

SMALL = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 32}
SMALL |= {"conv_dim": (8,) * 7, "num_conv_pos_embeddings": 8, "num_conv_pos_embedding_groups": 2}
LIKE_MMS = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True, "adapter_attn_dim": 4}


def noise(count):
    return np.random.default_rng(count).normal(0.01, 0.1, count).astype(np.float32)


def session_of(path):
    return EncoderSession(*read_encoder(str(path)), str(path))


def standardised(frames):
    return (frames - frames.mean(-1, keepdims=True)) / np.sqrt(frames.var(-1, keepdims=True) + 1e-5)


def save_whisper(folder):
    torch.manual_seed(0)
    sizes = {"d_model": 16, "encoder_layers": 2, "decoder_layers": 1, "encoder_ffn_dim": 32, "decoder_ffn_dim": 16}
    heads = {"encoder_attention_heads": 2, "decoder_attention_heads": 2}
    config = transformers.WhisperConfig(**sizes, **heads, max_source_positions=100, init_std=0.2)
    model = transformers.WhisperForConditionalGeneration(config).eval()
    model.save_pretrained(folder)
    extractor = transformers.WhisperFeatureExtractor(chunk_length=2)
    extractor.save_pretrained(folder)
    return model, extractor


def edit_config(folder, **changes):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_whisper_gives_its_chosen_layers_at_any_length_and_runs_no_code_of_its_own(run, tmp_path):
    folder = tmp_path / "my-whisper"
    model, extractor = save_whisper(folder)
    (folder / "README.md").write_text("---\nlicense: mit\n---\nA toy.\n")
    (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n")
    edit_config(folder, auto_map={"AutoModel": "own.Model", "AutoConfig": "own.Config"})
    run("encoder-export", folder, "--layers", "-1,1", "--no-quantise", "-o", "e.onnx")
    assert not (tmp_path / "ran").exists()
    assert os.fsencode(os.path.dirname(torch.__file__)) not in (tmp_path / "e.onnx").read_bytes()

    session = session_of("e.onnx")
    assert list(vars(session.info).values()) == [16000, 320, 0, 32000, "my-whisper", "mit"]
    samples = np.pad(noise(31900), (0, 100))  # after the end the original has a mirror image, and ours silence
    spectrogram = extractor(samples, sampling_rate=16000, return_tensors="pt").input_features
    with torch.no_grad():
        states = model.model.encoder(spectrogram, output_hidden_states=True).hidden_states
    expected = np.hstack([states[2][0].numpy(), standardised(states[1][0].numpy())])
    np.testing.assert_allclose(session.run(samples), expected, atol=2e-3)
    assert [len(session.run(noise(count))) for count in (1, 320, 321, 5000)] == [1, 1, 2, 16]


@pytest.mark.parametrize(
    ("family", "settings"), [("Wav2Vec2", LIKE_MMS), ("Hubert", {}), ("WavLM", {"max_bucket_distance": 100})]
)
def test_the_wav2vec_family_gives_a_layer_below_its_top(run, tmp_path, family, settings):
    torch.manual_seed(0)
    config = getattr(transformers, f"{family}Config")(**SMALL, **settings)
    model = getattr(transformers, f"{family}ForCTC")(config).eval()
    model.save_pretrained("model")
    extractor = transformers.Wav2Vec2FeatureExtractor()
    extractor.save_pretrained("model")
    run("encoder-export", "model", "--licence", "CC0", "-o", "e.onnx")

    session = session_of("e.onnx")
    assert (session.info.frame_shift, session.info.frame_offset, session.info.licence) == (320, 200, "CC0")
    for count in (400, 7777):
        values = extractor(noise(count), sampling_rate=16000, return_tensors="pt").input_values
        with torch.no_grad():
            expected = model(values, output_hidden_states=True).hidden_states[2][0].numpy()
        np.testing.assert_allclose(session.run(noise(count)), standardised(expected), atol=2e-3)
    assert len(session.run(noise(1))) == 1


def test_an_export_that_differs_from_the_original_is_not_written(run, tmp_path, monkeypatch):
    save_whisper(tmp_path / "model")
    traced = export._traced

    def with_a_wrong_weight(model, source):
        proto = traced(model, source)
        with torch.no_grad():
            model.encoder.conv1.weight.neg_()
        return proto

    monkeypatch.setattr(export, "_traced", with_a_wrong_weight)
    assert "differs from the original" in run("encoder-export", "model", "-o", "e.onnx", status=1).err
    assert not (tmp_path / "e.onnx").exists()


@pytest.mark.parametrize(
    ("spoil", "arguments", "cause"),
    [
        (lambda folder: None, ["--layers", "3"], "it has no layer 3; choose from 1 to 2"),
        (lambda folder: None, ["--layers", "2,-1"], "a layer is named twice"),
        (lambda folder: edit_config(folder, model_type="bert"), [], "its model_type is 'bert'"),
        (lambda folder: edit_config(folder, encoder_layers=3), [], "its weights lack"),
        (lambda folder: (folder / "config.json").unlink(), [], "it has no config.json"),
        (lambda folder: os.truncate(folder / "model.safetensors", 5000), [], "cannot load the model"),
    ],
)
def test_a_model_that_cannot_be_exported_gets_one_line(run, tmp_path, capfdbinary, spoil, arguments, cause):
    save_whisper(tmp_path / "model")
    spoil(tmp_path / "model")
    (line,) = run("encoder-export", "model", *arguments, "-o", "e.onnx", status=1).err.splitlines()
    assert cause in line


@pytest.mark.skipif(not os.environ.get("HUB_MODELS"), reason="set HUB_MODELS=1 to download two public models")
@pytest.mark.parametrize(
    ("name", "width"),
    [("openai/whisper-tiny", 384), ("facebook/wav2vec2-base-960h", 768)],
)
def test_public_models(run, name, width):
    run("encoder-export", name, "-o", "e.onnx")
    session = session_of("e.onnx")
    assert (session.info.source, session.info.licence) == (name, "apache-2.0")
    assert session.run(noise(16080)).shape in ((50, width), (51, width))
