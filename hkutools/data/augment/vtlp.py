"""Vocal tract length perturbation (Jaitly and Hinton, 2013): the settings and lists of frequency-warped features."""

import os
from collections.abc import Sequence

from hkutools.errors import HkuError
from hkutools.features.reader import FeatureReader
from hkutools.formats.audio.waveform import Audio
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.script import Source


def warp_cutoffs(recording: Source, config: Config) -> dict[str, str]:
    """The band within which WARPFREQ scales the spectrum evenly, as configuration keys. It follows the sample rate."""
    audio = FeatureReader(config).load(recording)[0]
    if not isinstance(audio, Audio):
        raise HkuError("it holds features, but audio is needed here; list the recordings", recording.path)
    return {"WARPLCUTOFF": "300", "WARPUCUTOFF": f"{0.4 * audio.rate:g}"}


def warped_paths(originals: Sequence[str], folder: str, warp: float) -> list[str]:
    """The paths of the warped copies. They keep their base names, so that the same transcripts match them."""
    return [os.path.join(folder, "mfc", f"warp-{warp:g}", os.path.basename(path)) for path in originals]


def one_version_each(versions: Sequence[Sequence[str]]) -> list[str]:
    """One version of each utterance, taking the versions in turn. `versions[v][u]` is utterance u in version v."""
    return [path for turn, paths in enumerate(versions) for path in paths[turn :: len(versions)]]
