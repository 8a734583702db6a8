"""The public class `Mapping`: a stochastic vector mapping, which can be clustered, trained, applied and written."""

import os
from collections.abc import Sequence, Sized

import numpy as np

from hkutools.api.arguments import as_count, require_path, require_range, require_whole
from hkutools.api.features import Features, checked
from hkutools.api.models import Models, require_models
from hkutools.api.settings import Settings, Widths, as_beam, as_config
from hkutools.api.speech import Transcripts, Utterance, stage_inputs
from hkutools.api.stored import MappingBase
from hkutools.data.batch import Batch
from hkutools.errors import HkuError
from hkutools.formats.lists.script import Source
from hkutools.pipeline.biases import estimate_biases
from hkutools.pipeline.classes import find_classes
from hkutools.runtime.files import PathLike
from hkutools.training.mapping import model
from hkutools.training.mapping.estimation import MappingEstimator
from hkutools.training.mapping.file import read_mapping, write_mapping
from hkutools.training.mapping.settings import CLASSES, COMPONENTS


class Mapping(MappingBase):
    """A correction of the features for each class of acoustic environment.

    Args:
        path: A file of env-cluster, svm-estimate, mce-train or `Mapping.write`.

    Example:
        >>> mapping = Mapping("mapping")
    """

    def __init__(self, path: PathLike) -> None:
        require_path(path=path)
        self._mapping = self._unrounded = read_mapping(os.fspath(path))

    @classmethod
    def _from_step(cls, result: model.Mapping) -> Mapping:
        mapping = cls.__new__(cls)
        mapping._take(result)
        return mapping

    @classmethod
    def cluster(
        cls,
        utterances: Sequence[Utterance],
        classes: int | Sequence[str] = CLASSES,
        *,
        components: int = COMPONENTS,
        config: Settings = (),
        seed: int = 0,
        jobs: int | None = None,
    ) -> Mapping:
        """Sort speech into environment classes, as env-cluster does. The biases are zero until they are trained.

        Args:
            utterances: Paths or `Features`.
            classes: How many classes to find; or each utterance's known condition, to make a class of each.
            components: The Gaussians, and so the biases, in each class.
            config: Configuration files, or a dict of their keys.
            seed: Seed of the random start.
            jobs: Cores to use; by default all.

        Example:
            >>> mapping = Mapping.cluster(["u0.fea", "u1.fea", "u2.fea"], ["car", "street", "car"], components=1)
        """
        components = as_count("components", components, 1, 4096)
        seed = as_count("seed", seed, 0, 2**64)
        with stage_inputs(utterances, None, as_config(config, "env-cluster"), jobs) as inputs:
            if isinstance(classes, str) or not isinstance(classes, Sized):
                require_whole(classes=classes)
                classes = int(classes)
                require_range(1, classes=classes)
            elif len(classes) != len(inputs.sources):
                raise HkuError(f"found {len(classes)} conditions for {len(inputs.sources)} utterances; give each one")
            return cls._from_step(find_classes(inputs, classes, components, seed).mapping)

    def train(
        self,
        models: Models,
        utterances: Sequence[Utterance],
        transcripts: Transcripts,
        *,
        config: Settings = (),
        function: str = "svm1",
        iterations: int = 1,
        beam: Widths = 0.0,
        jobs: int | None = None,
    ) -> list[float]:
        """Estimate the biases, or the matrices, in place by maximum likelihood, as svm-estimate does.

        Args:
            models: The HMMs that the compensated features should fit. They are not changed.
            utterances: Paths or `Features`.
            transcripts: Master label files, or a list of model names for each utterance.
            config: Configuration files, or a dict of their keys.
            function: "svm1", "svm2", "exact" or "affine"; see svm-estimate.
            iterations: Number of passes.
            beam: A width, or (width, step, limit) to widen it where no path survives. 0 is no beam.
            jobs: Cores to use; by default all.

        Returns:
            The log likelihood per frame that each pass found, before its update.

        Example:
            >>> mapping = Mapping("mapping")
            >>> len(mapping.train(Models("models"), ["u0.fea", "u1.fea"], "train.mlf", iterations=2))
            2
        """
        if function not in ("svm1", "svm2", "exact", "affine"):
            raise HkuError(f"function={function!r}: expected svm1, svm2, exact or affine")
        require_models(models)
        iterations = as_count("iterations", iterations, 1)
        self._mapping.check_models(models._set)
        curve: list[float] = []
        how = MappingEstimator(function, as_beam(beam))
        with stage_inputs(utterances, transcripts, as_config(config, "svm-estimate"), jobs) as inputs:
            inputs.holding(hmms=models._set, mapping=self._mapping)
            trained = estimate_biases(inputs, how, iterations, lambda fit: curve.append(fit.per_frame))
        self._take(trained)
        return curve

    def apply(self, features: Features) -> Features:
        """Compensate one utterance, as svm-apply does.

        Args:
            features: Features of the kind that the mapping was made for.

        Example:
            >>> compensated = Mapping("mapping").apply(read_features("u0.fea"))
        """
        found = checked(features)
        self._mapping.feature_spec.check(found, "the features")
        batch = Batch([Source("", "")], found.data, np.array([0, len(found.data)]), found.kind, found.period)
        return features._replace(data=self._mapping.apply(batch).frames)

    def write(self, path: PathLike) -> None:
        """Write the mapping file, which the commands take as --mapping.

        Args:
            path: The file to write.

        Example:
            >>> Mapping("mapping").write("next/mapping")
        """
        require_path(path=path)
        write_mapping(os.fspath(path), self._unrounded)
