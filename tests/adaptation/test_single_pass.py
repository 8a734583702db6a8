"""hmm-reest -r against HERest -r, on pairs whose second channel differs in its values and in its kind."""

from pathlib import Path

import numpy as np
from sampled import word_set, write_task

from hkutools.formats.features import Features, write_features
from hkutools.formats.mmf import load_models
from hkutools.model.kind import Kind

STORED = Path(__file__).parent.parent / "data" / "single_pass" / "models"
ARGUMENTS = ["-r", "-C", "cfg", "-S", "pairs.scp", "-I", "train.mlf", "-H", "models"]


def write_pairs(folder, seed):
    """The twins are stored as two statics, to which HPARM2 adds deltas."""
    rng = np.random.default_rng(seed)
    _, utterances = write_task(folder, rng, word_set(rng, size=4), count=30)
    for u, frames in enumerate(utterances):
        noisy = np.logaddexp(frames[:, :2], rng.normal(size=(len(frames), 2))).astype(np.float32)
        write_features(folder / f"noisy{u}.fea", Features(noisy, Kind.parse("MFCC"), 100000), False, False)
    (folder / "pairs.scp").write_text("".join(f"u{u}.fea noisy{u}.fea\n" for u in range(30)))
    (folder / "cfg").write_text("HPARM1: TARGETKIND = USER\nHPARM2: TARGETKIND = MFCC_D\n")


def assert_same(ours, theirs):
    ours, theirs, start = (load_models([str(path)], "hmmlist") for path in (ours, theirs, "models"))
    assert ours.kind == theirs.kind == Kind.parse("MFCC_D")
    for name in ("means", "variances", "component_weight", "transitions"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=0, atol=1e-3)
    assert np.abs([ours.means - start.means, ours.variances - start.variances]).max() > 1


def test_stored(run, tmp_path):
    write_pairs(tmp_path, 0)
    run("hmm-reest", *ARGUMENTS, "-M", "ours", "hmmlist")
    assert_same("ours/models", STORED)
