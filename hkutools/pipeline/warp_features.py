"""The stage that extracts frequency-warped copies of a training set's features, and lists them with the originals."""

import os
from collections.abc import Sequence

from hkutools.data.augment.vtlp import one_version_each, warp_cutoffs, warped_paths
from hkutools.data.extraction import Extraction, extract
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.conditions import read_conditions
from hkutools.formats.lists.script import Copy, Source, write_script
from hkutools.formats.text import write_rows
from hkutools.runtime.parallel.workers import Workers


def warp_features(
    copies: Sequence[Copy], config: Config, warps: Sequence[float], folder: str, sessions: str | None, workers: Workers
) -> None:
    """Extract each recording of `copies` at each warp, and write all.scp, mixed.scp and warped-sessions in `folder`.

    The targets of `copies` are the unwarped features, which are listed but not made.
    """
    originals = [target for _, target in copies]
    own_sessions = read_conditions(sessions, originals) if sessions else []
    cutoffs = {key: value for key, value in warp_cutoffs(copies[0][0][0], config).items() if not config.find(key)}
    versions = [[target.path for target in originals]]
    session_rows: list[tuple[str, str]] = []
    for warp in warps:
        paths = warped_paths(versions[0], folder, warp)
        warped = [(sources, Source(path, path)) for (sources, _), path in zip(copies, paths, strict=True)]
        extract(Extraction(FeatureReader(config.updated(WARPFREQ=str(warp), **cutoffs))), warped, workers)
        versions.append(paths)
        session_rows += ((path, f"{session}-{warp:g}") for path, session in zip(paths, own_sessions, strict=False))
    write_script(os.path.join(folder, "all.scp"), ([path] for paths in versions for path in paths))
    write_script(os.path.join(folder, "mixed.scp"), ([path] for path in one_version_each(versions)))
    if sessions:
        write_rows(os.path.join(folder, "warped-sessions"), session_rows)
