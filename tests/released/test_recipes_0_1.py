"""Users' copies of the recipes of release 0.1.0 still run."""

import sys

import pytest
from released.copied import succeed, unpacked
from tiny_corpus import make_data, read_results

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    return unpacked("0.1.0", tmp_path_factory.mktemp("copied"))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Its WORK is shared, so that the recipes make their common stages once."""
    return make_data(tmp_path_factory.mktemp("corpus") / "data", train=40, dev=4, test=4)


@pytest.mark.parametrize(
    ("name", "system"), [("svm", "joint-mce"), ("splice", "splice"), ("sn", "baseline-mllr"), ("kernel", "vts-kernel")]
)
def test_copied_recipes_run(recipes, data, name, system):
    succeed(recipes / name / "run.sh", data, data.parent / "work", MCE_OPTIONS="--epochs 1", NH=1)
    assert read_results(data.parent / "work")[system]["clean"] < 30


def test_the_copied_python_programs_run(recipes, data, tmp_path):
    succeed(recipes / "best/run.sh", data, tmp_path, FRONTEND="HTK")
    features = "features/cfg", "features/dev.scp"
    labelling = recipes / "tables/labelling.py", "-C", features[0], "-S", features[1], "classes/mapping"
    assert "of 4 utterances" in succeed(sys.executable, *labelling, cwd=tmp_path)
    bare = recipes / "bench/bare.py", *features, "back-end/models", "1"
    assert "ns each" in succeed(sys.executable, *bare, cwd=tmp_path)
