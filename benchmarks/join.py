"""usage: join.py NAME FRAMES

Joins training utterances into NAME.mfc, until it has that many frames. Its labels go in NAME.lab,
and NAME.scp names each utterance as a segment of it.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

import hkutools
from hkutools.formats.labels.store import LabelStore


def main(name: str, frames: str) -> None:
    store, length = LabelStore(["features/sp.mlf"]), 0
    parts, labels, segments = [], [], []
    for path in itertools.cycle(Path("features/train.scp").read_text().splitlines()):
        features = hkutools.read_features(path, config="features/cfg")
        parts.append(features.data)
        labels += store.find(path).names
        segments.append(f"part{len(parts)}.mfc={name}.mfc[{length},{length + len(features.data) - 1}]")
        length += len(features.data)
        if length >= int(frames):
            break
    hkutools.write_features(f"{name}.mfc", features._replace(data=np.concatenate(parts)))
    Path(f"{name}.lab").write_text("\n".join(labels) + "\n")
    Path(f"{name}.scp").write_text("\n".join(segments) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
