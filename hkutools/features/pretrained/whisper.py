"""Whisper's encoder (Radford et al., 2023) with its log-mel front end, for input of any length up to its 30 s."""

from collections.abc import Sequence
from typing import Any

import torch
import transformers
from torch.nn import functional

from hkutools.features.pretrained.source_model import SourceModel

_DYNAMIC_RANGE = 8.0  # powers of ten that the spectrogram keeps below its peak


class Whisper(SourceModel):
    """transformers pads every input to 30 s. Here the position embeddings are cut to the input's length instead."""

    bears_quantising = True

    def __init__(self, model: Any, extractor: Any) -> None:
        super().__init__()
        self.encoder, self.extractor = model.get_encoder(), extractor
        self.depth = self.default_layer = model.config.encoder_layers
        self.sample_rate = extractor.sampling_rate
        self.frame_shift, self.frame_offset = 2 * extractor.hop_length, 0
        self.max_samples = model.config.max_source_positions * self.frame_shift
        # The windowed DFT as a convolution, which every runtime and device has.
        size = extractor.n_fft
        basis = torch.fft.rfft(torch.diag(torch.hann_window(size, dtype=torch.float64))).T
        self.fourier = torch.nn.Buffer(torch.cat([basis.real, basis.imag]).float()[:, None, :])
        self.mel_filters = torch.nn.Buffer(torch.from_numpy(extractor.mel_filters.T).float())

    @classmethod
    def load(cls, source: str) -> Whisper:
        """The model of a folder or a hub name."""
        model = cls.load_weights(transformers.WhisperModel, source)
        return cls(model, transformers.WhisperFeatureExtractor.from_pretrained(source))

    def hidden_states(self, samples: torch.Tensor) -> Sequence[torch.Tensor]:
        """The output (1, frames, width) of the convolutions, and then of each layer."""
        encoder = self.encoder
        hidden = functional.gelu(encoder.conv2(functional.gelu(encoder.conv1(self._log_mel(samples)))))
        positions = torch.arange(hidden.shape[-1])
        states = [hidden.transpose(1, 2) + encoder.embed_positions(positions)]
        for layer in encoder.layers:
            states.append(layer(states[-1], None))
        return [*states[:-1], encoder.layer_norm(states[-1])]

    def reference_states(self, samples: torch.Tensor) -> Sequence[torch.Tensor]:
        """The same from transformers' own code, which takes only inputs of the full length."""
        if samples.shape[-1] != self.max_samples:
            return self.hidden_states(samples)
        settings = {"sampling_rate": self.sample_rate, "max_length": self.max_samples, "return_tensors": "pt"}
        spectrogram = self.extractor(samples[0].numpy(), **settings).input_features
        states: Sequence[torch.Tensor] = self.encoder(spectrogram, output_hidden_states=True).hidden_states
        return states

    def _log_mel(self, samples: torch.Tensor) -> torch.Tensor:
        size, hop = self.extractor.n_fft, self.extractor.hop_length
        # Whisper mirrors the start of its input, and has silence after the speech.
        padded = functional.pad(samples[:, None, :], (0, size // 2 + 1))
        padded = functional.pad(padded, (size // 2, 0), "reflect")[..., :-2]
        real, imaginary = functional.conv1d(padded, self.fourier, stride=hop).chunk(2, dim=1)
        logs = (self.mel_filters @ (real * real + imaginary * imaginary)).clamp(min=1e-10).log10()
        return (torch.maximum(logs, logs.max() - _DYNAMIC_RANGE) + 4) / 4
