from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from noisy_cepstra import CEPSTRA, CONFIG, DCT, clean_set, mix, with_noise, word_errors, write_noisy_task
from sampled import sample

from hkutools.formats.features import Features, write_features
from hkutools.formats.mmf import load_models, save_models
from hkutools.model.hmmset import Macro
from hkutools.model.kind import Kind
from hkutools.search.beam import NO_BEAM
from hkutools.search.topology import topology
from hkutools.training.adaptation.vts.estimation import estimate_environment
from hkutools.training.adaptation.vts.mismatch import Compensator, Environment, Mismatch, compensated_set

NOISE, CHANNEL = np.array([2.0, -1, 1, 1]), np.array([1.5, -1, 0.5, 2])
DATA = ["-C", "cfg", "-S", "train.scp", "--vts-exponent", 1]
DECODE = ["-C", "cfg", "-S", "train.scp", "-w", "net", "-p", -3, "-i", "out.mlf"]
VTS = ["--vts", "--vts-exponent", 1]


@pytest.mark.parametrize("exponent", [1, 0.3])
def test_compensation_agrees_with_sampling_through_the_mismatch_function(exponent):
    rng = np.random.default_rng(0)
    hmms = clean_set(rng, "MFCC_0_D_A")
    # The expansion is to first order, so it is exact only for narrow Gaussians that move slowly.
    hmms.variances *= 0.01
    hmms.means[:, CEPSTRA:] *= 0.03
    spread = rng.uniform(0.005, 0.02, (3, CEPSTRA))
    found = compensated_set(hmms, Mismatch.of(hmms, CONFIG, exponent), Environment(NOISE, spread, CHANNEL))
    for g in range(0, len(hmms.means), 3):
        speech = rng.normal(hmms.means[g], np.sqrt(hmms.variances[g]), (8000, 12)).reshape(-1, 3, CEPSTRA)
        noise = rng.normal([NOISE, 0 * NOISE, 0 * NOISE], np.sqrt(spread), speech.shape)
        before, now, after = (
            mix(*(np.tensordot([1, t, t * t / 2], part, (0, 1)) for part in (speech, noise)), CHANNEL, exponent)
            for t in (-0.01, 0, 0.01)
        )
        noisy = np.hstack([now, (after - before) / 0.02, (after - 2 * now + before) / 1e-4])
        np.testing.assert_allclose(found.means[g], noisy.mean(axis=0), atol=0.02)
        np.testing.assert_allclose(found.variances[g], noisy.var(axis=0), rtol=0.08)
    assert np.abs(found.means - hmms.means).max() > 10


def test_magnitude_features_double_the_exponent():
    hmms, environment = clean_set(np.random.default_rng(0)), Environment(NOISE, np.ones((1, 4)), CHANNEL)
    found = compensated_set(hmms, Mismatch.of(hmms, CONFIG.updated(USEPOWER="F"), 1), environment)
    np.testing.assert_allclose(found.means, mix(2 * hmms.means, 2 * NOISE, 2 * CHANNEL) / 2, atol=1e-4)


def test_em_recovers_the_noise_and_channel_from_a_poor_start():
    rng = np.random.default_rng(1)
    hmms = clean_set(rng)
    hmms.variances *= 0.3
    names = ["a", "b", "sil", "c"] * 80  # the ends are mostly speech
    frames = with_noise(rng, sample(rng, hmms, names), NOISE - [0, 0, 0, 8], CHANNEL).astype(np.float32)
    compensator, chain = Compensator.of(hmms, Mismatch(DCT, 1)), np.array([hmms.logical[name] for name in names])
    start, found = (
        estimate_environment(compensator, topology(hmms), frames, chain, NO_BEAM, rounds) for rounds in (0, 6)
    )
    assert start.noise[3] > -2 and start.spread.max() > 5
    np.testing.assert_allclose(found.noise, NOISE - [0, 0, 0, 8], atol=0.1)
    np.testing.assert_allclose(found.channel, CHANNEL, atol=0.15)
    np.testing.assert_allclose(found.spread, 0.49, rtol=0.15)


def test_shared_variances_are_untied_and_the_floor_stays(tmp_path):
    hmms = clean_set(np.random.default_rng(0))
    macros = [Macro("v", "varFloor1", 1, "models"), Macro("v", "all", 0, "models"), *hmms.macros]
    tied = replace(hmms, gaussian_variance=np.zeros(24, int), variances=hmms.variances[:2], macros=macros)
    hmms.variances = np.tile(hmms.variances[0], (24, 1))
    environment = Environment(NOISE, np.ones((1, 4)), CHANNEL)
    save_models(compensated_set(tied, Mismatch(DCT, 1), environment), str(tmp_path))
    found, expected = (
        load_models([str(tmp_path / "models")], None),
        compensated_set(hmms, Mismatch(DCT, 1), environment),
    )
    np.testing.assert_allclose(found.variances[found.component_variance], expected.variances, rtol=1e-5)
    np.testing.assert_allclose(found.variance_floor, tied.variances[1], rtol=1e-5)


