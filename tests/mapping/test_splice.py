from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm

from hkutools.formats.features import Features, read_features, write_features
from hkutools.model.kind import Kind
from hkutools.training.mapping.file import read_mapping, write_mapping
from hkutools.training.mapping.model import Environments, Mapping

USER = Kind.parse("USER")
ESTIMATE = ["--stereo", "pairs.scp", "--mapping", "map0", "-o", "map1"]


def save(path, frames):
    write_features(path, Features(frames.astype(np.float32), USER, 100000), False, False)


def write_pairs(apart, count=20, components=3):
    """Two classes; each frame's twin differs from it by the planted bias of the component that drew it."""
    rng = np.random.default_rng(0)
    means = (apart * np.arange(2 * components) + np.repeat([0, 30], components))[:, None] * np.ones(2)
    classes = Environments(np.arange(3) * components, np.full(len(means), 1 / components), means, np.ones_like(means))
    planted, pairs = rng.normal(0, 2, means.shape), []
    write_mapping("map0", Mapping(USER, classes, np.full_like(means, 7.0), soft=False))
    for u in range(count):
        rows = u % 2 * components + rng.integers(components, size=40 + u)
        noisy = rng.normal(means[rows])
        pairs.append((noisy + planted[rows], noisy))
        save(f"clean{u}.fea", pairs[-1][0])
        save(f"noisy{u}.fea", noisy)
    Path("pairs.scp").write_text("".join(f"clean{u}.fea noisy{u}.fea\n" for u in range(count)))
    return means, planted, pairs


@pytest.mark.parametrize("labelling", ["fast", "exact"])
def test_planted_differences_are_recovered_and_restore_the_clean_twin(run, labelling):
    _, planted, pairs = write_pairs(apart=10)
    run("svm-estimate", *ESTIMATE, "--labelling", labelling)
    np.testing.assert_allclose(read_mapping("map1").biases, planted, atol=1e-4)
    run("svm-apply", "--mapping", "map1", "noisy3.fea", "out.fea")
    np.testing.assert_allclose(read_features("out.fea").data, pairs[3][0], atol=1e-3)


def test_overlapping_components_follow_equation_4_whatever_the_jobs(run):
    means, _, pairs = write_pairs(apart=1, count=140)
    run("svm-estimate", *ESTIMATE, "--jobs", 1)
    found, first = read_mapping("map1"), Path("map1").read_bytes()
    assert found.soft
    for environment, owned in enumerate([slice(0, 3), slice(3, 6)]):
        clean, noisy = map(np.concatenate, zip(*pairs[environment::2], strict=True))
        posteriors = softmax(norm.logpdf(noisy[:, None], means[owned]).sum(axis=2), axis=1)
        expected = posteriors.T @ (clean - noisy) / posteriors.sum(axis=0)[:, None]
        np.testing.assert_allclose(found.biases[owned], expected, atol=1e-4)
    run("svm-estimate", *ESTIMATE, "--jobs", 2)
    assert Path("map1").read_bytes() == first


def test_a_class_without_data_keeps_its_biases(run):
    write_pairs(apart=10, count=1)
    assert "3 of 6 biases have too few frames" in run("svm-estimate", *ESTIMATE, "--min-frames", 1).err
    assert (read_mapping("map1").biases[3:] == 7).all()


def test_twins_of_unequal_length_are_named(run):
    _, _, pairs = write_pairs(apart=10)
    # Together the two files still have the right number of frames.
    save("clean2.fea", pairs[3][0])
    save("clean3.fea", pairs[2][0])
    message = run("svm-estimate", *ESTIMATE, status=1).err
    assert "clean2.fea: has 43 frames, but its twin noisy2.fea has 42" in message
    assert "clean3.fea: has 42 frames, but its twin noisy3.fea has 43" in message
    assert not Path("map1").exists()


def test_a_line_without_its_twin_is_named(run):
    write_pairs(apart=10, count=2)
    Path("pairs.scp").write_text("clean0.fea noisy0.fea\nnoisy1.fea\n")
    assert "pairs.scp:2" in run("svm-estimate", *ESTIMATE, status=1).err


def test_options_of_the_other_estimator_are_refused(run):
    assert "no meaning with --stereo" in run("svm-estimate", *ESTIMATE, "--iterations", 2, status=2).err
