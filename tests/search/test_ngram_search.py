import logging
from dataclasses import replace

import numpy as np
import pytest
from brute_force import chain_score, state_scores
from ngram_cases import backed_off
from ngram_tasks import PAUSED_WORDS, WORDS, tiny_task

from hkutools.errors import HkuError
from hkutools.model.scorer import state_mixtures
from hkutools.search.beam import NO_BEAM, Beam
from hkutools.search.ngram import searcher as searcher_module
from hkutools.search.ngram.graph import NgramGraph
from hkutools.search.ngram.hypotheses import WordHypotheses
from hkutools.search.ngram.searcher import Searcher
from hkutools.search.options import SearchOptions

EXACT = SearchOptions(beam=NO_BEAM, word_end_beam=0, max_models=0, lattice_beam=0)
SCALES = SearchOptions(grammar_scale=1.5, penalty=4.0, pronunciation_scale=2.0, acoustic_scale=0.9)
TASKS = {
    "unigram": {"order": 1},
    "bigram": {"order": 2},
    "trigram": {},
    "4-gram": {"order": 4},
    "monophones": {"style": "monophones"},
    "left biphones": {"style": "left"},
    "right biphones": {"style": "right"},
    "word-internal": {"style": "word-internal"},
    "some contexts": {"style": "some"},
    "pauses in the dictionary": {"words": PAUSED_WORDS, "pause": "plain", "sizes": (3, 3, 3)},
    "no sp": {"pause": None},
    "long models with skips": {"sizes": (3, 6, 3)},  # for which the search is compiled again
}


@pytest.fixture(autouse=True)
def small_cache(monkeypatch):
    monkeypatch.setattr(searcher_module, "FIRST_CAPACITY", 2**13)


def searcher_for(task, pruning=EXACT, alternatives=True, scales=SCALES):
    graph = NgramGraph.build(task.hmms, task.dictionary, task.language_model, scales)
    return Searcher(graph, pruning, alternatives)


def find(task, searcher, frames):
    mixtures = state_mixtures(task.hmms)
    return WordHypotheses(searcher.graph, searcher.search(mixtures, frames), searcher.beams.lattice, mixtures, frames)


def names(path):
    return tuple(word.name for word in path.words)


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=pytest.mark.slow if "long" in kind else ()) for kind in TASKS]
)
def test_the_best_path_is_that_of_an_exhaustive_search(kind):
    task = tiny_task(len(kind), **TASKS[kind])
    searcher = searcher_for(task)
    for seed in range(2):
        frames = task.frames(seed, 12)
        truth = task.sentences(frames, SCALES, most_words=3)
        paths = find(task, searcher, frames).paths(8, models=True)
        assert names(paths[0]) == max(truth, key=truth.get)
        assert paths[0].score == pytest.approx(max(truth.values()), abs=1e-3)
        assert len({names(path) for path in paths}) == len(paths) > 3
        for path in paths:
            assert path.score <= truth[names(path)] + 1e-3
            assert_models_add_up(task, path, frames)


def assert_models_add_up(task, path, frames):
    """The models are the right ones for the words, and each has the score of its own frames."""
    scores = SCALES.acoustic_scale * state_scores(task.hmms, frames)
    numbers = {hmm.name: number for number, hmm in enumerate(task.hmms.hmms)}
    models = [model for word in path.words for model in word.models]
    assert [model.start for model in models] == [0] + [model.end for model in models[:-1]]
    for model in models:
        own = chain_score(task.hmms, [numbers[model.name]], scores[model.start : model.end], np.maximum)
        assert model.score == pytest.approx(own, abs=1e-3)
    for place, word in enumerate(path.words[1:-1], 1):
        language = backed_off(task.ngrams, names(path)[:place], word.name)
        rest = word.score - sum(model.score for model in word.models) - SCALES.grammar_scale * language - SCALES.penalty
        variants = [
            SCALES.pronunciation_scale * np.log(entry.probability) for entry in task.dictionary.words[word.name]
        ]
        assert min(abs(rest - variant) for variant in variants) < 1e-3


def every_path(lattice):
    """Yield the arcs of each path."""
    open_paths = [[arc] for arc in np.flatnonzero(lattice.source == lattice.start)]
    while open_paths:
        arcs = open_paths.pop()
        following = np.flatnonzero(lattice.source == lattice.target[arcs[-1]])
        open_paths += [[*arcs, arc] for arc in following]
        if not len(following):
            assert lattice.target[arcs[-1]] == lattice.end
            yield arcs


