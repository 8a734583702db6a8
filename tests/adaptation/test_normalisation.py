"""Source-normalised training against Baum-Welch, a dense solve, and planted environments."""

import re
import shutil
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sampled import sample, word_set, write_task

from hkutools.data.batch import Batch
from hkutools.formats.features import Features, read_features, write_features
from hkutools.formats.labels.store import read_mlf
from hkutools.formats.lists.script import Source, read_script
from hkutools.formats.mmf import load_models
from hkutools.formats.transforms.xform import Linear, Transform
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import NO_BEAM
from hkutools.search.topology import topology
from hkutools.search.trellis.forward_backward import forward_backward
from hkutools.training.adaptation.normalisation import environment as environments
from hkutools.training.adaptation.normalisation.environment import (
    ComponentLayout,
    Environment,
    EnvironmentStatistics,
    StatisticsSpool,
)
from hkutools.training.adaptation.normalisation.expectation import NormalisationPass, accumulate_hidden
from hkutools.training.adaptation.normalisation.joint import JointSystem
from hkutools.training.adaptation.regression_tree import build_tree
from hkutools.training.adaptation.transforms import TransformFolders

DATA = ["-S", "train.scp", "-I", "train.mlf", "-H", "models"]
SIZE, COUNT = 3, 140
OF_UTTERANCE = np.array([0, 1, 0, 2] * (COUNT // 4))


def random_environments(rng, count, classes, spread):
    def one(name, prior):
        parts = [Linear(np.eye(SIZE) + rng.normal(0, spread / 5, (SIZE, SIZE)), None, (SIZE,)) for _ in range(classes)]
        return Environment(
            name, prior, Transform("MLLRMEAN", "", parts, range(classes)), rng.normal(0, spread, (2, SIZE))
        )

    return [one(f"e{number}", prior) for number, prior in enumerate(rng.dirichlet(np.full(count, 5)))]


@pytest.fixture(scope="module")
def hmms():
    hmms = word_set(np.random.default_rng(0), "abcd", size=SIZE, components=(2,))
    hmms.means[1::2] = hmms.means[::2] + np.random.default_rng(1).choice([-1.5, 1.5], (hmms.n_states, SIZE))
    hmms.variances *= 0.15
    return hmms


@pytest.fixture(scope="module")
def corpus(tmp_path_factory, hmms):
    """A folder of data from three environments, and the means of each."""
    folder, rng = tmp_path_factory.mktemp("planted"), np.random.default_rng(3)
    layout = ComponentLayout.of(hmms, np.zeros(len(hmms.means), int))
    truth = [one.means(hmms.means, layout) for one in random_environments(rng, 3, 1, 0.25)]
    words, _ = write_task(folder, rng, hmms, COUNT, length=6)
    for u, e in enumerate(OF_UTTERANCE):
        frames = sample(rng, replace(hmms, means=truth[e]), words[u])
        write_features(folder / f"u{u}.fea", Features(frames, hmms.kind, 100000), False, False)
    (folder / "sessions").write_text("".join(f"u{u} e{e}\n" for u, e in enumerate(OF_UTTERANCE)))
    return folder, truth


@pytest.fixture
def planted(tmp_path, corpus):
    for name in ("models", "hmmlist", "dict", "net", "train.scp", "train.mlf", "sessions"):
        shutil.copy(corpus[0] / name, tmp_path)
    return corpus[1]


def train(run, *options, out="sn"):
    printed = run("sn-train", *DATA, "-M", out, *options, "hmmlist").out
    return [float(value) for value in re.findall(r"per frame = (\S+)", printed)]


def saved(folder="sn"):
    return load_models([f"{folder}/models"], "hmmlist", None, None)


def saved_mixtures(name):
    return TransformFolders(saved(), ["sn/transforms"], "sn").of_speaker(name).mixtures


def saved_means(name):
    terms = saved_mixtures(name).terms
    return -terms[:, 1::2] / terms[:, ::2]


def table(name):
    return [line.split() for line in Path("sn", name).read_text().splitlines() if line[0] != "#"]


@pytest.mark.parametrize(
    "options",
    [
        "--environments 2",
        "--environments 5 --prior 300",
        "--environments 3 --no-bias -u tvw",
        "--sessions sessions",
        "--sessions sessions --form diagonal --min-frames 20 --prior 50",
    ],
)
def test_the_likelihood_never_falls(run, planted, options):
    scores = train(run, *options.split(), "--iterations", 7)
    assert len(scores) == 7 and np.diff(scores).min() > -2e-6 and scores[-1] > scores[0] + 0.3


@pytest.mark.parametrize("which", [["--environments", 1], ["-h", "*.%%%"]])
@pytest.mark.parametrize("rules", [[], ["-u", "mw"], ["-m", 210, "-v", 0.2]])
def test_one_plain_environment_is_baum_welch(run, planted, which, rules):
    Path("edit").write_text("TI s {(a,b).state[2]}\nTI v {c.state[2-3].mix[1].cov}\nTI t {(c,d).transP}\n")
    run("hmm-edit", "-H", "models", "edit", "hmmlist")
    scores = train(run, *which, *rules, "--form", "identity", "--no-bias", "--iterations", 3)
    printed = run("hmm-reest", *DATA, *rules, "-M", "plain", "--iterations", 3, "hmmlist").out
    np.testing.assert_allclose(scores, [float(value) for value in re.findall(r"per frame = (\S+)", printed)], atol=2e-6)
    ours, theirs = saved(), saved("plain")
    for name in ("means", "variances", "component_weight", "transitions"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("which", [["--environments", 3], ["--sessions", "sessions"]])
def test_planted_environments_are_recovered(run, planted, hmms, which):
    train(run, *which, "--classes", 1, "--iterations", 8)
    found = {int(Path(name).stem[1:]): value for name, value in table("assignments")}
    names = [max(set(found.values()), key=[found[u] for u in found if OF_UTTERANCE[u] == e].count) for e in range(3)]
    assert np.mean([found[u] == names[e] for u, e in enumerate(OF_UTTERANCE)]) > 0.98
    priors = {name: float(prior) for name, prior, _ in table("environments")}
    np.testing.assert_allclose([priors[name] for name in names], [0.5, 0.25, 0.25], atol=0.02)
    for name, means in zip(names, planted, strict=True):
        assert np.abs(saved_means(name) - means).mean() < 0.03 < 0.2 < np.abs(hmms.means - means).mean()
    # The source is pinned at the environments' average, and has lost their spread.
    frames = {name: float(frames) for name, _, frames in table("environments")}
    average = np.average([saved_means(name) for name in frames], axis=0, weights=list(frames.values()))
    np.testing.assert_allclose(saved().means, average, atol=1e-3)
    assert np.median(saved().variances / hmms.variances) == pytest.approx(1, abs=0.06)


def test_the_saved_files_give_the_likelihood_of_the_next_pass(run, planted):
    following = train(run, "--sessions", "sessions", "--iterations", 3)[-1]
    train(run, "--sessions", "sessions", "--iterations", 2)
    hmms, total, count = saved(), 0.0, 0
    acoustics = [Acoustics(topology(hmms), saved_mixtures(f"e{e}")) for e in range(3)]
    for u, (source, (_, words)) in enumerate(zip(read_script("train.scp"), read_mlf("train.mlf"), strict=True)):
        frames, chain = read_features(source.path).data, np.array([hmms.logical[word] for word in words.names])
        total += forward_backward(acoustics[OF_UTTERANCE[u]], frames, [0, len(frames)], [chain]).log_likelihood[0]
        count += len(frames)
    assert total / count == pytest.approx(following, abs=1e-4)


@pytest.mark.parametrize("classes", [1, 2])
def test_the_joint_system_is_the_dense_least_squares_solution(hmms, classes):
    rng, layout = np.random.default_rng(4), ComponentLayout.of(hmms, build_tree(hmms, classes, True).classes)
    before, gaussians = random_environments(rng, 3, classes, 1.0), len(hmms.means)
    counts = [
        EnvironmentStatistics(
            np.arange(e, gaussians), rng.uniform(1, 50, gaussians - e), rng.normal(0, 50, (gaussians - e, SIZE))
        )
        for e in range(3)
    ]
    rows, targets = [], []
    for e, (one, own) in enumerate(zip(before, counts, strict=True)):
        for g, n, first in zip(*own, strict=True):
            row = np.zeros((SIZE, gaussians + 6, SIZE))
            row[:, g], row[:, gaussians + 2 * e + g % 2] = one.transform.parts[layout.classes[g]].matrix, np.eye(SIZE)
            rows.append(row.reshape(SIZE, -1) * np.sqrt(n / hmms.variances[g])[:, None])
            targets.append(first / np.sqrt(n * hmms.variances[g]))
    matrix, target = np.concatenate(rows), np.concatenate(targets)
    system = JointSystem(before, counts, layout, 1 / hmms.variances, 0.0)
    means, after = system.solve(hmms.means, np.ones(gaussians, bool), 1e-12)
    ours = np.concatenate([means, *(one.biases for one in after)]).ravel()
    np.testing.assert_allclose(matrix @ ours, matrix @ np.linalg.lstsq(matrix, target, rcond=None)[0], atol=0.02)


def test_hidden_environments_weight_each_alignment_by_its_posterior(tmp_path, hmms):
    rng, layout = np.random.default_rng(5), ComponentLayout.of(hmms, np.zeros(len(hmms.means), int))
    words, utterances = write_task(tmp_path, rng, hmms, 10)
    chains, hidden = [np.array([hmms.logical[w] for w in own]) for own in words], random_environments(rng, 3, 1, 0.03)
    job, starts = (
        NormalisationPass(hmms, topology(hmms), layout, NO_BEAM, hidden),
        np.cumsum([0, *map(len, utterances)]),
    )
    batch = Batch([Source("u", "u")] * 10, np.concatenate(utterances), starts, hmms.kind, 1)
    shares = accumulate_hidden(job, batch, chains)
    total, transitions, occupancy, split = 0.0, 0.0, np.zeros((3, len(hmms.means))), 0
    for frames, chain in zip(utterances, chains, strict=True):
        found = [forward_backward(job.acoustics(one), frames, [0, len(frames)], [chain]) for one in hidden]
        joint = np.array([one.prior * np.exp(own.log_likelihood[0]) for one, own in zip(hidden, found, strict=True)])
        total, split = total + np.log(joint.sum()), split + (joint.max() < 0.9 * joint.sum())
        for e, (posterior, own) in enumerate(zip(joint / joint.sum(), found, strict=True)):
            transitions += posterior * own.transitions
            np.add.at(occupancy[e], own.component, posterior * own.weight)
    assert split >= 3 and shares.statistics.fit.log_likelihood == pytest.approx(total)
    np.testing.assert_allclose(shares.statistics.transitions, transitions, atol=1e-3)
    for e, counts, _ in shares.counts:
        np.testing.assert_allclose(counts.occupancy, occupancy[e, counts.rows], atol=1e-3)


def test_the_counts_of_many_environments_stay_out_of_memory(monkeypatch):
    monkeypatch.setattr(environments, "_IN_MEMORY", 2**18)
    ledger = StatisticsSpool()
    tracemalloc.start()
    for number in range(200):
        ledger.append(EnvironmentStatistics(np.arange(300), np.full(300, number), np.ones((300, 39))))
    numbers = [counts.occupancy[0] for counts in ledger]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ledger.close()
    assert numbers == list(range(200)) and peak < 2**21


@pytest.mark.parametrize("which", [["--environments", 3], ["-h", "*/u%*.fea"]])
def test_the_files_do_not_depend_on_jobs(run, planted, which):
    for jobs in (1, 3):
        train(run, *which, "--jobs", jobs, "--iterations", 2, out=f"sn{jobs}")
    one, three = ({p.name: p.read_bytes() for p in Path(f).rglob("*") if p.is_file()} for f in ("sn1", "sn3"))
    assert one == three and "source.parent" in one


def test_a_session_whose_one_utterance_has_no_path(run, planted, hmms):
    write_features("u0.fea", Features(np.zeros((2, SIZE), np.float32), hmms.kind, 100000), False, False)
    Path("train.scp").write_text("u0.fea\n" + Path("train.scp").read_text().split("\n", 1)[1])
    Path("sessions").write_text("".join(f"u{u} e{min(u, 2)}\n" for u in range(COUNT)))
    done = run("sn-train", *DATA, "-M", "sn", "--sessions", "sessions", "--iterations", 2, "hmmlist")
    assert "u0.fea: no path" in done.err and "1 of the 3 environments have no data, such as e0" in done.err
    assert "u0.fea: no path" in run("sn-train", *DATA, "-M", "sn", "--environments", 2, "hmmlist").err


@pytest.mark.parametrize(
    ("options", "edit", "status", "message"),
    [
        ([], "", 2, "give one of --environments"),
        (["--environments", 2, "-h", "*%"], "", 2, "give one of --environments"),
        (["--environments", 2, "--form", "identity", "--classes", 2], "", 2, "no meaning with --form identity"),
        (["--environments", 9], "", 1, "too few for 9 environments"),
        (["--environments", 2, "-K", "x", "base"], "", 1, "another extension"),
        (["--environments", 2], "TI m {(a,b).state[2].mix[1]}", 1, "untie them"),
    ],
)
def test_bad_requests_are_named(run, tmp_path, hmms, options, edit, status, message):
    write_task(tmp_path, np.random.default_rng(0), hmms, 4)
    Path("edit").write_text(edit or "SH")
    run("hmm-edit", "-H", "models", "edit", "hmmlist")
    assert message in run("sn-train", *DATA, *options, "-M", "sn", "hmmlist", status=status).err
    assert not Path("sn").exists()
