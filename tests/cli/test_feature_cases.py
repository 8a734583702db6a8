from pathlib import Path

import numpy as np
import pytest
from feature_cases import CASES, EXPECTED, OURS, calls, outputs, write_inputs

from hkutools.formats.features import read_features


def words(path, number):
    return [number(word) if word[-4:-2] in ("e+", "e-") else word for word in path.read_text().split()]


@pytest.mark.parametrize("case", CASES)
def test_htks_stored_output(run, case):
    write_inputs()
    for tool, arguments in calls(case):
        run(OURS[tool], *arguments)
    assert outputs("out") == outputs(EXPECTED / case) != []
    for name in outputs("out"):
        ours, theirs = Path("out", name), EXPECTED / case / name
        if name.suffix == ".fea":
            assert ours.read_bytes()[:12] == theirs.read_bytes()[:12]
            found, expected = read_features(ours).data, read_features(theirs).data
            assert (abs(found - expected) / expected.std(axis=0)).max() < 1e-3
        elif name.suffix == ".raw":
            assert np.array_equal(np.fromfile(ours, "i2"), np.fromfile(theirs, "i2"))
        else:
            assert words(ours, float) == words(theirs, lambda word: pytest.approx(float(word), rel=2e-4, abs=2e-5))
