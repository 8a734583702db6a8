"""The stage of hku encoder-export: export a pretrained speech model as an ONNX encoder."""

import importlib.util
from collections.abc import Sequence

from hkutools.errors import HkuError, log
from hkutools.runtime.extras import install_advice
from hkutools.runtime.files import write_bytes

_LIBRARIES = ("torch", "transformers", "onnx", "onnxscript", "onnxruntime")


def export_to_file(source: str, path: str, layers: Sequence[int], quantise: bool | None, licence: str | None) -> None:
    """Export the chosen layers of a folder's or the hub's model, or with none chosen its default layer."""
    if missing := [name for name in _LIBRARIES if importlib.util.find_spec(name) is None]:
        raise HkuError(f"exporting needs {', '.join(missing)}; {install_advice('export')}")

    from hkutools.features.pretrained.export import export_encoder

    exported = export_encoder(source, layers, quantise, licence)
    write_bytes(path, exported.data, durable=True)
    info, chosen = exported.info, ", ".join(map(str, exported.layers))
    shift = 1000 * info.frame_shift / info.sample_rate
    log.info("%s: %d values every %g ms, from layer %s of %d", path, exported.width, shift, chosen, exported.depth)
    weights = "quantised" if exported.quantised else "in float32"
    log.info(
        "it is %s, and within %.2g%% of the original; licence: %s", weights, 100 * exported.difference, info.licence
    )
