"""noisy_corpus.py under the names that the recipes of releases 0.1.0 and 0.2.0 import. See moved.py."""

from collections.abc import Mapping

from hkutools.arrays import Floats
from hkutools.data.corpora.data_folder import DataFolder
from hkutools.data.corpora.noisy_corpus import RATE, CleanUtterance, Condition, NoisySetWriter, name_test_sets
from hkutools.runtime.parallel.workers import Workers

__all__ = ["RATE", "Condition", "Renderer", "String", "set_names"]

String = CleanUtterance
set_names = name_test_sets


class Renderer(NoisySetWriter):
    """NoisySetWriter with its released constructor and method names."""

    def __init__(self, folder: DataFolder, noises: Mapping[str, Floats], seed: int, workers: Workers) -> None:
        super().__init__(folder, noises, seed, workers.jobs)

    divided = NoisySetWriter.multi_condition
    repeated = NoisySetWriter.test_sets
