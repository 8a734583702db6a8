"""Loads and saves the one model that a flat start or isolated-unit training works on, and reads its data."""

from collections.abc import Sequence

from hkutools.data.batch import FeatureSpec
from hkutools.data.corpus import Corpus
from hkutools.features.reader import FeatureReader
from hkutools.formats.lists.script import Source
from hkutools.formats.mmf import load_prototype, save_models
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs


def load_model(inputs: Inputs, path: str, new_name: str | None = None) -> HmmSet:
    """Load the model named after `path`, from the inputs' model files or else from that file."""
    return load_prototype(inputs.mmfs, path, new_name, inputs.config)


def corpus_for(inputs: Inputs, model: HmmSet | None, sources: Sequence[Source] | None = None) -> Corpus:
    """The inputs, or `sources`, as the features of `model`. With no model, the first file sets their kind."""
    if model is None:
        return inputs.corpus(sources, expected=None, cache_megabytes=0)
    reader = FeatureReader(inputs.config, model.input_transform)
    expected = FeatureSpec(model.kind, model.size, model.source)
    return inputs.corpus(sources, reader=reader, expected=expected, cache_megabytes=0)


def save_model(inputs: Inputs, model: HmmSet, folder: str | None, binary: bool) -> None:
    """Write the model under its name, and the files of its macros, in `folder` or the current one."""
    save_models(model, folder, inputs.binary(binary))