@pytest.mark.parametrize("order", [2, 4])
def test_a_lattice_holds_true_paths_within_its_beam(order):
    task = tiny_task(5, order=order)
    frames = task.frames(0, 30)
    hypotheses = find(task, searcher_for(task, replace(EXACT, lattice_beam=7)), frames)
    lattice = hypotheses.lattice(0.01, models=True)
    totals = (
        lattice.acoustic + SCALES.grammar_scale * lattice.language + SCALES.pronunciation_scale * lattice.pronunciation
    )
    totals += SCALES.penalty
    strings, through = {}, np.full(len(totals), -np.inf)
    for arcs in every_path(lattice):
        words = tuple(lattice.words[word] for word in lattice.word[arcs])
        assert lattice.language[arcs].sum() == pytest.approx(task.log_prob(words), abs=1e-4)
        strings[words] = max(strings.get(words, -np.inf), totals[arcs].sum())
        through[arcs] = np.maximum(through[arcs], totals[arcs].sum())
    ranked = sorted(strings.values(), reverse=True)
    assert len(ranked) > 10 and through.min() >= ranked[0] - 7.001
    assert [path.score for path in hypotheses.paths(10)] == pytest.approx(ranked[:10], abs=1e-3)
    for text, acoustic in zip(lattice.alignment, lattice.acoustic, strict=True):
        assert sum(float(model.split(",")[2]) for model in text.split(":")[1:-1]) >= acoustic - 0.05


def test_a_small_memory_changes_nothing(monkeypatch):
    task = tiny_task(6, order=4)
    frames = task.frames(0, 1500)
    pruning = SearchOptions(beam=Beam(20), max_models=40, lattice_beam=4)
    results, cells = [], []
    for capacity in (2**20, 2**3):
        monkeypatch.setattr(searcher_module, "FIRST_CAPACITY", capacity)
        searcher = searcher_for(task, pruning)
        find(task, searcher, frames[:9])
        hypotheses = find(task, searcher, frames)
        results.append((hypotheses.paths(3), hypotheses.score.tolist(), hypotheses.source.tolist()))
        cells.append(searcher.workspace.status["instances"][0])
    assert results[0] == results[1]
    assert cells[1] < cells[0]  # so the cache was emptied on the way
    assert find(task, searcher_for(task, pruning, alternatives=False), frames).paths() == results[0][0][:1]


def test_a_search_that_outgrows_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(searcher_module, "FIRST_CAPACITY", 8)
    monkeypatch.setattr(searcher_module, "MAX_CAPACITY", 64)
    task = tiny_task(0)
    with pytest.raises(HkuError, match="narrow the beam"):
        find(task, searcher_for(task), task.frames(0, 50))


@pytest.mark.parametrize("limit", [{"beam": Beam(12)}, {"max_models": 15}, {"word_beam": 0.5}, {"word_end_beam": 0.5}])
def test_each_beam_saves_work_and_gives_a_true_path(limit):
    task = tiny_task(7)
    frames = task.frames(0, 200)
    mixtures = state_mixtures(task.hmms)
    exact, narrow = searcher_for(task), searcher_for(task, replace(EXACT, **limit))
    assert narrow.search(mixtures, frames).active < 0.9 * exact.search(mixtures, frames).active
    assert find(task, narrow, frames).paths()[0].score <= find(task, exact, frames).paths()[0].score + 1e-3


def test_with_no_way_to_the_end_the_best_partial_path_is_given():
    task = tiny_task(8)
    # The end of a sentence takes 20 frames, and there are 18.
    end = task.dictionary.words["A"][0]._replace(word="</s>", output="</s>", phones=("sil",) * 20)
    task.dictionary.words["</s>"] = [end]
    hypotheses = find(task, searcher_for(task, scales=replace(SCALES, penalty=20)), task.frames(0, 18))
    (path,) = hypotheses.paths()
    assert not hypotheses.complete and len(path.words) > 2 and names(path)[0] == "<s>"
    lattice = hypotheses.lattice(0.01)
    assert {lattice.words[lattice.word[arcs[-1]]] for arcs in every_path(lattice)} == {"</s>"}


def test_words_without_a_pronunciation_are_listed_together(caplog):
    task = tiny_task(0, words=WORDS | {"<unk>": ["a"], "X": ["a"], "Y": ["a"]})
    for word in ("<unk>", "X", "Y"):
        del task.dictionary.words[word]
    with caplog.at_level(logging.WARNING):
        searcher_for(task)
    assert caplog.messages == [
        "lm: 2 words have no pronunciation in dict, and cannot be recognised: X, Y; add them to it"
    ]


def test_what_the_models_lack_is_named():
    task = tiny_task(0, words=WORDS | {"X": ["a x"], "XY": ["x y"]})
    with pytest.raises(HkuError, match=r"^dict: these phones have no model: x, y \(in X, XY\); add"):
        searcher_for(task)
    task = tiny_task(0)
    del task.hmms.logical["c-a+b"]
    with pytest.raises(HkuError, match=r"the model list lacks: c-a\+b; hmm-edit's AU"):
        searcher_for(task)
