"""The stage of hku pack: build a recogniser from trained models and their other parts, and save it."""

from hkutools.pipeline.inputs import Inputs
from hkutools.recogniser.bundle.building import AcousticModel, Parts, build_bundle
from hkutools.recogniser.bundle.saving import save
from hkutools.runtime.files import PathLike


def pack(inputs: Inputs, parts: Parts, path: PathLike) -> None:
    """Write the recogniser of the inputs' models, configuration and mapping, as a folder or a zip archive."""
    model = AcousticModel(inputs.hmms, str(inputs.model_list), inputs.config, inputs.mapping_file)
    save(build_bundle(model, parts), path)
