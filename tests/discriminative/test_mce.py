import re
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from brute_force import paths, state_scores
from sampled import any_topology, left_to_right, make_set, word_set, write_task
from scipy.special import expit, logsumexp, softmax
from text_cases import read_grammar

from hkutools.data.batch import Batch
from hkutools.formats.config.reader import Config
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.lists.script import Source
from hkutools.search.graph.building import make_decoder
from hkutools.search.graph.decoder import NBestSearch
from hkutools.search.options import SearchOptions
from hkutools.training.discriminative.mce import training as mce
from hkutools.training.discriminative.mce.competitors import Candidates, find_candidates
from hkutools.training.discriminative.mce.loss import Loss
from hkutools.training.discriminative.mce.parameters import Accumulator, System
from hkutools.training.mapping.model import Environments, Mapping

LOSS = Loss(alpha=0.3, beta=0.2, eta=0.6, margin=0.5)
CHAINS = [[0, 1], [1, 1], [0], [1, 2, 0]]
CANDIDATES = Candidates(
    np.concatenate(CHAINS), np.array([0, 2, 4, 5, 8]), np.array([0, -0.3, 0.4, -1]), np.arange(4.0), 6
)


def one_utterance(frames, kind):
    return Batch([Source("u", "u")], frames, np.array([0, len(frames)]), kind, 100000)


def brute_loss(hmms, mapping, frames):
    classes = mapping.environments
    logs = -0.5 * ((frames[:, None] - classes.means) ** 2 / classes.variances + np.log(classes.variances)).sum(axis=2)
    shift = softmax(logs + np.log(classes.weights), axis=1) @ mapping.biases
    scores = state_scores(hmms, frames @ mapping.class_matrices[0].T + shift)
    g = np.array([max(path[0] for path in paths(hmms, chain, scores)) for chain in CHAINS]) + CANDIDATES.language
    rivals = (logsumexp(LOSS.eta * (g + LOSS.margin * CANDIDATES.distance)[1:]) - np.log(3)) / LOSS.eta
    return expit(LOSS.alpha * (rivals - g[0]) - LOSS.beta)


@pytest.mark.parametrize("parameter", ["biases", "matrices", "means", "variances"])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_loss_equals_brute_force_and_its_gradient_finite_differences(seed, parameter):
    rng = np.random.default_rng(seed)
    matrices = {"a": left_to_right(2), "b": left_to_right(2), "t": any_topology(rng, 1, tee=True)}
    hmms = make_set(rng, matrices, size=2, spread=0.5, components=[1, 2])
    hmms.gaussian_mean[3] = hmms.gaussian_variance[3] = 0  # tied
    classes = Environments(np.array([0, 2]), np.array([0.4, 0.6]), rng.normal(size=(2, 2)), rng.uniform(0.5, 2, (2, 2)))
    mapping, frames = Mapping(hmms.kind, classes, rng.normal(0, 0.3, (2, 2))), rng.normal(size=(6, 2)).astype("f")
    if seed or parameter == "matrices":
        mapping = replace(mapping, matrices=np.eye(2) + rng.normal(0, 0.2, (1, 2, 2)))
    system, score = System(hmms, mapping, LOSS, [np.inf]), Accumulator()
    (weights,) = system.bias_weights(one_utterance(frames, hmms.kind))
    (step,) = system.steps(frames, weights, CANDIDATES, [parameter], score)
    assert score.loss == pytest.approx(brute_loss(hmms, mapping, frames), abs=1e-5)

    values = getattr(mapping if parameter in ("biases", "matrices") else hmms, parameter)
    values = values.reshape(len(values), -1)
    spread = classes.weights @ classes.variances
    scale = {
        "matrices": np.outer(spread, 1 / (spread + classes.weights @ classes.means**2)).ravel(),
        "biases": classes.variances[step.rows % 2],
        "means": hmms.variances[step.rows],
        "variances": 2 * hmms.variances[step.rows],  # the step is in the log standard deviation
    }[parameter]
    analytic, numeric = np.zeros_like(values), np.zeros_like(values)
    np.add.at(analytic, step.rows, -step.direction / scale)
    for place in np.ndindex(values.shape):
        for sign in (1, -1):
            values[place] += sign * 1e-5
            numeric[place] += sign * brute_loss(hmms, mapping, frames) / 2e-5
            values[place] -= sign * 1e-5
    assert np.abs(numeric).max() > 0.005
    np.testing.assert_allclose(analytic, numeric, atol=5e-5)

    system.take(step, 0.05)
    after = Accumulator()
    system.steps(frames, weights, CANDIDATES, [parameter], after)
    assert after.loss < score.loss
    assert after.loss == pytest.approx(brute_loss(system.hmms, system.mapping, frames), abs=1e-5)


