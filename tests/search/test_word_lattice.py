"""Lattices against a list of every path."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from brute_force import paths, state_scores
from sampled import any_topology, make_set, sample, word_set

from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.slf.networks import WordNetwork
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.graph import word_lattice
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.search.graph.expansion import transcript_network
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.options import SearchOptions

SECOND = 10**7  # as the frame period, it makes times count frames
WEIGHTS = SearchOptions(grammar_scale=2.0, penalty=-0.7, pronunciation_scale=0.5)
WORDS = [None, "x", "y", "pause", None, None]
ARCS = [(0, 1), (0, 2), (1, 3), (1, 4), (1, 2), (2, 3), (2, 4), (3, 4), (4, 1), (4, 2), (4, 5)]
START, END = ("start", 0, 0), ("end", 0)


def build(tmp_path, hmms, text, network, weights=WEIGHTS, **limits):
    (tmp_path / "dict").write_text(text)
    dictionary = read_dictionary(tmp_path / "dict")
    lexicon = Lexicon(dictionary, hmms, dictionary.words)
    return GraphDecoder.build(Acoustics.of(hmms), lexicon, network, replace(weights, **limits)), dictionary


def words_after(network, node):
    """{node of a word, or the end: the best LM score of getting there through null nodes}."""
    found = {}
    for source, target, score in network.arcs:
        if source == node:
            stops = network.words[target] or target == network.end
            for word, rest in ({target: 0.0} if stops else words_after(network, target)).items():
                found[word] = max(found.get(word, -math.inf), score + rest)
    return found


def every_arc(hmms, dictionary, network, frames):
    """{(from, to): (acoustic, LM, pronunciation)} for every way on from the start; a node is (word, variant, time)."""
    scores, arcs = state_scores(hmms, frames), {}
    waiting, seen = [(START, network.start)], set()
    while waiting:
        here, node = waiting.pop()
        for target, language in words_after(network, node).items():
            word = network.words[target]
            if word is None:
                if here[2] == len(frames):
                    arcs[here, (*END, len(frames))] = (0.0, language, 0.0)
                continue
            spoken = enumerate(dictionary.words[word], 1)
            for (number, entry), end in itertools.product(spoken, range(here[2], len(frames) + 1)):
                chain = [hmms.logical[phone] for phone in entry.phones]
                if ways := [way[0] for way in paths(hmms, chain, scores[here[2] : end])]:
                    there = (word, number, end)
                    arcs[here, there] = (max(ways), language, math.log(entry.probability))
                    if there not in seen:
                        seen.add(there)
                        waiting.append((there, target))
    return arcs


def lattice_arcs(lattice):
    """In the form of `every_arc`."""
    names = {lattice.start: START}
    for target, word, number in zip(lattice.target, lattice.word, lattice.variant, strict=True):
        name = (*((lattice.words[word], number) if word >= 0 else END), round(lattice.times[target]))
        assert names.setdefault(target, name) == name
    assert len(set(names.values())) == len(lattice.times)
    scores = zip(lattice.acoustic, lattice.language, lattice.pronunciation, strict=True)
    arcs = {(names[s], names[t]): score for s, t, score in zip(lattice.source, lattice.target, scores, strict=True)}
    assert len(arcs) == len(lattice.source)
    return arcs


def weighted(arcs):
    return {arc: a + 2 * lm + 0.5 * r - 0.7 * (arc[1][:2] != END) for arc, (a, lm, r) in arcs.items()}


def best_from(origin, scores):
    best = defaultdict(lambda: -math.inf, {origin: 0.0})
    for _ in range(12):
        for (source, target), score in scores.items():
            best[target] = max(best[target], best[source] + score)
    return best


@pytest.mark.parametrize(("tokens", "widest"), [(100, 1000.0), (2, 1000.0), (3, 4.0)])
@pytest.mark.parametrize("seed", range(8))
def test_each_node_has_its_best_predecessors_at_their_best_times(tmp_path, monkeypatch, seed, tokens, widest):
    rng = np.random.default_rng(seed)
    matrices = {"a": any_topology(rng, 2), "b": any_topology(rng, 2), "t": any_topology(rng, 1, tee=True)}
    hmms = make_set(rng, matrices, size=2, spread=0.7)
    network = WordNetwork(WORDS, [(s, e, float(-rng.random())) for s, e in ARCS], 0, 5)
    decoder, dictionary = build(tmp_path, hmms, "pause t\nx 0.7 a\nx 0.3 b t a\ny b\n", network)
    frames = rng.normal(size=(rng.integers(4, 7), 2)).astype(np.float32)
    monkeypatch.setattr(word_lattice, "WIDEST_BEAM", widest)
    hypothesis, lattice = decoder.lattices([frames], [SECOND], tokens)[0]

    every, found, end = every_arc(hmms, dictionary, network, frames), lattice_arcs(lattice), (*END, len(frames))
    for arc, scores in found.items():
        assert scores == pytest.approx(every[arc], abs=1e-4)
    true = weighted(every)
    forward = best_from(START, true)
    onward = best_from(end, {arc[::-1]: true[arc] for arc in found})
    assert [hypothesis.score, onward[START]] == pytest.approx([forward[end]] * 2, abs=1e-4)
    for node in {target for _, target in found} | {source for source, _ in found} - {START}:
        # Boundaries can tie exactly, so a predecessor is known by its word and its score.
        best = defaultdict(lambda: -math.inf)
        for source, target in every:
            if target == node:
                best[source[:2]] = max(best[source[:2]], forward[source] + true[source, node])
        allowed = [score for score in best.values() if score + onward[node] >= forward[end] - widest - 1e-6]
        kept = [(source[:2], forward[source] + true[source, node]) for source, target in found if target == node]
        assert len(dict(kept)) == len(kept)
        assert dict(kept) == pytest.approx({word: best[word] for word, _ in kept}, abs=1e-4)
        assert sorted(score for _, score in kept) == pytest.approx(sorted(allowed)[-tokens:], abs=1e-4)


def test_arcs_list_their_models_and_keep_the_lm_score_at_a_scale_of_zero(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    network = WordNetwork([None, "ab", "uh", "c"], [(0, 1, -1.0), (1, 2, -2.0), (2, 3, -3.0)], 0, 3)
    decoder, _ = build(tmp_path, hmms, "ab a b\nuh\nc c\n", network, SearchOptions(grammar_scale=0.0))
    best, lattice = decoder.lattices([sample(rng, hmms, "abc")], [SECOND], 4, models=True)[0]
    first, empty, last = best.words
    assert (empty.name, empty.start, empty.end) == ("uh", first.end, first.end)
    order = np.argsort(-lattice.source)
    assert lattice.language[order].tolist() == [-1, -2, -3, 0]
    a, b = first.models[0].end, first.end - first.models[0].end
    assert [lattice.alignment[arc] for arc in order] == [
        f":a,{a:.2f},{first.models[0].score:.2f}:b,{b:.2f},{first.models[1].score:.2f}:",
        "",
        f":c,{last.end - last.start:.2f},{last.models[0].score:.2f}:",
        "",
    ]


def test_with_no_path_there_is_no_lattice_unless_a_partial_one_is_allowed(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    frames, network = sample(rng, hmms, "abc"), transcript_network(list("abc" + "ab" * 20))
    decoder, _ = build(tmp_path, hmms, "a a\nb b\nc c\n", network, beam=Beam(50))
    assert decoder.lattices([frames], [SECOND], 2)[0] is None
    decoder, _ = build(tmp_path, hmms, "a a\nb b\nc c\n", network, beam=Beam(50), partial=True)
    best, lattice = decoder.lattices([frames], [SECOND], 2)[0]
    assert not best.complete and [word.name for word in best.words] == ["a", "b"]
    assert [lattice.words[word] for word in lattice.word] == ["b", "a"]
    assert lattice.times[lattice.end] == best.words[-1].end
