"""The wav2vec 2.0 family (Baevski et al., 2020), to which HuBERT, WavLM, XLS-R and MMS belong."""

import math
from collections.abc import Sequence
from typing import Any

import torch
import transformers
from torch.nn import functional

from hkutools.features.pretrained.source_model import SourceModel

MODEL_CLASSES = {"wav2vec2": "Wav2Vec2Model", "hubert": "HubertModel", "wavlm": "WavLMModel"}

_MAX_SECONDS = 20  # they take any length, but were pretrained on crops of at most this
_VARIANCE_FLOOR = 1e-7  # as in transformers' normalisation of the input


class Wav2Vec2(SourceModel):
    """Convolutions over the samples, and then a transformer."""

    def __init__(self, model: Any, extractor: Any) -> None:
        super().__init__()
        self.model, self.extractor = model, extractor
        config = model.config
        self.depth = config.num_hidden_layers
        # The top layers serve the model's own training task, and phones are clearest below them.
        self.default_layer = max(1, round(0.75 * self.depth))
        self.sample_rate = extractor.sampling_rate
        self.frame_shift = math.prod(config.conv_stride)
        spans = ((size - 1) * math.prod(config.conv_stride[:depth]) for depth, size in enumerate(config.conv_kernel))
        self.receptive_field = 1 + sum(spans)
        self.frame_offset = self.receptive_field // 2
        self.max_samples = _MAX_SECONDS * self.sample_rate

    @classmethod
    def load(cls, source: str, model_type: str) -> Wav2Vec2:
        """The model of a folder or a hub name, whose type is among MODEL_CLASSES."""
        model = cls.load_weights(getattr(transformers, MODEL_CLASSES[model_type]), source)
        return cls(model, transformers.Wav2Vec2FeatureExtractor.from_pretrained(source))

    def hidden_states(self, samples: torch.Tensor) -> Sequence[torch.Tensor]:
        """The input (1, frames, width) of the transformer, and then the output of each layer."""
        if self.extractor.do_normalize:
            centred = samples - samples.mean()
            samples = centred / torch.sqrt((centred * centred).mean() + _VARIANCE_FLOOR)
        return self._states_of_normalised(samples)

    def reference_states(self, samples: torch.Tensor) -> Sequence[torch.Tensor]:
        """The same, with the input normalised by transformers' own code."""
        values = self.extractor(samples[0].numpy(), sampling_rate=self.sample_rate, return_tensors="pt").input_values
        return self._states_of_normalised(values)

    def _states_of_normalised(self, samples: torch.Tensor) -> Sequence[torch.Tensor]:
        # An input that is too short for one frame gets silence after it.
        missing = torch.sym_max(0, self.receptive_field - samples.shape[-1])
        output = self.model(functional.pad(samples, (0, missing)), output_hidden_states=True)
        states: Sequence[torch.Tensor] = output.hidden_states
        return states