def test_competitors_differ_in_more_than_their_pauses(tmp_path):
    rng = np.random.default_rng(0)
    hmms = make_set(rng, {"a": left_to_right(2), "b": left_to_right(2), "sp": any_topology(rng, 1, tee=True)})
    (tmp_path / "dict").write_text("a a\nb b\nsp sp\n")
    (tmp_path / "gram").write_text("( < ( a | b ) [sp] > )")
    network, dictionary = read_grammar(tmp_path / "gram"), read_dictionary(tmp_path / "dict")
    decoder = make_decoder(hmms, dictionary, network, [], Config(), SearchOptions(penalty=-2))
    frames = rng.normal(size=(12, 3)).astype("f")
    found = find_candidates(NBestSearch(decoder, ["sp"]), frames, ["a", "b"], 8, ["sp"])
    chains = np.split(found.chains, found.starts[1:-1])
    strings = [tuple(chain[chain != 2]) for chain in chains]
    assert strings[0] == (0, 1) and len(set(strings)) == 9
    np.testing.assert_allclose(found.language, [-2 * len(chain) for chain in chains], atol=1e-6)
    assert found.distance[0] == 0 and found.distance[1:].min() == 1
    assert find_candidates(NBestSearch(decoder, ["sp"]), frames, ["a"] * 7, 8, ["sp"]) is None


TRAIN = ("-S", "train.scp", "-I", "train.mlf", "-H", "models", "-w", "net", "--alpha", 0.3, "--eta", 1)


@pytest.fixture
def mismatched(run, tmp_path):
    rng = np.random.default_rng(0)
    write_task(tmp_path, rng, word_set(rng, spread=1.2), count=128, distort=lambda u, frames: 0.7 * frames + 1)
    run("env-cluster", "-S", "train.scp", "--classes", 2, "--components", 3, "-o", "map0")


@pytest.mark.parametrize(
    "options",
    [
        ("-M", "new"),
        ("-M", "new", "--batch", 64),
        ("-M", "new", "--update", "means+variances", "--rounds", 2),
        ("--mapping", "map0", "-o", "map1", "--update", "biases"),
        ("--mapping", "map0", "-o", "map1", "-M", "new"),
    ],
)
def test_training_lowers_loss_and_errors_whatever_the_jobs(run, mismatched, options):
    outputs = []
    for jobs in (1, 2):
        rates = "--mean-rate", 0.2, "--bias-rate", 0.1, "--epochs", 3, "--jobs", jobs
        out = run("mce-train", *TRAIN, *rates, *options, "dict", "hmmlist").out
        outputs.append([Path(name).read_bytes() for name in ("new/models", "map1") if Path(name).exists()])
    epochs = np.array(re.findall(r"loss (\S+), string errors (\d+) of 128", out), float)
    assert (epochs[-1] < 0.95 * epochs[0]).all()
    assert outputs[0] == outputs[1] and len(outputs[0]) == options.count("-M") + options.count("-o")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "-M"),
        (("--update", "biases"), "needs --mapping"),
        (("--mapping", "map0", "-M", "new"), "-o"),
        (("-M", "new", "--update", "weights"), "not among"),
        (("-M", "new", "--alpha", "nan"), "finite"),
    ],
)
def test_bad_usage(run, options, message):
    assert message in run("mce-train", *TRAIN, *options, "dict", "hmmlist", status=2).err


def test_an_updates_batches_run_on_several_threads(run, mismatched, monkeypatch):
    both_started, summed_steps = threading.Barrier(2, timeout=60), mce._summed_steps

    def meet(*arguments):
        both_started.wait()  # which fails unless another thread is at work on the same update
        return summed_steps(*arguments)

    options = *TRAIN, "--mapping", "map0", "--joint", "--epochs", 2, "--batch", 64, "dict", "hmmlist"
    run("mce-train", "--jobs", 1, "-M", "one", "-o", "one/mapping", *options)
    monkeypatch.setattr(mce, "_summed_steps", meet)
    run("mce-train", "--jobs", 2, "-M", "two", "-o", "two/mapping", *options)
    for name in ("models", "mapping"):
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()


def test_joint_is_the_recipes_schedule_and_the_cache_changes_nothing(run, mismatched):
    spelt_out = "--update", "biases+means,biases+means", "--bias-rate", 0.2, "--cache", 0
    for name, options in (("short", ["--joint"]), ("long", spelt_out)):
        outputs = "-M", name, "-o", f"{name}/mapping"
        run("mce-train", *TRAIN, "--mapping", "map0", "--epochs", 1, *options, *outputs, "dict", "hmmlist")
    for name in ("models", "mapping"):
        assert Path("short", name).read_bytes() == Path("long", name).read_bytes()
