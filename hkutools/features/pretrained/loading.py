"""Loading a pretrained model from a folder or from Hugging Face, with its licence."""

import contextlib
import os
from pathlib import Path

import huggingface_hub
import transformers

from hkutools.errors import HkuError
from hkutools.features.pretrained.source_model import SourceModel
from hkutools.features.pretrained.wav2vec2 import MODEL_CLASSES, Wav2Vec2
from hkutools.features.pretrained.whisper import Whisper


def load_model(source: str) -> SourceModel:
    """The model in the folder `source`, or of that name on Hugging Face."""
    if os.path.isfile(source):
        raise HkuError("this is a file; give the model's folder, which holds config.json and the weights", source)
    if os.path.isdir(source) and not os.path.isfile(os.path.join(source, "config.json")):
        raise HkuError("it has no config.json; give a folder that transformers' save_pretrained wrote", source)
    if not os.path.isdir(source) and (os.path.isabs(source) or source.startswith(".") or source.count("/") > 1):
        raise HkuError("no such folder; give a model's folder, or a name such as openai/whisper-base", source)
    try:
        # The plain settings, since a configuration class might be the repository's own code.
        model_type = transformers.PreTrainedConfig.get_config_dict(source)[0].get("model_type")
        if model_type == "whisper":
            return Whisper.load(source)
        if model_type in MODEL_CLASSES:
            return Wav2Vec2.load(source, model_type)
    except HkuError:
        raise
    except Exception as error:  # the hub, safetensors and transformers each raise their own
        remedy = "check its files" if os.path.isdir(source) else "check the name and the network, or give a folder"
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise HkuError(f"cannot load the model: {cause}; {remedy}", source) from None
    known = ", ".join(["whisper", *MODEL_CLASSES])
    raise HkuError(f"its model_type is {model_type!r}; the types that can be exported are {known}", source)


def stated_licence(source: str) -> str | None:
    """The licence that the model card states, if there is one."""
    with contextlib.suppress(Exception):  # the card is optional, so whatever is wrong with it stops nothing
        card = huggingface_hub.ModelCard.load(Path(source, "README.md") if os.path.isdir(source) else source)
        licence = card.data.get("license_name") or card.data.get("license")
        return ", ".join(licence) if isinstance(licence, list) else licence
    return None
