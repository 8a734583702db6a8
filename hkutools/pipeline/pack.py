"""The stage of hku pack: build a recogniser from trained models and their other parts, and save it."""

from dataclasses import replace

from hkutools.pipeline.inputs import Inputs
from hkutools.recogniser.bundle.building import AcousticModel, Parts, build_bundle
from hkutools.recogniser.bundle.saving import save
from hkutools.runtime.files import PathLike


def pack(inputs: Inputs, parts: Parts, path: PathLike) -> None:
    """Write the recogniser of the inputs' models, configuration and mapping, as a folder or a zip archive."""
    config = inputs.config.for_command("lm-decode" if parts.lm else "decode")
    parts = replace(
        parts,
        dictionary=config.input_path("HDICTFILTER", parts.dictionary),
        network=parts.network and config.input_path("HNETFILTER", parts.network),
        lm=parts.lm and config.input_path("HLANGMODFILTER", parts.lm),
    )
    model = AcousticModel(inputs.hmms, str(inputs.model_list), inputs.config, inputs.mapping_file)
    save(build_bundle(model, parts), path)
