"""A pretrained model from transformers, as the module that is exported: samples in, the chosen layers out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch.nn import functional

from hkutools.errors import HkuError


class SourceModel(torch.nn.Module, ABC):
    """The base class of each family of models. Layers count from 1, and positions are in samples."""

    depth: int
    default_layer: int
    sample_rate: int
    frame_shift: int
    frame_offset: int
    max_samples: int
    bears_quantising = False  # whether integer weights have been measured to cost this family no accuracy
    layers: Sequence[int] = ()  # the layers whose outputs are concatenated in each frame

    @abstractmethod
    def hidden_states(self, samples: torch.Tensor) -> Sequence[torch.Tensor]:
        """The first layer's input and each layer's output, (1, frames, width), from samples (1, count)."""

    @abstractmethod
    def reference_states(self, samples: torch.Tensor) -> Sequence[torch.Tensor]:
        """The same by the original's own code, for checking the export."""

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        """The frames (1, frames, width) that the exported model gives."""
        return self._chosen(self.hidden_states(samples))

    def reference(self, samples: torch.Tensor) -> torch.Tensor:
        """What `forward` should give."""
        return self._chosen(self.reference_states(samples))

    def _chosen(self, states: Sequence[torch.Tensor]) -> torch.Tensor:
        # Inside a model a few frames have huge values, which its later layer norms hide. So inner layers get one too.
        width = states[0].shape[-1]
        chosen = [states[n] if n == self.depth else functional.layer_norm(states[n], [width]) for n in self.layers]
        return torch.cat(chosen, dim=-1)

    @staticmethod
    def load_weights(model_class: Any, source: str) -> Any:
        """Load one of transformers' own classes, so that no code comes from the model's repository."""
        # A configuration may name an attention kernel on the hub, which is code. Naming ours overrides it.
        model, report = model_class.from_pretrained(
            source, dtype=torch.float32, attn_implementation="eager", weights_only=True, output_loading_info=True
        )
        # transformers gives random values to what is missing. Only training uses the embedding of masked frames.
        missing = sorted(key for key in report["missing_keys"] if not key.startswith(("decoder.", "masked_spec_embed")))
        if missing:
            raise HkuError(f"its weights lack {len(missing)} tensors, such as {missing[0]}; fetch it again", source)
        return model.eval()
