"""Writes re-estimated models as HERest does, with the state occupancies that tree building needs."""

from typing import NamedTuple

import numpy as np

from hkutools.errors import log
from hkutools.formats.mmf import save_models
from hkutools.formats.model_edits.occupation import format_occupation
from hkutools.model.hmmset import HmmSet
from hkutools.training.baum_welch.statistics import Statistics


class ModelOutput(NamedTuple):
    """Where re-estimated models are saved, and in which form."""

    folder: str | None = None  # None replaces the files that they were loaded from
    extension: str | None = None  # the extension of files that hold one model each
    binary: bool = False
    stats_file: str | None = None  # the file that gets each state's occupancy


def save_reestimated(hmms: HmmSet, statistics: Statistics, output: ModelOutput) -> None:
    """Write the models and the occupancies in one step. One-model files are merged unless KEEPDISTINCT is set."""
    beside = {}
    if output.stats_file:
        occupancy = np.bincount(hmms.component_state, statistics.moments.occupancy, hmms.n_states).astype(np.float64)
        beside[output.stats_file] = format_occupation(hmms, statistics.examples, occupancy)
    if len(hmms.single_files) > 1 and not hmms.saving.keep_distinct:
        if output.extension:
            log.warning("-o has no effect, as the models are gathered in one file; set KEEPDISTINCT = T")
        hmms = hmms.gathered()
    save_models(hmms, output.folder, output.binary, output.extension, along_with=beside)
