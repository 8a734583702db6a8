import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from brute_force import chain_score, paths, state_scores
from sampled import any_topology, assorted_set, make_set, sample, word_set

from hkutools.errors import HkuError
from hkutools.formats.config.reader import Config
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.slf.networks import WordNetwork
from hkutools.search.beam import Beam
from hkutools.search.graph import decoder as module
from hkutools.search.graph.building import make_decoder
from hkutools.search.graph.decoder import NBestSearch
from hkutools.search.options import SearchOptions

WEIGHTS = SearchOptions(grammar_scale=2.0, penalty=-0.7, pronunciation_scale=0.5)
WORDS = [None, "x", "y", "pause", None, None]
ARCS = [(0, 1), (0, 2), (1, 3), (1, 4), (2, 3), (2, 4), (3, 4), (4, 1), (4, 2), (4, 5)]


def decoder_for(tmp_path, hmms, text, network, weights=WEIGHTS, **limits):
    (tmp_path / "dict").write_text(text)
    dictionary = read_dictionary(tmp_path / "dict")
    return make_decoder(hmms, dictionary, network, [], Config(), replace(weights, **limits)), dictionary


def tiny_case(tmp_path, seed):
    """A decoder, frames, and every segmented sentence's best (score, words, end frames), best first."""
    rng = np.random.default_rng(seed)
    matrices = {"a": any_topology(rng, 2), "b": any_topology(rng, 2), "t": any_topology(rng, 1, tee=True)}
    hmms = make_set(rng, matrices, size=2, spread=0.7)
    network = WordNetwork(WORDS, [(s, e, float(-rng.random())) for s, e in ARCS], 0, 5)
    decoder, dictionary = decoder_for(tmp_path, hmms, "pause t\nx 0.7 a\nx 0.3 b t a\ny b\n", network)
    frames = rng.normal(size=(rng.integers(2, 5), 2)).astype(np.float32)
    scores, best = state_scores(hmms, frames), {}

    def sentences(node, words, language):
        if node == 5:
            yield words, language
        for source, target, score in network.arcs:
            longer = [*words, WORDS[target]] if WORDS[target] else words
            if source == node and sum(word != "pause" for word in longer) <= len(frames):
                yield from sentences(target, longer, language + 2 * score)

    for words, language in sentences(0, [], 0.0):
        for spoken in itertools.product(*(dictionary.words[word] for word in words)):
            fixed = language + sum(0.5 * math.log(entry.probability) - 0.7 for entry in spoken)
            last = np.cumsum([len(entry.phones) for entry in spoken]) - 1
            chain = [hmms.logical[phone] for entry in spoken for phone in entry.phones]
            for score, _, _, ends in paths(hmms, chain, scores):
                found = (fixed + score, words, [ends[i] for i in last])
                key = (*words, *found[2])
                best[key] = max(best.get(key, found), found)
    return decoder, frames, sorted(best.values(), reverse=True)


def summary(hypothesis):
    words = hypothesis.words
    return pytest.approx(hypothesis.score, abs=1e-4), [word.name for word in words], [word.end for word in words]


def distinct(every, ignored):
    seen = {}
    for found in every:
        seen.setdefault(tuple(word for word in found[1] if word not in ignored), found)
    return list(seen.values())


@pytest.mark.parametrize("seed", range(15))
def test_viterbi_nbest_and_alignment_equal_brute_force(tmp_path, seed):
    decoder, frames, every = tiny_case(tmp_path, seed)
    (best,) = decoder.recognise(frames, [0, len(frames)])
    # Paths can tie exactly, so each is checked by its score and by being among the true ones.
    assert summary(best)[0] == every[0][0] and summary(best) in every
    for ignored in ((), ("pause",)):
        expected = distinct(every, ignored)
        found, _ = NBestSearch(decoder, ignored).search(frames, 10)
        assert [summary(one)[0] for one in found] == [one[0] for one in expected[:10]]
        assert all(summary(one) in every for one in found)
        assert len(distinct([summary(one) for one in found], ignored)) == len(found)
        for worst in expected[-1:]:
            _, reference = NBestSearch(decoder, ignored).search(frames, 1, worst[1])
            assert summary(reference)[0] == worst[0]
            forced = summary(decoder.align(frames, worst[1]))[1:]
            assert forced in [one[1:] for one in every if one[0] > worst[0] - 1e-6]


