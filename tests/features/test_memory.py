import numpy as np
import pytest
import soundfile
from signals import buzz

from hkutools.data.extraction import Extraction, convert
from hkutools.errors import HkuError
from hkutools.features.memory import held_audio, held_features
from hkutools.features.reader import FeatureReader
from hkutools.formats.config.reader import Config
from hkutools.formats.features import read_features
from hkutools.formats.mmf import format_mmf
from hkutools.model.kind import Kind
from hkutools.pipeline.flat_start import flat_start
from hkutools.pipeline.inputs import Inputs
from hkutools.runtime.parallel.workers import Workers
from hkutools.training.baum_welch.flat_start import FlatStartSettings, ModelDesign


def test_arrays_give_the_numbers_of_the_commands(run, tmp_path):
    signals = [buzz(seed=seed) for seed in range(3)]
    (tmp_path / "extract").write_text("TARGETKIND = MFCC_0\nTARGETRATE = 100000\n")
    (tmp_path / "train").write_text("TARGETKIND = MFCC_0_D\n")
    (tmp_path / "list").write_text("a\n")
    for number, signal in enumerate(signals):
        soundfile.write(f"{number}.wav", signal, 8000)
        run("feat-extract", "-C", "extract", f"{number}.wav", f"{number}.fea")
    run("hmm-init", "-C", "train", "-f", 0.01, "--models", "list", "--states", 2, "0.fea", "1.fea", "2.fea")

    forms = [signals[0], signals[1] / 32768, np.column_stack([signals[2], signals[2]])]
    job = Extraction(FeatureReader(Config.of(TARGETKIND="MFCC_0", TARGETRATE=100000)))
    made = convert(job, [held_audio("x", form, 8000) for form in forms], Workers(1))
    assert all(np.array_equal(item.data, read_features(f"{n}.fea").data) for n, item in enumerate(made))
    sources = [held_features("x", item.data, item.kind, item.period) for item in made]
    inputs = Inputs().holding(sources=sources, config=Config.of(TARGETKIND="MFCC_0_D"))
    start = flat_start(inputs, ModelDesign(names={"a": "a"}, states={"": 2}), FlatStartSettings(floor_scale=0.01))
    assert format_mmf(start.hmms) == (tmp_path / "models").read_bytes()


@pytest.mark.parametrize(
    ("samples", "rate", "cause"),
    [
        (buzz().astype(float), 8000, "from -1 to 1"),
        (np.full(9, np.nan), 8000, "size nan"),
        (np.zeros((2, 900)), 8000, "transpose"),
        (np.zeros(900, np.uint8), 8000, "signed"),
        (np.zeros(900), 16, "16 Hz"),
    ],
)
def test_doubtful_samples_are_refused(samples, rate, cause):
    with pytest.raises(HkuError, match=cause):
        held_audio("x", samples, rate)


def test_features_must_be_finite():
    with pytest.raises(HkuError, match="x: value 2 of frame 0 is infinite"):
        held_features("x", [[0, 1e99]], Kind.parse("USER"), 100000)
