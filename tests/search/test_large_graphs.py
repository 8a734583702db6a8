"""A search costs what its live nodes cost, and a long one keeps its user informed."""

import io
import sys
import time

import numpy as np
import pytest
from sampled import sample, word_set

from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.runtime.compiled.jit import kernel
from hkutools.search import progress
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.node_set import first_member, insert, new_node_set, next_member, remove
from hkutools.search.options import SearchOptions
from hkutools.search.trellis.forward_backward import forward_backward


@kernel
def members(n_nodes, added, removed):
    nodes = new_node_set(n_nodes)
    for node in added:
        insert(nodes, node)
    for node in removed:
        remove(nodes, node)
    found, node = [nodes.size[0]], first_member(nodes)
    while node >= 0:
        found.append(node)
        node = next_member(nodes, node)
    return found


@pytest.mark.parametrize("n_nodes", [1, 63, 64, 65, 4096, 4097, 2**18, 2**24 + 1])
def test_a_node_set_is_walked_in_order(n_nodes):
    rng = np.random.default_rng(n_nodes)
    for count in (0, 3, 300):
        added = rng.permutation(np.unique([0, n_nodes - 1, *rng.integers(n_nodes, size=count)]))
        for kept in (0, len(added) // 2, len(added)):
            assert members(n_nodes, added, added[kept:]) == [kept, *sorted(added[:kept])]


def aligner(tmp_path, hmms, **limits):
    (tmp_path / "dict").write_text("a a\nb b\nc c\nuh\n")
    lexicon = Lexicon(read_dictionary(tmp_path / "dict"), hmms, ["a", "b", "c", "uh"])
    return GraphDecoder.build(Acoustics.of(hmms), lexicon, None, SearchOptions(**limits))


def test_the_live_nodes_do_not_grow_with_the_length_of_an_alignment(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    frames, decoder = sample(rng, hmms, "abc" * 10), aligner(tmp_path, hmms, beam=Beam(40))
    short, long = decoder.align(frames, "abc" * 10), decoder.align(np.tile(frames, (200, 1)), "abc" * 2000)
    ends = [word.end for word in short.words]
    assert [word.end for word in long.words] == [n * len(frames) + end for n in range(200) for end in ends]
    assert 1 < long.active < 1.1 * short.active < 5


def test_a_word_with_no_phones_is_kept_at_zero_length(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    frames, decoder = sample(rng, hmms, "ab"), aligner(tmp_path, hmms)
    middle, end = [word.end for word in decoder.align(frames, "ab").words]
    found = decoder.align(frames, ["uh", "a", "uh", "uh", "b", "uh"])
    assert [word.end for word in found.words] == [0, middle, middle, middle, end, end]


def test_a_partial_path_has_the_score_of_the_best_token(tmp_path):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    frames, decoder = sample(rng, hmms, "ab"), aligner(tmp_path, hmms, partial=True)
    whole, partial = decoder.align(frames, "ab"), decoder.align(frames, "ab" + "c" * 50)
    assert whole.complete and not partial.complete and partial.words == whole.words[:1]
    leaving = hmms.transitions[hmms.hmms[hmms.logical["b"]].transitions][-2, -1]
    assert partial.score == pytest.approx(whole.score - np.log(leaving))


def test_only_a_long_search_with_no_beam_gets_a_hint_and_only_once(tmp_path, monkeypatch, caplog):
    rng = np.random.default_rng(0)
    hmms = word_set(rng, size=8)
    frames, free = sample(rng, hmms, "abc" * 10), aligner(tmp_path, hmms)
    chain = free.align(frames, "abc" * 10).chain
    assert not caplog.records
    monkeypatch.setattr(progress, "LONG_FRAMES", len(frames))
    monkeypatch.setattr(progress, "_COSTLY_VISITS", 1000)
    for search in (
        lambda beam: aligner(tmp_path, hmms, beam=beam).align(frames, "abc" * 10),
        lambda beam: forward_backward(free.acoustics, frames, [0, len(frames)], [chain], beam),
    ):
        progress._hint.cache_clear()
        caplog.clear()
        search(Beam(100))
        assert not caplog.records
        search(Beam())
        search(Beam())
        assert caplog.text.count("-t 250") == 1


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_drawn_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.001)
    with progress.progress_bar(np.array([3000]), 12000, 12000):
        for _ in range(3000 if terminal else 5):
            if "25%" in stream.getvalue():
                break
            time.sleep(0.01)
    assert "25%" in stream.getvalue() if terminal else stream.getvalue() == ""
