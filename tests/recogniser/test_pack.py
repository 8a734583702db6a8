"""hku pack keeps what the decoders were given, and refuses parts that do not fit."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from model_cases import format_input_transform
from packed import PHONES, WORDS, best_path
from robustness.workbench import contents

from hkutools.formats.labels.store import read_mlf
from hkutools.model.input_transform import InputTransform
from hkutools.model.kind import Kind
from hkutools.recogniser.bundle.contents import open_bundle
from hkutools.training.adaptation.per_utterance import Vts


def append(name, text):
    Path(name).write_text(Path(name).read_text() + text + "\n")


def assert_as_decode(run, options):
    """The packed recogniser gives the words, times and scores that decode does from stored features."""
    run("feat-extract", "-C", "extract.cfg", "a.wav", "a.mfc")
    run("decode", "-C", "cfg", "-w", "net", "-p", -15, "-i", "out.mlf", *options.split(), "dict", "hmmlist", "a.mfc")
    _, *rows = (line.split() for line in Path("out.mlf").read_text().splitlines()[1:-1])
    found = best_path(open_bundle("rec"), soundfile.read("a.wav")[0])
    assert [(word.name, word.end * 100000) for word in found] == [(name, int(end)) for _, end, name, _ in rows]
    np.testing.assert_allclose([word.score for word in found], [float(row[3]) for row in rows], rtol=1e-4, atol=0.01)


@pytest.mark.parametrize("adapt", ["", "--adapt --adapt-passes 1 --adapt-prior 5"])
def test_it_searches_as_decode_does(words, run, adapt):
    run("pack", "-o", "rec", *WORDS.split(), *adapt.split())
    assert_as_decode(run, f"-H models --mapping mapping {adapt}")


def test_other_layouts_of_the_same_parts_give_the_same_bytes(words, run):
    head, *models = Path("models").read_text().split("~h")
    Path("macros").write_text(head)
    Path("hmmdefs").write_text("~h" + "~h".join(models))
    Path("top.cfg").write_text('#include "cfg"\nHPARM: DELTAWINDOW = 3\nDELTAWINDOW = 9\nHREC: TRACE = 1\n')
    Path("extract.scp").write_text("a.wav a.mfc\n")
    line = WORDS.replace("-H models", "-H macros -H hmmdefs").replace("-C cfg", "-C top.cfg")
    run(
        "pack", "-o", "same", *line.replace("--rate 8000", "-S extract.scp").replace("-w net", "--grammar gram").split()
    )
    assert contents("same") == contents("rec")


def test_a_coding_of_its_own_may_store_other_features(words, run):
    append("extract.cfg", "TARGETKIND = FBANK\nDELTAWINDOW = 1\nSOURCERATE = 1250")
    append("cfg", "NUMCEPS = 6\nTARGETKIND = MFCC_D_Z")
    text = Path("models").read_text()
    Path("models").write_text(text.replace("MFCC_D_Z_0", "MFCC_D_Z"))
    append("cfg", "NUMCEPS = 7")
    run(
        "pack",
        "-o",
        "rec",
        "--coding",
        "extract.cfg",
        "-C",
        "cfg",
        "-H",
        "models",
        "-w",
        "net",
        "-p",
        -15,
        "dict",
        "hmmlist",
    )
    assert open_bundle("rec").sample_rate == 8000
    assert_as_decode(run, "-H models")


def test_an_input_transform_goes_into_the_models(words, run):
    matrix = np.eye(14) + np.random.default_rng(0).normal(0, 0.01, (14, 14))
    Path("lda").write_bytes(format_input_transform(InputTransform(Kind.parse("MFCC_0_D_Z"), matrix, name="lda")))
    append("cfg", "MATTRANFN = lda")
    run("pack", "-o", "rec", *WORDS.replace("--mapping mapping", "").split())
    assert "MATTRANFN" not in Path("rec/config").read_text()
    assert_as_decode(run, "-H models")


def test_htk_reads_the_files(words, htk):
    Path("wav.cfg").write_text("SOURCEFORMAT = WAV\n")
    htk("HCopy", "-C", "rec/coding", "-C", "wav.cfg", "a.wav", "a.mfc")
    htk(
        "HVite",
        "-C",
        "rec/config",
        "-H",
        "rec/models",
        "-w",
        "rec/net",
        "-i",
        "out.mlf",
        "rec/dict",
        "rec/hmmlist",
        "a.mfc",
    )
    ((_, found),) = read_mlf("out.mlf")
    assert [name for name in found.names if name not in ("sil", "sp")] == ["up", "high", "down"]


@pytest.mark.parametrize(
    ("old", "new", "status", "cause"),
    [
        ("--rate 8000", "", 2, "give it with --rate"),
        ("-w net", "", 2, "exactly one of a network"),
        ("-C extract.cfg", "", 1, "give feat-extract's configuration too"),
        ("-C cfg", "", 1, "set TARGETKIND = MFCC_D_Z_0"),
        ("-C cfg", "-C cfg -C more-cepstra", 1, "with 18 values, but models has MFCC_D_Z_0 with 14"),
        ("-C cfg", "-C cfg -C other-rate", 1, "SOURCERATE = 625: the recogniser is for 8000 Hz"),
        ("-C cfg", "-C cfg -C by-speaker", 1, "a new speaker has no file of variances"),
        (" dict", " short-dict", 1, "high is not in the dictionary short-dict"),
        ("--mapping mapping", "--adapt", 2, "no mapping to adapt"),
        ("--mapping mapping", "--mapping models", 1, "models: not a mapping"),
        ("-p -15", "--vts", 2, "cannot go with a mapping"),
        ("-p -15", "--pause upp", 1, "it lacks the pause upp (did you mean up?)"),
        ("-p -15", "--trees trees", 1, 'trees: the tree up[2] has the leaf ~s "other"'),
    ],
)
def test_parts_that_do_not_fit_are_named(words, run, old, new, status, cause):
    Path("more-cepstra").write_text("NUMCEPS = 8\n")
    Path("other-rate").write_text("SOURCERATE = 625\n")
    Path("by-speaker").write_text("VARSCALEFN = scale\n")
    Path("short-dict").write_text(Path("dict").read_text().replace("high high\n", ""))
    Path("trees").write_text('up[2]\n   "other"\n')
    assert cause in run("pack", "-o", "new", *WORDS.replace(old, new).split(), status=status).err
    assert not Path("new").exists()


def test_vts_is_kept_with_its_settings(words, run):
    Path("models").write_text(Path("models").read_text().replace("MFCC_D_Z_0", "MFCC_D_0"))
    append("cfg", "TARGETKIND = MFCC_0_D")
    run("pack", "-o", "rec", *WORDS.replace("--mapping mapping", "--vts --vts-passes 2").split())
    assert open_bundle("rec").adaptation == Vts(2, 0.3)
    assert_as_decode(run, "-H models -C extract.cfg -C cfg --vts --vts-passes 2")


def test_a_first_pass_is_copied_in(phones, run):
    run("pack", "-o", "first", *PHONES.split(), "-t", 150, "-u", 800)
    run("pack", "-o", "rec", *PHONES.split(), "--first-pass", "first", "--speaker-iterations", 2)
    append("extract.cfg", "NUMCHANS = 22")
    assert "with another NUMCHANS" in run("pack", "-o", "new", *PHONES.split(), "--first-pass", "first", status=1).err
    shutil.rmtree("first")
    bundle = open_bundle("rec")
    assert (bundle.first_pass.search.beam.width, bundle.first_pass.search.max_models) == (150, 800)
    assert bundle.speaker_transform.iterations == 2
    np.testing.assert_array_equal(bundle.first_pass.hmms.means, bundle.system.hmms.means)
