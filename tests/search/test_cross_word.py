"""Cross-word expansion against spelling every sentence out, and through the commands that build a decoder."""

import itertools
import shutil
from collections import defaultdict

import numpy as np
import pytest
from htk.cases import DATA

from hkutools.errors import HkuError
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.formats.mmf import load_models
from hkutools.formats.slf.networks import WordNetwork
from hkutools.search.contexts import Expansion
from hkutools.search.graph import cross_word
from hkutools.search.graph.lexicon import Lexicon

INPUTS = DATA / "inputs"
ACROSS = Expansion(force=True, allow_cross_word=True)


def models(names="cross.list"):
    return load_models([str(INPUTS / name) for name in ("macros", "hmmdefs", "cross")], str(INPUTS / names))


def dictionary_of(spellings):
    words = {
        word: [Pronunciation(word, word, 1.0, phones, 1) for phones in dict.fromkeys(map(tuple, variants))]
        for word, variants in spellings.items()
    }
    return Dictionary("dict", words)


def random_task(rng):
    """A network with no loops, and words that may be empty, all pauses, or have pauses anywhere."""
    phones = ["a", "b", "c", "sil", "sp", "sp"]
    spellings = {word: [rng.choice(phones, rng.integers(5)).tolist() for _ in range(2)] for word in "WXYZ"}
    size = 6
    words = [[None, *spellings][choice] for choice in rng.integers(5, size=size)]
    pairs = [(i, j) for i, j in itertools.combinations(range(size), 2) if j == i + 1 or rng.random() < 0.4]
    return dictionary_of(spellings), WordNetwork(words, [(*pair, -rng.random()) for pair in pairs], 0, size - 1)


def walks(arcs, start, end):
    """Every way through, as its nodes and its score."""
    leaving = defaultdict(list)
    for source, target, score in arcs:
        leaving[source].append((target, score))
    open_walks = [([start], 0.0)]
    while open_walks:
        nodes, total = open_walks.pop()
        if nodes[-1] == end:
            yield nodes, total
        open_walks += [([*nodes, target], total + score) for target, score in leaving[nodes[-1]]]


def spelt_out(entries, hmms):
    """A sentence's models, with each word after its own."""
    phones = [phone for entry in entries for phone in entry.phones]
    found = []
    for place, phone in enumerate(phones):
        left = [f"{other}-" for other in phones[:place] if other != "sp"][-1:]
        right = [f"+{other}" for other in phones[place + 1 :] if other != "sp"][:1]
        found.append(hmms.logical.get("".join([*left, phone, *right]), hmms.logical[phone]))
    in_turn = iter(found)
    return [step for entry in entries for step in (*itertools.islice(in_turn, len(entry.phones)), entry)]


@pytest.mark.parametrize("names", ["cross.list", "cross-sparse.list"])
def test_the_graph_holds_each_sentence_once_and_nothing_else(names):
    hmms, rng = models(names), np.random.default_rng(0)
    for _ in range(60):
        dictionary, network = random_task(rng)
        expected = []
        for nodes, score in walks(network.arcs, network.start, network.end):
            choices = [dictionary.words[network.words[node]] for node in nodes if network.words[node]]
            expected += [(repr(spelt_out(entries, hmms)), round(score, 9)) for entries in itertools.product(*choices)]
        lexicon = Lexicon(dictionary, hmms, dictionary.words, ACROSS)
        graph = cross_word.expand(network, lexicon)
        steps = [
            [model] if model >= 0 else [lexicon.variants[variant].pronunciation] if variant >= 0 else []
            for model, variant in zip(graph.model.tolist(), graph.variant.tolist(), strict=True)
        ]
        arcs = zip(graph.source.tolist(), graph.target.tolist(), graph.language.tolist(), strict=True)
        found = [
            (repr([step for node in nodes for step in steps[node]]), round(score, 9))
            for nodes, score in walks(arcs, graph.start, graph.end)
        ]
        assert sorted(found) == sorted(expected)


def test_every_missing_triphone_is_listed():
    dictionary = dictionary_of({"AB": ["ab"], "C": ["c"]})
    lexicon = Lexicon(dictionary, models("cross-only.list"), ["AB", "C"], ACROSS)
    with pytest.raises(HkuError, match=r"a\+b in AB on line 1.*; b-c in C on line 1.*silence at both ends"):
        cross_word.expand(WordNetwork(["AB", "C"], [(0, 1, 0.0)], 0, 1), lexicon)


@pytest.mark.parametrize("limit", ["MAX_NODES", "MAX_ARCS"])
def test_too_large_a_graph_is_refused(monkeypatch, limit):
    monkeypatch.setattr(cross_word, limit, 20)
    lexicon = Lexicon(dictionary_of({"AB": ["ab"]}), models(), ["AB"], ACROSS)
    with pytest.raises(HkuError, match="lm-decode"):
        cross_word.expand(WordNetwork(["AB"] * 30, [(i, i + 1, 0.0) for i in range(29)], 0, 29), lexicon)


@pytest.fixture
def common(tmp_path):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    return ["--jobs", 1, "-C", "cross.cfg", "-H", "macros", "-H", "hmmdefs", "-H", "cross", "-S", "train.scp"]


def test_missing_triphones_of_all_transcripts_are_listed_before_aligning(run, common, tmp_path):
    err = run("decode", *common, "-I", "words.mlf", "-i", "out.mlf", "dict", "cross-only.list", status=1).err
    assert all(f"{name} in " in err for name in ("a+b", "b+a", "c+a")) and not (tmp_path / "out.mlf").exists()


def test_mllr_adapt_aligns_words_with_the_models_that_decode_chooses(run, common, tmp_path):
    run("decode", *common, "-I", "words.mlf", "-m", "-o", "SWT", "-y", "lab", "-i", "models.mlf", "dict", "cross.list")
    # Labels name physical models, which the list must then hold too.
    physical = "".join(f"{phone}{copy}\n" for phone in "abc" for copy in range(5))
    (tmp_path / "both.list").write_text((INPUTS / "cross.list").read_text() + physical)
    run("mllr-adapt", *common, "-K", "of-models", "-I", "models.mlf", "both.list")
    run("mllr-adapt", *common, "-K", "of-words", "-I", "words.mlf", "--dictionary", "dict", "both.list")
    assert (tmp_path / "of-words/fea").read_text() == (tmp_path / "of-models/fea").read_text()


def test_mce_trains_the_models_that_only_other_words_call_for(run, common, tmp_path):
    # The network accepts only strings that start and end with silence, which --ignore passes over.
    arguments = ("-w", "net", "-I", "words.mlf", "--ignore", "SIL", "--epochs", 1, "-M", "out")
    run("mce-train", *common, *arguments, "dict", "cross-only.list")
    old = models("cross-only.list")
    new = load_models([f"out/{name}" for name in ("macros", "hmmdefs", "cross")], "cross-only.list")

    def means(hmms, name):
        states = list(hmms.hmms[hmms.logical[name]].states)
        return hmms.means[hmms.component_mean[hmms.state_start[states]]]

    assert not any(np.allclose(means(old, name), means(new, name)) for name in ("sil-a+b", "b-c+a", "a-b+sil"))
