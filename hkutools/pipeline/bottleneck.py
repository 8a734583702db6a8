"""The stage of bottleneck-train: a bottleneck network, and initial HMMs for its features."""

from typing import NamedTuple

from hkutools.features.front_ends.bottleneck import filter_bank_config
from hkutools.features.reader import FeatureReader
from hkutools.formats.mmf import save_models
from hkutools.formats.native.bottleneck import format_bottleneck
from hkutools.model.bottleneck import Bottleneck
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.inputs import Inputs
from hkutools.search.beam import Beam
from hkutools.training.tandem.projection import apply_hlda
from hkutools.training.tandem.settings import BottleneckSettings
from hkutools.training.tandem.targets import training_data
from hkutools.training.tandem.training import train


class TrainedBottleneck(NamedTuple):
    """A trained network, and HMMs with one Gaussian a state for its features."""

    network: Bottleneck
    hmms: HmmSet


def train_bottleneck(inputs: Inputs, settings: BottleneckSettings, beam: Beam) -> TrainedBottleneck:
    """Align the inputs with their transcripts, and train a network to classify frames into the models' states."""
    reader, hmms = FeatureReader(filter_bank_config(inputs.config)), inputs.hmms
    augmenter, period = training_data(inputs.corpus(), inputs.labels, hmms, beam, reader, settings.snrs)
    network = Bottleneck(tuple(train(augmenter, settings, inputs.jobs)), period)
    return TrainedBottleneck(*apply_hlda(network, hmms, augmenter, settings, inputs.jobs))


def save(inputs: Inputs, trained: TrainedBottleneck, network_file: str, folder: str, binary: bool) -> None:
    """Write the network and its models. Both are replaced or neither."""
    beside = {network_file: format_bottleneck(trained.network)}
    save_models(trained.hmms, folder, inputs.binary(binary), along_with=beside)
