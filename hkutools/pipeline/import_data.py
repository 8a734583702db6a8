"""The stage of import-data: a DATA folder from tables or Kaldi data folders."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hkutools.data.corpora.data_folder import DataFolder
from hkutools.data.corpora.importer import import_corpus, read_listing
from hkutools.formats.audio.waveform import Audio, AudioSettings, read_audio
from hkutools.formats.config.reader import Config
from hkutools.runtime.parallel.workers import Workers

# The tables and Kaldi folders of each set: train, and perhaps dev and test/NAME.
Sources = Mapping[str, Sequence[str]]


def import_data(
    data: str,
    sources: Sources,
    config: Config,
    rate: int | None = None,
    lower_case: bool = False,
    jobs: int | None = None,
) -> DataFolder:
    """Fill the DATA folder `data`. Without `rate`, all the audio must have the same sample rate."""
    settings = AudioSettings.from_config(config)

    def read(path: str, channel: int | None = None) -> Audio:
        if channel is not None:
            return read_audio(path, replace(settings, channel=channel))
        audio = read_audio(path, settings)
        # Once STEREOMODE has chosen a side, there is nothing to say about the other.
        return audio if settings.channel is None else replace(audio, channels=1)

    sets = {place: [u for path in paths for u in read_listing(path, lower_case)] for place, paths in sources.items()}
    origins = "".join(f"{place}: {os.path.abspath(path)}\n" for place, paths in sources.items() for path in paths)
    folder = DataFolder(data, {"corpus": "imported"})
    import_corpus(folder, sets, read, f"Made by hku import-data from:\n\n{origins}", Workers(jobs), rate)
    return folder