@pytest.mark.parametrize("seed", range(12))
def test_nbest_with_long_models_ranks_every_string_as_the_plain_recursion_does(tmp_path, seed):
    rng = np.random.default_rng(seed)
    hmms, spelling = assorted_set(rng), {"a": "at", "b": "b", "c": "ct"}
    # Any three words: each node of a row leads to each of the next.
    rows = [[0], [1, 2, 3], [4, 5, 6], [7, 8, 9], [10]]
    arcs = [(s, e, 0.0) for before, after in itertools.pairwise(rows) for s in before for e in after]
    network = WordNetwork([None, *"abcabcabc", None], arcs, 0, 10)
    text = "".join(f"{word} {' '.join(phones)}\n" for word, phones in spelling.items())
    decoder, _ = decoder_for(tmp_path, hmms, text, network, SearchOptions())
    utterances = [sample(rng, hmms, "".join(map(spelling.get, rng.choice(list("abc"), 3)))) for _ in range(2)]
    joined, starts = np.concatenate(utterances), np.cumsum([0, *map(len, utterances)])
    lists, firsts = NBestSearch(decoder).lists(joined, starts, 27), decoder.recognise(joined, starts)
    for frames, found, first in zip(utterances, lists, firsts, strict=True):
        scores, expected = state_scores(hmms, frames), {}
        for words in itertools.product("abc", repeat=3):
            chain = [hmms.logical[phone] for word in words for phone in spelling[word]]
            if (score := chain_score(hmms, chain, scores, np.maximum)) > -np.inf:
                expected[words] = score
        assert [one.score for one in found] == pytest.approx(sorted(expected.values(), reverse=True), abs=1e-3)
        for one in [first, *found]:
            assert one.score == pytest.approx(expected[tuple(word.name for word in one.words)], abs=1e-3)
        assert first.score == pytest.approx(found[0].score)
    every = [one for found in lists for one in found]
    for one in every:
        path = one.path(models=False)
        assert path.words == [word._replace(models=()) for word in one.words]
        assert (path.score, path.language) == pytest.approx((one.score, one.language))


def loop(words):
    n = len(words)
    arcs = [(0, 1), (2, 1), (2, 3), *[(1, 4 + i) for i in range(n)], *[(4 + i, 2) for i in range(n)]]
    return WordNetwork([None] * 4 + list(words), [(s, e, 0.0) for s, e in arcs], 0, 3)


@pytest.mark.parametrize("limits", [{}, {"beam": Beam(80)}, {"word_beam": 40.0}, {"max_models": 2}])
def test_a_long_string_survives_pruning_and_the_collection_of_records(tmp_path, monkeypatch, limits):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    spoken = list(rng.choice(list("abc"), 60))
    frames = sample(rng, hmms, spoken)
    decoder, _ = decoder_for(tmp_path, hmms, "a a\nb b\nc c\n", loop("abc"), **limits)
    (roomy,) = decoder.recognise(frames, [0, len(frames)])
    monkeypatch.setattr(module, "RECORDS", 1)
    (tight,) = decoder.recognise(frames, [0, len(frames)])
    assert (tight.words, tight.score) == (roomy.words, roomy.score)
    assert [word.name for word in roomy.words] == spoken


def test_a_reference_outside_the_beam_is_still_found(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    decoder, _ = decoder_for(tmp_path, hmms, "a a\nb b\nc c\n", loop("abc"), beam=Beam(30))
    best, reference = NBestSearch(decoder).search(sample(rng, hmms, "abab"), 2, ["c"])
    assert [word.name for word in best[0].words] == list("abab")
    assert [word.name for word in reference.words] == ["c"]


def test_a_loop_that_takes_no_frame_is_refused(tmp_path):
    rng = np.random.default_rng(0)
    hmms = make_set(rng, {"t": any_topology(rng, 1, tee=True)})
    with pytest.raises(HkuError, match=r"without taking a frame, near .*pause"):
        decoder_for(tmp_path, hmms, "pause t\n", loop(["pause"]))
