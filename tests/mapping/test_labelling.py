import numpy as np
import pytest
from sampled import word_set, write_task
from scipy.special import logsumexp
from scipy.stats import norm

from hkutools.formats.features import Features, read_features, write_features
from hkutools.model.kind import Kind
from hkutools.training.mapping import model
from hkutools.training.mapping.file import write_mapping
from hkutools.training.mapping.labelling import label_utterances
from hkutools.training.mapping.model import Environments, Mapping

USER = Kind.parse("USER")


def close_classes(rng, count=6, components=4, size=5, apart=0.25):
    means = np.tile(rng.normal(0, 2, (components, size)), (count, 1)) + rng.normal(0, apart, (count * components, size))
    weights = rng.dirichlet(np.full(components, 20.0), count).ravel()
    return Environments(np.arange(count + 1) * components, weights, means, rng.uniform(0.9, 1.1, means.shape))


def speak(rng, classes, lengths):
    """Components last for runs of frames, as in speech."""
    utterances = []
    for length in lengths:
        owned = classes.components(rng.integers(len(classes)))
        rows = np.repeat(rng.integers(owned.start, owned.stop, length), 5)[:length]
        utterances.append(rng.normal(classes.means[rows], np.sqrt(classes.variances[rows])).astype(np.float32))
    return utterances


def labels(classes, utterances, exact=False):
    return label_utterances(classes.table, np.concatenate(utterances), np.cumsum([0, *map(len, utterances)]), exact)


def brute_force(classes, frames):
    scores = norm.logpdf(frames[:, None], classes.means, np.sqrt(classes.variances)).sum(2) + np.log(classes.weights)
    return np.argmax([logsumexp(scores[:, classes.components(e)], axis=1).sum() for e in range(len(classes))])


def test_exact_labels_match_brute_force_at_every_length():
    rng = np.random.default_rng(0)
    classes = close_classes(rng, apart=0.05)
    utterances = speak(rng, classes, range(1, 200))
    assert labels(classes, utterances, exact=True).tolist() == [brute_force(classes, one) for one in utterances]


@pytest.mark.parametrize(("apart", "agreement"), [(0.25, 0.99), (0.1, 0.97)])
def test_fast_labels_nearly_always_agree_even_if_classes_barely_differ(apart, agreement):
    rng = np.random.default_rng(1)
    classes = close_classes(rng, apart=apart)
    utterances = speak(rng, classes, rng.integers(1, 500, 1000))
    assert np.mean(labels(classes, utterances) == labels(classes, utterances, exact=True)) >= agreement


def test_a_label_does_not_depend_on_the_rest_of_the_batch():
    rng = np.random.default_rng(2)
    classes = close_classes(rng, apart=0.03)
    utterances = speak(rng, classes, rng.integers(0, 300, 200))
    alone = [labels(classes, [one])[0] for one in utterances]
    assert labels(classes, utterances).tolist() == alone == labels(classes, utterances[::-1]).tolist()[::-1]


def two_classes():
    return Environments(np.arange(3), np.ones(2), np.array([[-1.0], [1.0]]), np.ones((2, 1)))


def test_a_misleading_start_does_not_decide():
    frames = np.repeat([-1, 1], [100, 200]).astype(np.float32)[:, None]
    assert labels(two_classes(), [frames]).tolist() == [1]


@pytest.mark.parametrize(("option", "bias"), [([], 10), (["--labelling", "fast"], 10), (["--labelling", "exact"], 20)])
def test_only_exact_labelling_reads_every_frame(run, option, bias):
    frames = np.full((320, 1), -1, np.float32)
    frames[1] = 1000
    write_features("in.fea", Features(frames, USER, 100000), False, False)
    write_mapping("map", Mapping(USER, two_classes(), np.array([[10.0], [20.0]])))
    run("svm-apply", "--mapping", "map", *option, "in.fea", "out.fea")
    np.testing.assert_allclose(read_features("out.fea").data, frames + bias)


def test_labelling_needs_a_mapping(run, tmp_path):
    rng = np.random.default_rng(3)
    write_task(tmp_path, rng, word_set(rng), count=2)
    arguments = "-S train.scp -H models -w net -i out.mlf --labelling exact dict hmmlist"
    assert "--labelling needs --mapping" in run("decode", *arguments.split(), status=2).err


@pytest.mark.parametrize("command", ["hmm-reest -M new", "svm-estimate -o map1"])
def test_training_labels_each_utterance_once(run, tmp_path, monkeypatch, command):
    rng, labelled = np.random.default_rng(4), []
    write_task(tmp_path, rng, word_set(rng), count=20)
    classes = close_classes(rng, size=3)
    write_mapping("map", Mapping(USER, classes, np.zeros_like(classes.means)))

    def counted(table, frames, starts, exact):
        labelled.append(len(starts) - 1)
        return label_utterances(table, frames, starts, exact)

    monkeypatch.setattr(model, "label_utterances", counted)
    shared = "-S train.scp -I train.mlf -H models --mapping map --iterations 3 --cache 0 --jobs 1 hmmlist"
    run(*command.split(), *shared.split())
    assert sum(labelled) == 20
