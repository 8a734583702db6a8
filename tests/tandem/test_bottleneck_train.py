"""bottleneck-train, and the key BOTTLENECK wherever features are made."""

import shutil
import sys
from pathlib import Path

import numpy as np
import packed
import pytest
import soundfile
import tiny_corpus
from robustness.workbench import succeed
from threadpoolctl import threadpool_limits

import hkutools
from hkutools.features.registry import make_front_end
from hkutools.formats.config.reader import Config
from hkutools.formats.features import read_features
from hkutools.formats.labels.store import read_mlf
from hkutools.formats.mmf import load_models

TRAIN = "bottleneck-train -C extract.cfg -C cfg -I train.mlf -H models --width 64 --size 5 hmmlist"
CODING = "-C extract.cfg -C network.cfg"
WORDS = ["up", "high", "down"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("bottleneck"), np.random.default_rng(0)
    packed.train_words(folder)
    labels = "#!MLF!#\n"
    for number in range(24):
        words = list(rng.permutation(WORDS))
        soundfile.write(folder / f"u{number}.wav", packed.say_words(words, 100 + number), 8000, "PCM_16")
        labels += "\n".join([f'"*/u{number}.lab"', "sil", *(f"{word}\nsp" for word in words), "sil", ".\n"])
    (folder / "train.mlf").write_text(labels)
    (folder / "train.scp").write_text("".join(f"u{number}.wav\n" for number in range(24)))
    (folder / "network.cfg").write_text("TARGETKIND = USER\nBOTTLENECK = new/network\n")
    (folder / "fbank.cfg").write_text("TARGETKIND = FBANK\n")
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.chdir(folder)
        succeed(f"{TRAIN} -S train.scp --epochs 100 -M new -o new/network")
        succeed("net-build gram net")
    return folder


@pytest.fixture
def do(trained, run, tmp_path):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    return lambda line, status=0: run(*line.split(), status=status)


def recognised(do, options, path):
    do(f"decode {options} -w net -p -15 -i out.mlf dict hmmlist {path}")
    ((_, transcript),) = read_mlf("out.mlf")
    return [name for name in transcript.names if name not in ("sil", "sp")]


def test_the_new_models_recognise_in_noise_that_training_never_had(do):
    rng, right = np.random.default_rng(5), {"new": 0, "old": 0}
    for seed in range(6):
        words = list(rng.permutation(list(tiny_corpus.WORDS)))
        samples = packed.say_words(words, seed)
        soundfile.write("noisy.wav", samples + rng.normal(0, 0.5 * samples.std(), len(samples)), 8000, "PCM_16")
        right["new"] += recognised(do, f"{CODING} -H new/models", "noisy.wav") == words
        right["old"] += recognised(do, "-C extract.cfg -C cfg -H models", "noisy.wav") == words
    assert right["new"] >= 5 and right["new"] > right["old"]


def test_the_first_models_are_the_states_moments_and_keep_their_tying(do):
    old, first = (load_models([path], "hmmlist") for path in ("models", "new/models"))
    assert first.hmms == old.hmms and str(first.kind) == "USER" and first.means.shape == (old.n_states, 5)
    do(f"hmm-reest {CODING} -S train.scp -I train.mlf -H new/models -M again hmmlist")
    moved = load_models(["again/models"], "hmmlist").means - first.means
    assert np.abs(moved).mean() < 0.4 * first.means.std()


def test_audio_and_stored_bands_give_the_same_and_so_does_any_number_of_jobs(do):
    do("feat-extract -C extract.cfg -C fbank.cfg a.wav a.fb")
    for source in ("a.wav", "a.fb"):
        do(f"feat-extract {CODING} {source} {source}.user")
    do(f"feat-extract {CODING} a.wav.user twice.user")
    assert Path("a.wav.user").read_bytes() == Path("a.fb.user").read_bytes() == Path("twice.user").read_bytes()
    assert recognised(do, f"{CODING} -H new/models", "a.fb") == WORDS

    for jobs, seed in ((1, 0), (3, 0), (2, 1)):
        do(f"{TRAIN} -S train.scp --epochs 2 --jobs {jobs} --seed {seed} -M {jobs} -o {jobs}/network")
    one, two, three = (Path(f"{jobs}/network").read_bytes() + Path(f"{jobs}/models").read_bytes() for jobs in "123")
    assert one == three != two


@pytest.mark.parametrize("front_end", ["HTK", "ETSI_ADVANCED"])
def test_other_features_can_follow_the_networks(do, front_end):
    Path("other.cfg").write_text(f"FRONTEND = {front_end}\nTARGETKIND = MFCC_0_D_Z\n")
    Path("both.cfg").write_text(f"FRONTEND = {front_end}\nAPPENDKIND = MFCC_0_D_Z\n")
    do("feat-extract -C extract.cfg -C other.cfg a.wav other")
    do(f"feat-extract {CODING} a.wav own")
    do(f"feat-extract {CODING} -C both.cfg a.wav both")
    own, other, both = (read_features(name).data for name in ("own", "other", "both"))
    assert (both[:, :5] == own).all() and (both[: len(other), 5:] == other).all() and (both[-1, 5:] == other[-1]).all()
    assert "set BOTTLENECK too" in do("feat-extract -C extract.cfg -C both.cfg a.wav alone", 1).err


def test_a_speakers_mean_is_taken_from_the_whole_frame_and_not_from_its_parts(do):
    Path("both.cfg").write_text("APPENDKIND = MFCC_0_Z\n")
    do(f"feat-extract {CODING} -C both.cfg a.wav plain")
    Path("means").mkdir()
    Path("means/a").write_text("<CEPSNORM> <USER> <MEAN> 12" + " 2" * 12)
    Path("mean.cfg").write_text("TARGETKIND = USER_Z\nCMEANDIR = means\nCMEANMASK = %.wav\n")
    do(f"feat-extract {CODING} -C both.cfg -C mean.cfg a.wav centred")
    np.testing.assert_allclose(read_features("centred").data, read_features("plain").data - 2, atol=1e-5)


def test_htk_decodes_the_stored_features(do, htk):
    do(f"feat-extract {CODING} a.wav a.user")
    options = "-H new/models -w net -o S dict hmmlist a.user"
    htk("HVite", "-i", "theirs", *options.split())
    do(f"decode -i ours {options}")
    assert Path("theirs").read_text() == Path("ours").read_text()


@pytest.mark.parametrize("configs", [CODING, "--coding extract.cfg -C network.cfg"])
def test_a_recogniser_keeps_the_network(do, configs):
    do(f"pack {configs} --rate 8000 -H new/models -w net -p -15 -o rec.zip dict hmmlist")
    shutil.rmtree("new")
    assert do("transcribe rec.zip a.wav").out.split()[1:] == WORDS
    Path("said.txt").write_text("up high down")
    do("align rec.zip a.wav said.txt -o a.json")
    heard = hkutools.load("rec.zip").transcribe(*soundfile.read("a.wav"))
    assert [word.name for word in heard] == WORDS


def test_a_first_pass_needs_the_same_network(do):
    rest = "--rate 8000 -H new/models -w net dict hmmlist"
    do(f"pack {CODING} -o first {rest}")
    do(f"pack {CODING} --first-pass first -o both {rest}")
    do(f"{TRAIN} -S train.scp --epochs 1 -M new -o new/network")
    assert "another BOTTLENECK" in do(f"pack {CODING} --first-pass first -o both {rest}", 1).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("NUMCHANS = 12", "takes 20 channels, not 12"),
        ("TARGETRATE = 80000", "with TARGETRATE = 100000"),
        ("TARGETKIND = MFCC", "set TARGETKIND = USER"),
        ("FRONTEND = ETSI_ADVANCED", "takes HTK's filter bank"),
        ("APPENDKIND = WAVEFORM", "expected a kind of features"),
        ("APPENDKIND = MFCC_E_D_A\nFRONTEND = ETSI_ADVANCED\nETSIDROPFRAMES = T", "so these must be too"),
        ("BOTTLENECK = models", "not a bottleneck network"),
        ("BOTTLENECK = absent", "absent"),
        ("BOTTLENECK = short", "cut short"),
        ("BOTTLENECK = later", "upgrade hkutools"),
    ],
)
def test_a_network_that_does_not_fit_is_named(do, line, cause):
    data = Path("new/network").read_bytes()
    Path("short").write_bytes(data[:-100])
    Path("later").write_bytes(data.replace(b"bottleneck 1", b"bottleneck 2"))
    Path("more.cfg").write_text(line + "\n")
    assert cause in do(f"feat-extract {CODING} -C more.cfg a.wav a.user", 1).err and not Path("a.user").exists()


