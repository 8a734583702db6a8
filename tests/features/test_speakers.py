import gzip
from pathlib import Path

import numpy as np
import pytest
from feature_cases import MEANS, SCALES, write_inputs

from hkutools.errors import HkuError
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.lists.script import Source, read_script

KEYS = f"TARGETKIND=MFCC_D_Z {MEANS} {SCALES}"
BOB = Source("bob_1.fea", "bob_1.fea")


def reader(more=""):
    return FeatureReader(Config.of(**dict(setting.split("=") for setting in f"{KEYS} {more}".split())))


@pytest.fixture(autouse=True)
def measured(run):
    write_inputs()
    Path("cfg").write_text(f"TARGETKIND=MFCC_D_Z {MEANS}")
    run("hmm-init", "-S", "train.scp", "-c", "out/means", "-k", "%%%_*")
    run("hmm-init", "-C", "cfg", "-S", "train.scp", "-c", "out/variances", "-k", "%%%_*", "-q", "v")


def test_each_speaker_ends_with_no_mean_and_the_wanted_variance():
    joined = reader().read_joined(read_script("train.scp"), lambda features, path: None)
    utterances = np.split(joined.frames, joined.starts[1:-1])
    for frames in (np.concatenate(utterances[::2]), np.concatenate(utterances[1::2])):
        np.testing.assert_allclose(frames[:, :2].mean(axis=0), 0, atol=1e-5)
        np.testing.assert_allclose(frames.var(axis=0), [1, 2, 0.5, 0.25], rtol=1e-4)


def test_files_as_users_save_them():
    expected = reader().read(BOB).data
    for path in map(Path, ("out/means/bob", "out/variances/bob", "scale")):
        path.write_bytes(gzip.compress(f"# note\n\n{path.read_text().lower()}".replace("\n", "\r\n").encode("utf-16")))
    assert np.array_equal(reader().read(BOB).data, expected)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("CMEANMASK=%%%-*", "does not match bob_1.fea"),
        ("CMEANMASK=%%*", "out/means/bo: no such file for the speaker"),
        ("CMEANDIR=out/variances", "no <MEAN>"),
        ("CMEANMASK=*%fea", "cannot name a speaker's file"),
        ("TARGETKIND=MFCC_Z", "4 values of MFCC_D_Z does not suit 2 of MFCC_Z"),
        ("VARSCALEFN=out/means/bob", "expected <VARSCALE>"),
    ],
)
def test_mistakes_are_explained(keys, cause):
    with pytest.raises(HkuError, match=cause):
        reader(keys).read(BOB)


@pytest.mark.parametrize("name", ["out/means/bob", "out/variances/bob", "scale"])
def test_damaged_files_give_features_or_our_error(name):
    words, random = Path(name).read_text().split(), np.random.default_rng(0)
    failures = 0
    for _ in range(80):
        damaged = list(words)
        damaged[random.integers(len(words))] = random.choice(["", "0", "-1", "nan", "1e-45", "1e29", "<", "99999", "é"])
        Path(name).write_text(" ".join(damaged))
        try:
            assert np.isfinite(reader().read(BOB).data).all()
        except HkuError:
            failures += 1
    assert 0 < failures < 80
