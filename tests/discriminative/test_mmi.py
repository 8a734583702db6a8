"""The mathematics of MMI, against brute force and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import state_scores
from mmi_cases import arc_paths, lattice_of, speak, states_on
from ngram_tasks import PAUSED_WORDS, tiny_task
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from hkutools.data.batch import Batch
from hkutools.formats.lists.script import Source
from hkutools.formats.native.state_lattice import state_lattice_bytes
from hkutools.model.scorer import state_mixtures
from hkutools.search.options import SearchOptions
from hkutools.training.adaptation.transforms import TransformFolders
from hkutools.training.discriminative.mmi.lattice_folder import LatticeFolder, Utterance
from hkutools.training.discriminative.mmi.posteriors import posteriors
from hkutools.training.discriminative.mmi.settings import Criterion, Smoothing
from hkutools.training.discriminative.mmi.statistics import MmiPass, batch_statistics, state_phones
from hkutools.training.discriminative.mmi.update import WEIGHT_TAU, extended_update

SCALES = SearchOptions(grammar_scale=1.5, penalty=-0.5)
CRITERION = Criterion(language_scale=1.5, penalty=-0.5, acoustic_scale=0.4, boost=0.2, drop_below=0.0)
TASK = tiny_task(3)
WORDS = ["AB", "CAB"]
FRAMES = speak(np.random.default_rng(1), TASK, WORDS)


def search_score(hmms, lattice, frames, arcs):
    """What the search would give a path."""
    acoustic = state_scores(hmms, frames)[np.arange(len(frames)), states_on(lattice, arcs)].sum()
    return acoustic + sum(
        SCALES.grammar_scale * float(lattice.language[arc]) + float(lattice.transitions[arc]) + SCALES.penalty
        for arc in arcs
    )


def path_weights(hmms, lattice, paths):
    phones = state_phones(hmms)
    spoken = phones[states_on(lattice, lattice.reference)]
    errors = [(phones[states_on(lattice, path)] != spoken).sum() for path in paths]
    scores = [search_score(hmms, lattice, FRAMES, path) for path in paths]
    return CRITERION.acoustic_scale * np.array(scores) + CRITERION.boost * np.array(errors)


@pytest.fixture(scope="module")
def lattice():
    return lattice_of(TASK, SCALES, FRAMES, WORDS, lattice_beam=10.0)


@pytest.fixture
def statistics_of(lattice, tmp_path):
    folder = LatticeFolder.of(str(tmp_path), TASK.hmms)
    (tmp_path / "u").write_bytes(state_lattice_bytes(lattice, folder.tying))
    batch = Batch([Source("u", "u")], FRAMES, np.array([0, len(FRAMES)]), TASK.hmms.kind, 100000)

    def collect(hmms, criterion=CRITERION):
        job = MmiPass(TransformFolders(hmms, []), folder, state_phones(hmms), criterion, min_share=1e-9)
        return batch_statistics(job, batch, [Utterance(WORDS, None, "u")])

    return collect


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, ["ABC", "A"]),
        ({"style": "word-internal", "order": 1}, ["A", "ABC"]),
        ({"style": "some", "pause": None, "sizes": (4, 1, 2)}, ["BEE", "A"]),
        ({"words": PAUSED_WORDS, "order": 2}, ["CA", "A"]),
        ({"words": PAUSED_WORDS, "pause": "solid"}, ["AB", "B"]),
    ],
)
def test_the_reference_and_the_best_path_score_as_by_brute_force(settings, words):
    task = tiny_task(5, **settings)
    frames = task.frames(0, 17)
    sentences = task.sentences(frames, SCALES, most_words=2)
    lattice = lattice_of(task, SCALES, frames, words, lattice_beam=2.0)
    reference = search_score(task.hmms, lattice, frames, lattice.reference)
    assert reference == pytest.approx(sentences[("<s>", *words, "</s>")], abs=1e-3)
    paths = [path for path in arc_paths(lattice) if len(path) <= 4]
    best = max(search_score(task.hmms, lattice, frames, path) for path in paths)
    assert reference < best == pytest.approx(max(sentences.values()), abs=1e-3)


def test_a_reference_that_the_search_found_is_not_added_again():
    task = tiny_task(3, words={"AB": ["a b"], "CAB": ["c a b a"]})
    lattice = lattice_of(task, SCALES, FRAMES, WORDS, lattice_beam=30.0)
    spoken = states_on(lattice, lattice.reference)
    twins = [path for path in arc_paths(lattice) if np.array_equal(states_on(lattice, path), spoken)]
    assert twins == [lattice.reference.tolist()] and len(lattice.source) > 10


def test_a_reference_that_the_search_missed_shares_the_words_that_it_found():
    task = tiny_task(3, order=1, words={"AB": ["a b"], "CAB": ["c a b a"]})
    task.hmms.means *= 5
    frames = speak(np.random.default_rng(2), task, ["AB"] * 7)
    right = lattice_of(task, SCALES, frames, ["AB"] * 7, lattice_beam=1e-3)
    wrong = lattice_of(task, SCALES, frames, [*["AB"] * 3, "CAB", *["AB"] * 3], lattice_beam=1e-3)
    assert len(right.source) == 9 and 9 < len(wrong.source) <= 9 + 5 and len(arc_paths(wrong)) == 2


def test_occupancies_are_those_of_every_path_listed(lattice):
    paths = arc_paths(lattice)
    assert len(paths) > 20 and len(FRAMES) > 32
    weights = path_weights(TASK.hmms, lattice, paths)
    expected = np.zeros((len(FRAMES), TASK.hmms.n_states))
    for path, posterior in zip(paths, softmax(weights), strict=True):
        expected[np.arange(len(FRAMES)), states_on(lattice, path)] += posterior

    found = posteriors(lattice, state_mixtures(TASK.hmms), FRAMES, state_phones(TASK.hmms), CRITERION)
    dense = np.zeros((len(FRAMES) + 16, TASK.hmms.n_states))
    dense[found.blocks.frames, found.blocks.state[:, None]] = found.denominator
    np.testing.assert_allclose(dense[: len(FRAMES)], expected, atol=1e-5)
    spoken = weights[paths.index(lattice.reference.tolist())]
    assert found.log_posterior == pytest.approx(spoken - logsumexp(weights), abs=1e-4)


def test_boosting_counts_a_phone_as_one_whatever_its_position_and_contexts(lattice):
    def log_posterior(name_of):
        hmms = replace(TASK.hmms, hmms=[replace(hmm, name=name_of(hmm.name)) for hmm in TASK.hmms.hmms])
        return posteriors(lattice, state_mixtures(hmms), FRAMES, state_phones(hmms), CRITERION).log_posterior

    # The task's models are a0, a1, a2, b0 and so on: three for each phone.
    forms = {"0": "{}", "1": "{}_E", "2": "x_E-{}_B+y"}
    marked = log_posterior(lambda name: forms[name[1]].format(name[0]) if name[1] in forms else name)
    assert marked == log_posterior(lambda name: name.rstrip("012"))
    assert marked != pytest.approx(log_posterior(str), abs=1e-3)


def test_the_statistics_are_the_gradient_of_the_criterion(lattice, statistics_of):
    hmms, paths = TASK.hmms, arc_paths(lattice)
    numerator, denominator = statistics_of(hmms)[:2]
    count = (numerator.occupancy - denominator.occupancy)[:, None]
    scatter = numerator.scatter(hmms.means) - denominator.scatter(hmms.means)
    gradients = {
        "means": (numerator.first - denominator.first - count * hmms.means) / hmms.variances,
        "variances": (scatter / hmms.variances - count) / (2 * hmms.variances),
        "component_weight": count[:, 0] / hmms.component_weight,
    }

    def criterion(name, step):
        weights = path_weights(replace(hmms, **{name: getattr(hmms, name) + step}), lattice, paths)
        return weights[paths.index(lattice.reference.tolist())] - logsumexp(weights)

    for name, gradient in gradients.items():
        step = np.random.default_rng(0).normal(0, 1e-5, gradient.shape)
        change = (criterion(name, step) - criterion(name, -step)) / 2
        assert change == pytest.approx(CRITERION.acoustic_scale * (gradient * step).sum(), rel=1e-3)
        assert abs(change) > 1e-7


@pytest.mark.parametrize("flags", ["m", "v", "w", "mvw"])
@pytest.mark.parametrize("tied", [False, True])
def test_the_criterion_rises(statistics_of, flags, tied):
    shared = np.arange(40) // 4
    hmms = replace(TASK.hmms, gaussian_variance=shared, gaussian_mean=shared * 4) if tied else TASK.hmms
    if tied and flags == "w":
        hmms = replace(hmms, gaussian_mean=np.arange(40))  # like Gaussians give the weights nothing to choose
    values = []
    for _ in range(4):
        statistics = statistics_of(hmms)
        values.append(statistics.progress.log_posterior)
        hmms = extended_update(hmms, statistics, Smoothing(flags, tau=5.0))
    assert (np.diff(values) > 1e-4).all()


def test_variances_stay_positive_with_no_smoothing_and_unseen_gaussians_stay(statistics_of, caplog):
    statistics = statistics_of(TASK.hmms)
    for moments in statistics[:2]:
        for sums in moments:
            sums[:2] = 0
    new = extended_update(TASK.hmms, statistics, Smoothing("mvw", e=0.0, tau=0.0))
    assert new.variances.min() > 1e-3 and not caplog.text
    for name in ("means", "variances", "component_weight"):
        np.testing.assert_allclose(getattr(new, name)[:2], getattr(TASK.hmms, name)[:2])


def test_the_weights_maximise_their_auxiliary_function(statistics_of):
    statistics = statistics_of(TASK.hmms)
    statistics.numerator.occupancy[:2] = 30, 5
    statistics.denominator.occupancy[:2] = 8, 21

    def loss(odds):
        weights = softmax([odds[0], 0])
        return -((np.array([30, 5]) + WEIGHT_TAU * 0.5) @ np.log(weights) - np.array([8, 21]) @ weights / 0.5)

    new = extended_update(TASK.hmms, statistics, Smoothing("w"))
    np.testing.assert_allclose(new.component_weight[:2], softmax([minimize(loss, [0.0]).x[0], 0]), atol=1e-4)


def test_dropped_frames_give_no_statistics(lattice, statistics_of):
    found = posteriors(lattice, state_mixtures(TASK.hmms), FRAMES, state_phones(TASK.hmms), CRITERION)
    kept = found.reference_posterior >= 0.5
    statistics = statistics_of(TASK.hmms, replace(CRITERION, drop_below=0.5))
    assert statistics.progress.dropped == (~kept).sum() > 0
    for moments in statistics[:2]:
        assert moments.occupancy.sum() == pytest.approx((1 - found.reference_posterior[kept]).sum(), abs=1e-4)
