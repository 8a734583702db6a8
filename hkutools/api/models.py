"""The public class `Models`: a set of HMMs, flat-started or loaded, which can be edited, trained and written."""

from __future__ import annotations

import copy
import os
from collections import abc
from collections.abc import Sequence
from dataclasses import replace

from hkutools.api.arguments import (
    as_count,
    require_optional_path,
    require_path,
    require_range,
    require_type,
    require_whole,
)
from hkutools.api.settings import Paths, Settings, Widths, as_beam, as_config, as_names, as_paths
from hkutools.api.speech import Transcripts, Utterance, stage_inputs
from hkutools.api.stored import MappingBase, require_mapping, stored_models
from hkutools.data.batch import check_magnitudes
from hkutools.errors import HkuError, log
from hkutools.formats.mmf import load_models, save_models
from hkutools.model.hmmset import HmmSet
from hkutools.pipeline.edit_models import edit_models
from hkutools.pipeline.flat_start import flat_start
from hkutools.pipeline.pass_alignment import AlignmentSettings
from hkutools.pipeline.reestimate import reestimate
from hkutools.runtime.files import PathLike, write_bytes
from hkutools.training.baum_welch.flat_start import MAX_EMITTING_STATES, FlatStartSettings, ModelDesign
from hkutools.training.baum_welch.update import UpdateRules


class Models:
    """A set of HMMs, loaded from HTK's model files.

    Args:
        mmfs: One model file or several.
        model_list: The list of the models' names. Without it, every model goes by its own name.

    Example:
        >>> Models("models", "hmmlist").names
        ['a', 'b', 'c']
    """

    def __init__(self, mmfs: Paths, model_list: PathLike | None = None) -> None:
        require_optional_path(model_list=model_list)
        listed = None if model_list is None else os.fspath(model_list)
        self._set = self._unrounded = check_magnitudes(load_models(as_paths("mmfs", mmfs), listed))

    @classmethod
    def _from_step(cls, hmms: HmmSet) -> Models:
        models = cls.__new__(cls)
        models._take(hmms)
        return models

    def _take(self, hmms: HmmSet) -> None:
        """Keep a step's result to write, and round it for the next step. Neither is ever changed in place."""
        self._unrounded = hmms
        self._set = stored_models(hmms)

    @classmethod
    def flat_start(
        cls,
        utterances: Sequence[Utterance],
        states: abc.Mapping[str, int],
        *,
        config: Settings = (),
        floor: float = 0.01,
        jobs: int | None = None,
    ) -> Models:
        """Make left-to-right models whose states all have the mean and variance of the data, as hmm-init does.

        Args:
            utterances: Paths or `Features`.
            states: Each model's name, and its number of emitting states.
            config: Configuration files, or a dict of their keys.
            floor: The variance floor, as a fraction of the global variance.
            jobs: Cores to use; by default all.

        Example:
            >>> Models.flat_start(["u0.fea", "u1.fea"], {"yes": 8, "no": 6, "sil": 3}).names
            ['yes', 'no', 'sil']
        """
        require_range(0, floor=floor)
        require_type(abc.Mapping, "a dict of each model's name and its number of states", states=states)
        counts = {f"states[{name!r}]": count for name, count in states.items()}
        require_whole(**counts)
        require_range(1, MAX_EMITTING_STATES, **counts)
        design = ModelDesign(names={name: name for name in as_names("states", states)}, states=states)
        with stage_inputs(utterances, None, as_config(config, "hmm-init"), jobs) as inputs:
            return cls._from_step(flat_start(inputs, design, FlatStartSettings(floor_scale=floor)).hmms)

    @property
    def names(self) -> list[str]:
        """The names that transcripts and dictionaries may use."""
        return list(self._set.logical)

    @property
    def kind(self) -> str:
        """The parameter kind of the features that the models describe."""
        return str(self._set.kind)

    def copy(self) -> Models:
        """A set that can be edited and trained without changing this one.

        Example:
            >>> backup = Models("models").copy()
        """
        return copy.copy(self)

    def write(self, folder: PathLike, *, binary: bool = False) -> None:
        """Write each model file under the name that it was read from; after a flat start, that is `models`.

        Args:
            folder: Where the files go. It is made if need be.
            binary: Use HTK's binary form.

        Example:
            >>> Models("models").write("next")
        """
        require_path(folder=folder)
        single_file = None if self._set.files else "models"
        save_models(self._unrounded, os.fspath(folder), binary, single_file=single_file)

    def edit(self, script: str) -> None:
        """Run commands of hmm-edit on the models, in place. Any files that the commands name are written.

        Args:
            script: The commands themselves, a line each.

        Example:
            >>> Models("models").edit("MU 4 {*.state[2-4].mix}")
        """
        require_type(str, "the text of the commands", script=script)
        edited = edit_models(self._set, text=script)
        for path, data in edited.files.items():
            write_bytes(path, data)
        for line in edited.shown:
            log.info("%s", line)
        self._take(replace(edited.hmms, files=edited.hmms.files if self._set.files else []))

    def train(
        self,
        files: Sequence[Utterance],
        mlfs: Transcripts,
        *,
        config: Settings = (),
        mapping: MappingBase | None = None,
        iterations: int = 1,
        beam: Widths = 0.0,
        update: str = "tmvw",
        min_examples: int = 3,
        jobs: int | None = None,
    ) -> list[float]:
        """Re-estimate the models in place by Baum-Welch, as hmm-reest does.

        Args:
            files: The utterances, as paths or `Features`.
            mlfs: Their transcripts: master label files, or a list of model names for each utterance.
            config: Configuration files, or a dict of their keys.
            mapping: A `Mapping`; the models are trained on the features as it compensates them.
            iterations: Number of Baum-Welch passes.
            beam: A width, or (width, step, limit) to widen it where no path survives. 0 is no beam.
            update: Which parameters to update, among t, m, v and w: the transitions, means, variances and weights.
            min_examples: A model with fewer examples is left as it is.
            jobs: Cores to use; by default all.

        Returns:
            The log likelihood per frame that each pass found, before its update.

        Example:
            >>> curve = Models("models").train(["u0.fea", "u1.fea", "u2.fea"], "train.mlf", iterations=2)
            >>> curve[1] > curve[0]
            True
        """
        require_mapping(mapping)
        require_range(min_examples=min_examples, iterations=iterations)
        require_type(abc.Collection, "some of the letters t, m, v and w", update=update)
        if set(update) - set("tmvw"):
            raise HkuError(f"update={update!r}: choose from t, m, v and w")
        curve: list[float] = []
        if iterations < 1:
            return curve
        iterations = as_count("iterations", iterations, 1)
        if mapping:
            mapping._mapping.check_models(self._set)
        alignment, rules = AlignmentSettings(as_beam(beam)), UpdateRules(update, min_examples)
        with stage_inputs(files, mlfs, as_config(config, "hmm-reest"), jobs) as inputs:
            inputs.holding(hmms=self._set, mapping=mapping._mapping if mapping else None)
            trained = reestimate(inputs, alignment, rules, iterations, lambda fit: curve.append(fit.per_frame))
        self._take(trained.hmms)
        return curve


def require_models(models: object) -> None:
    """Stop unless the argument is a `Models`."""
    require_type(Models, "Models; load files with Models(path)", models=models)