@pytest.fixture
def task(tmp_path):
    rng = np.random.default_rng(2)
    hmms = clean_set(rng)
    return hmms, write_noisy_task(tmp_path, rng, hmms, 40, lambda _, frames: with_noise(rng, frames, NOISE, CHANNEL))


def test_both_kinds_of_compensation_mend_recognition(run, task):
    def errors(*options):
        run("decode", *DECODE, *options, "dict", "hmmlist")
        return word_errors("out.mlf", task[1])

    plain = errors("-H", "models")
    assert errors("-H", "models", *VTS) < plain / 3
    run("vts-compensate", *DATA, "-H", "models", "-M", "ends", "hmmlist")
    run("vts-compensate", *DATA, "-H", "models", "-M", "em", "-I", "train.mlf", "hmmlist")
    assert errors("-H", "em/models") < plain / 3
    truth = mix(task[0].means, NOISE, CHANNEL)
    ends, em = (np.abs(load_models([f"{name}/models"], None).means - truth).mean() for name in ("ends", "em"))
    assert em < 0.2 and em < ends / 2


def test_alignment_and_odd_utterances(run, task):
    for name, frames in {"still": np.zeros((50, 4)), "short": np.ones((1, 4))}.items():
        write_features(f"{name}.fea", Features(frames.astype(np.float32), task[0].kind, 100000))
    done = run("decode", *DECODE, "-H", "models", *VTS, "dict", "hmmlist", "still.fea", "short.fea")
    assert "short.fea: no path" in done.err and "still.rec" in Path("out.mlf").read_text()
    assert "nan" not in Path("out.mlf").read_text()
    run(
        "decode",
        *DATA,
        "--vts",
        "-a",
        "-b",
        "sil",
        "-I",
        "words.mlf",
        "-i",
        "out.mlf",
        "-H",
        "models",
        "dict",
        "hmmlist",
    )
    assert word_errors("out.mlf", task[1]) == 0


def test_adaptive_training_recovers_clean_models_from_noisy_speech(run, tmp_path):
    rng = np.random.default_rng(3)
    hmms = clean_set(rng)
    write_noisy_task(tmp_path, rng, hmms, 140, lambda u, x: with_noise(rng, x, NOISE - [0, 0, 0, 4 + u % 4 * 4]))
    start = replace(hmms, means=hmms.means + rng.normal(0, 0.7, hmms.means.shape), variances=hmms.variances * 2.5)
    save_models(start, "start")
    common = ["-I", "train.mlf", "-H", "start/models", "--iterations", 5, "hmmlist"]
    done = run("vts-train", *DATA, "-M", "nat", "--jobs", 1, *common)
    run("vts-train", *DATA, "-M", "again", "--jobs", 2, *common)
    run("hmm-reest", "-S", "train.scp", "-M", "plain", *common)
    assert Path("nat/models").read_bytes() == Path("again/models").read_bytes()
    assert np.all(np.diff([float(line.split()[-1]) for line in done.out.splitlines()]) > 0)

    def centres(models):
        return (models.means * models.component_weight[:, None]).reshape(-1, 2, CEPSTRA).sum(axis=1)[:9]

    nat, plain = (load_models([f"{name}/models"], None) for name in ("nat", "plain"))
    ours, *others = (np.abs(centres(models) - centres(hmms)).mean() for models in (nat, plain, start))
    assert ours < 0.6 * min(others)
    assert abs(np.log(nat.variances / hmms.variances)[:18].mean()) < 0.25


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("MFCC", None, "without c0"),
        ("MFCC_0_Z", None, "mean removal"),
        ("MFCC_0_E", None, "the energy"),
        ("PLP_0", None, "only MFCC"),
        ("MFCC_0", "TARGETKIND = MFCC_0", "give feat-extract's configuration"),
        ("MFCC_0", "NUMCHANS = 23", "set NUMCEPS"),
    ],
)
def test_unusable_features_are_refused(run, task, kind, settings, message):
    save_models(replace(task[0], kind=Kind.parse(kind)), ".")
    if settings:
        Path("cfg").write_text(settings)
    assert message in run("decode", *DECODE, "--vts", "-H", "models", "dict", "hmmlist", status=1).err
    assert message in run("vts-compensate", *DATA, "-H", "models", "-M", "new", "hmmlist", status=1).err


def test_options_that_would_do_nothing_are_refused(run, task):
    assert "needs --vts" in run("decode", *DECODE, "--vts-passes", 2, "-H", "models", "dict", "hmmlist", status=2).err
    done = run("vts-compensate", *DATA, "--iterations", 2, "-H", "models", "-M", "new", "hmmlist", status=2)
    assert "need transcripts" in done.err