def test_cepstra_cannot_be_its_input(do):
    do("feat-extract -C extract.cfg u0.wav u0.mfc")
    for line in (f"{TRAIN} -M out -o out/network u0.mfc", f"feat-extract {CODING} u0.mfc u0.user"):
        assert "holds MFCC_0, and a bottleneck network takes FBANK" in do(line, 1).err.replace("_K", "")
    assert "models that use no network" in do(f"{TRAIN} -C network.cfg -M out -o out/network u0.wav", 1).err


@pytest.mark.parametrize("samples", [np.zeros(8000), np.random.default_rng(0).normal(0, 0.1, 600)])
def test_silence_or_a_few_frames_are_refused(do, samples):
    soundfile.write("little.wav", samples, 8000, "PCM_16")
    Path("train.mlf").write_text('#!MLF!#\n"*.lab"\nsil\n.\n')
    assert "check that it is not silent" in do(f"{TRAIN} --epochs 1 -M out -o out/network little.wav", 1).err
    assert not Path("out").exists()


def test_states_with_no_frames_get_the_gaussian_of_all_the_speech(do):
    Path("train.mlf").write_text('#!MLF!#\n"*.lab"\nsil\nup\nsil\n.\n')
    do(f"{TRAIN} --epochs 1 -M out -o out/network a.wav")
    models = load_models(["out/models"], "hmmlist")
    unseen = list(models.hmms[models.logical["down"]].states)
    np.testing.assert_allclose(models.means[models.component_mean[unseen]], 0, atol=1e-4)
    assert (models.variances[models.component_variance[unseen]] >= 1).all()


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_spans_the_epochs_on_a_terminal_only(do, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    said = do(f"{TRAIN} --epochs 2 -M out -o out/network u0.wav").err
    assert ("training:  50%" in said) == terminal
    assert any(line.startswith("bottleneck-train: epoch 2 of 2") for line in said.splitlines())


def test_a_stored_network_gives_the_features_that_it_gave(do):
    shutil.copytree(tiny_corpus.ROOT / "tests/data/released/bottleneck-1", "kept")
    Path("kept.cfg").write_text("BOTTLENECK = kept/network\n")
    do("feat-extract -C kept.cfg kept/bands made")
    np.testing.assert_allclose(read_features("made").data, read_features("kept/features").data, atol=1e-4)


@pytest.mark.parametrize(
    ("outputs", "status", "cause"),
    [
        ("-M cfg/out -o network", 1, "cfg is not a folder"),
        ("-M out -o cfg/network", 1, "cfg is not a folder"),
        ("-M out -o new", 1, "this is a folder"),
        ("-M out -o out", 2, "give it another name"),
        ("-M out -o out/models", 2, "give them different names"),
    ],
)
def test_outputs_are_checked_before_any_speech_is_read(do, outputs, status, cause):
    assert cause in do(f"{TRAIN} {outputs} absent.wav", status).err and not Path("out").exists()


def test_features_to_append_must_be_in_the_coding(do):
    Path("both.cfg").write_text("APPENDKIND = MFCC_0\n")
    configs = "--coding extract.cfg -C network.cfg -C both.cfg"
    assert "move it to --coding" in do(f"pack {configs} --rate 8000 -H new/models -w net -o rec dict hmmlist").err


def test_a_network_beside_etsis_front_end_uses_the_whole_band(do):
    alone = Config.of(FRONTEND="ETSI_ADVANCED")
    tandem = alone.updated(BOTTLENECK="new/network", APPENDKIND="MFCC_0_D")
    assert make_front_end(alone).bandwidth == 4000 and make_front_end(tandem).bandwidth > 8000
    assert make_front_end(tandem).dimension == 5 + 26
