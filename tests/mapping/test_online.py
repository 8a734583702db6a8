from pathlib import Path

import numpy as np
import pytest
from sampled import word_set, write_task
from scipy.optimize import minimize

from hkutools.formats.features import Features, write_features
from hkutools.formats.labels.store import read_mlf
from hkutools.training.mapping.file import write_mapping
from hkutools.training.mapping.model import Environments, Mapping
from hkutools.training.mapping.online import stretched

SIZE, BIAS = 8, 5.0
DECODE = ["-H", "models", "--mapping", "map", "-l", "*", "-i", "out.mlf", "--jobs", 1]


def gaussians(rng, count, size=2):
    return rng.normal(0, 3, (count, size)), rng.uniform(0.5, 2, (count, size))


def adapted(frames, means, variances, prior, offset):
    return stretched(frames, (means - frames) / variances, 1 / variances, prior, offset)


@pytest.mark.parametrize("offset", [False, True])
def test_the_update_matches_a_numerical_optimum(offset):
    rng = np.random.default_rng(0)
    means, variances = gaussians(rng, 30, 1)
    frames = 0.6 * rng.normal(means, 1) + 2
    centre = np.average(frames, weights=1 / variances)

    def moved(x):
        return centre + np.exp(x[0]) * (frames - centre) + x[1] * offset

    best = minimize(lambda x: ((moved(x) - means) ** 2 / variances).sum() / 2 - len(frames) * x[0], [0, 0]).x
    np.testing.assert_allclose(adapted(frames, means, variances, 0, offset), moved(best), atol=1e-4)


def test_a_planted_scale_and_offset_are_undone():
    rng = np.random.default_rng(1)
    means, variances = gaussians(rng, 20000)
    clean = rng.normal(means, np.sqrt(variances))
    np.testing.assert_allclose(adapted(clean * [0.5, 1.5] + [3, -1], means, variances, 20, True), clean, atol=0.1)


def test_the_prior_holds_the_frames_back():
    rng = np.random.default_rng(2)
    means, variances = gaussians(rng, 30)
    frames = means / 2 + 1
    moves = [np.abs(adapted(frames, means, variances, prior, True) - frames).max() for prior in (0, 30, 300, 1e9)]
    assert moves == sorted(moves, reverse=True) and moves[0] > 1 and moves[-1] < 1e-4


@pytest.mark.parametrize("count", [1, 40])
def test_frames_that_never_change_stay(count):
    means, variances = gaussians(np.random.default_rng(3), count)
    frames = np.full((count, 2), 0.1, np.float32)
    np.testing.assert_allclose(adapted(frames, means, variances, 0, False), frames, atol=1e-6)


def make_task(folder, scale=1.0, shift=0.0, count=60):
    """Speech that the mapping's one bias restores but for `scale` and `shift`."""
    rng = np.random.default_rng(4)
    hmms = word_set(rng, "abcdef", size=SIZE, spread=1.5)

    def distort(_, frames):
        return frames.mean(axis=0) + scale * (frames - frames.mean(axis=0)) + shift - BIAS

    transcripts, _ = write_task(folder, rng, hmms, count, 12, distort)
    classes = Environments(np.arange(2), np.ones(1), np.zeros((1, SIZE)), np.ones((1, SIZE)))
    write_mapping("map", Mapping(hmms.kind, classes, np.full((1, SIZE), BIAS)))
    return hmms, transcripts


def decode(run, *options, script="train.scp"):
    run("decode", *DECODE, "-S", script, *options, "dict", "hmmlist")
    return {Path(name).stem: found for name, found in read_mlf("out.mlf")}


@pytest.mark.parametrize(("distortion", "more"), [({"scale": 0.4}, []), ({"shift": 2.0}, ["--adapt-offset"])])
def test_adaptation_halves_the_errors_under_a_mismatch(run, tmp_path, distortion, more):
    _, transcripts = make_task(tmp_path, **distortion)
    before, after = (
        sum(found[f"u{u}"].names != words for u, words in enumerate(transcripts))
        for found in (decode(run, "-w", "net"), decode(run, "-w", "net", "--adapt", *more))
    )
    assert before >= 10 and after <= before / 2


def test_order_and_jobs_make_no_difference(run, tmp_path):
    make_task(tmp_path, scale=0.5, count=140)
    Path("back.scp").write_text("".join(Path("train.scp").read_text().splitlines(True)[::-1]))
    entries = []
    for script, jobs in (("train.scp", 1), ("back.scp", 2)):
        decode(run, "-w", "net", "--adapt", "--jobs", jobs, script=script)
        entries.append(sorted(Path("out.mlf").read_text().removeprefix("#!MLF!#\n").split("\n.\n")))
    assert entries[0] == entries[1] and len(entries[0]) == 141


def test_alignment_adapts_to_the_transcript(run, tmp_path):
    _, transcripts = make_task(tmp_path, scale=2.5, count=5)
    plain, fitted = (decode(run, "-a", "-I", "train.mlf", *more) for more in ([], ["--adapt"]))
    for u, words in enumerate(transcripts):
        assert fitted[f"u{u}"].names == words
        assert sum(x.score for x in fitted[f"u{u}"].labels) > sum(x.score for x in plain[f"u{u}"].labels)


def test_an_utterance_without_a_path_is_named(run, tmp_path):
    hmms, _ = make_task(tmp_path, count=30)
    write_features("u3.fea", Features(np.zeros((1, SIZE), np.float32), hmms.kind, 100000), False, False)
    assert "u3.fea" in run("decode", *DECODE, "-S", "train.scp", "-w", "net", "--adapt", "dict", "hmmlist").err


@pytest.mark.parametrize(
    ("options", "message"),
    [("--adapt", "--adapt needs --mapping"), ("--mapping map --adapt-passes 1", "--adapt-passes needs --adapt")],
)
def test_options_that_would_do_nothing_are_refused(run, tmp_path, options, message):
    make_task(tmp_path, count=1)
    assert message in run("decode", *f"-H models -S train.scp -w net {options} dict hmmlist".split(), status=2).err
