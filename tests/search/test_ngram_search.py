import pytest
from ngram_tasks import PAUSED_WORDS, tiny_task

from hkutools.model.scorer import state_mixtures
from hkutools.search.ngram import recogniser as recogniser_module
from hkutools.search.ngram.findings import Findings
from hkutools.search.ngram.recogniser import NgramRecogniser, Searcher
from hkutools.search.ngram.settings import Pruning, Scales

EXACT = Pruning(beam=0, max_models=0, lattice_beam=0)
SCALES = Scales(language=1.5, penalty=4.0, pronunciation=2.0, acoustic=0.9)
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
}


@pytest.fixture(autouse=True)
def small_cache(monkeypatch):
    monkeypatch.setattr(recogniser_module, "FIRST_CAPACITY", 2**13)


def searcher_for(task, pruning=EXACT, alternatives=True, scales=SCALES):
    recogniser = NgramRecogniser.build(task.hmms, task.dictionary, task.language_model, scales)
    return Searcher(recogniser, pruning, alternatives)


def find(task, searcher, frames):
    mixtures = state_mixtures(task.hmms)
    return Findings(searcher.recogniser, searcher.search(mixtures, frames), searcher.beams.lattice, mixtures, frames)


def names(path):
    return tuple(word.name for word in path.words)


@pytest.mark.parametrize("kind", TASKS)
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
