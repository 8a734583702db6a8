"""Users' copies of the recipes of release 0.2.0 still run, with the benchmark, which they then included."""

import re
import sys

import pytest
import soundfile
import tone_corpus
from released.copied import succeed, unpacked
from tiny_corpus import ROOT, make_data, read_results

pytestmark = pytest.mark.slow

SMALL_NETWORK = "--width 64 --epochs 30"


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    return unpacked("0.2.0", tmp_path_factory.mktemp("copied"))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return make_data(tmp_path_factory.mktemp("corpus") / "data", train=40, dev=4, test=4)


@pytest.fixture(scope="module")
def svm(recipes, data):
    succeed(recipes / "svm/run.sh", data, data.parent / "svm", MCE_OPTIONS="--epochs 1", NH=1)
    return data.parent / "svm"


@pytest.fixture(scope="module")
def phones(recipes, tmp_path_factory):
    """The WORK folder of recipes/phones, beside its DATA."""
    data = tone_corpus.make_data(tmp_path_factory.mktemp("tones") / "data")
    settings = {"LEXICON": data / "lexicon", "SYSTEMS": "triphone robust", "WARPS": 1.05}
    succeed(recipes / "phones/run.sh", data, data.parent / "work", NETWORK_OPTIONS=SMALL_NETWORK, **settings)
    return data.parent / "work"


def test_svm(svm):
    assert all(tests["clean"] < 30 for tests in read_results(svm).values())
    assert (svm / "recogniser/recogniser.json").exists()
    # The curves of the likelihood and the MCE loss, and the environment classes, come from its logs.
    assert "Left out" not in (svm / "report.html").read_text("utf-8")


def test_phones(phones):
    results = read_results(phones)
    assert list(results) == ["triphone", "robust"] and all(tests["new"] < 15 for tests in results.values())
    assert len((phones / "ingredients.tsv").read_text().splitlines()) == 7
    assert (phones / "aligned-3/worst-fits").read_text().splitlines()[1] == "no path\tb-1"
    # The recipe drops this warning by its words.
    assert "sp[2]" not in (phones / "log/monophone.log").read_text()


def test_best(recipes, data, tmp_path):
    succeed(recipes / "best/run.sh", data, tmp_path, WIDTH=64, NETWORK_OPTIONS=SMALL_NETWORK)
    assert read_results(tmp_path)["best"]["clean"] < 30
    assert (tmp_path / "recogniser/recogniser.json").exists()


def test_the_programs_that_use_private_names(recipes, svm):
    def python(*arguments):
        return succeed(sys.executable, *arguments, cwd=svm, PYTHONPATH=f"{recipes / 'bench'}:{ROOT}")

    features = "features/cfg", "features/dev.scp"
    labelling = recipes / "tables/labelling.py", "-C", features[0], "-S", features[1], "classes/mapping"
    assert "of 4 utterances" in python(*labelling)
    assert "ns each" in python(recipes / "bench/bare.py", *features, "back-end/models", "1")
    python(recipes / "bench/join.py", "joined", "500")
    assert "sil" in (svm / "joined.lab").read_text().split()
    python(recipes / "bench/resample.py", "features/extract.scp", "1", "16000", "wide")
    assert soundfile.info(svm / "wide/0.wav").samplerate == 16000
    assert python("-c", "import commands; print(len(commands.best_paths('test-baseline/test.mlf')))") == "16\n"
    # bench.py times this call, and aligning.py makes the other only with a large lexicon.
    load = "import hkutools.cli; from hkutools.formats.mmf import load_models; load_models(['back-end/models'], None)"
    assert python("-c", f"{load}; import aligning, bench; print(aligning.edit_distance(('a', 'b'), ('b',)))") == "1\n"


def test_the_benchmark_of_transcribing_and_aligning(recipes, phones):
    program = recipes / "bench/listening.py"
    printed = succeed(sys.executable, program, "--minutes", "0.3", phones / "recogniser", phones.parent / "data")
    rates = [float(rate) for rate in re.findall(r"([\d.]+)% WER", printed)]
    assert len(rates) == 3 and max(rates) < 30
    assert "of the word boundaries" in printed and "guesses: left out" in printed
