"""Viterbi alignment within words, against brute force."""

import numpy as np
import pytest
from brute_force import chain_score, state_scores
from ngram_tasks import tiny_task

from hkutools.model.scorer import state_mixtures
from hkutools.search.ngram.alignment import WordSpan, align_words
from hkutools.search.ngram.models import make_hmm_tables

TASK = tiny_task(4, sizes=(4, 1, 3))
FRAMES = TASK.frames(0, 40)
SIL, SP = TASK.hmms.logical["sil"], TASK.hmms.logical["sp"]


def aligned(words, scale=1.0):
    return align_words(make_hmm_tables(TASK.hmms), state_mixtures(TASK.hmms), FRAMES, words, scale)


def test_the_models_and_the_states_both_make_up_the_best_score():
    words = [WordSpan((0, SP, 6, SP), 3, 25), WordSpan((SP, 3, SP), 17, 18), WordSpan((SIL, 7, 4), 20, 40)]
    scores = 0.5 * state_scores(TASK.hmms, FRAMES)
    result = aligned(words, 0.5)
    for number, (word, (ends, model_scores)) in enumerate(zip(words, result.by_model(), strict=True)):
        best = chain_score(TASK.hmms, list(word.models), scores[word.start : word.end], np.maximum)
        assert sum(model_scores) == pytest.approx(best, abs=1e-3) and ends[-1] == word.end
        runs = slice(*result.first_run[number : number + 2])
        states = np.repeat(result.state[runs], result.length[runs])
        emitted = scores[np.arange(word.start, word.end), states].sum()
        assert emitted + result.transitions[number] == pytest.approx(best, abs=1e-3)


def test_only_skippable_models_are_skipped_and_a_word_may_not_fit():
    result = aligned([WordSpan((SP, 3, SP), 5, 7, first_skippable=2), WordSpan((SP, 3, SP), 5, 6, first_skippable=2)])
    assert [ends for ends, _ in result.by_model()] == [[6, 7, 7], []]
    assert result.first_run.tolist() == [0, 2, 2]
    assert list(aligned([]).by_model()) == []
