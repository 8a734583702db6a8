"""Another grammar, n-gram or lexicon for the same models."""

import itertools
import re
import sys
from pathlib import Path

import pytest
from packed import LEXICON, PHONES, TONES, best_path, heard, say_phones, say_words

from hkutools.errors import HkuError
from hkutools.formats.lexicon.word_index import WordIndex
from hkutools.language import g2p
from hkutools.recogniser.bundle.contents import open_bundle
from hkutools.recogniser.bundle.phones import PhoneSet
from hkutools.recogniser.bundle.task import with_task
from hkutools.recogniser.bundle.words import plain_phone, pronounce

CMUDICT = ";;; comment\nBASK  B AA1 S K\nBASK(2)  B AA0 S K # the same, but for stress\nSCAB  S K AA1 B\nOOPS UW1 P S\n"
NEW = ["b aa s k_E", "aa b", "s k aa b"]


def task(**texts):
    for name, text in texts.items():
        Path(f"new-{name}").write_text(text)
    return with_task(open_bundle("rec"), **{name: f"new-{name}" for name in texts})


def make_triphones(run, cross_word):
    """Pack as `rec` only the lexicon's own triphones, with trees. After s, the first state of k is one of its own."""
    edge = "sil" if cross_word else ""
    seen = PhoneSet([f"{left}-{a}+{right}" for a in TONES for left in (*TONES, edge) for right in (a, edge)])
    names = seen.in_context(tuple(phones.split()) for phones in LEXICON.values())
    Path("seen").write_text("\n".join(sorted({*names, "sil", "sp"})) + "\n")
    ties = [f"TI {phone}{state} {{{phone}.state[{state}]}}" for phone in TONES for state in (2, 3, 4)]
    Path("clone.hed").write_text("\n".join([*ties, "MM T_ {*.transP}", "CL seen"]))
    run("hmm-edit", "-H", "models", "clone.hed", "hmmlist")
    trees = [f'{phone}[{state}]\n "{phone}{state}"\n' for phone in TONES for state in (2, 3, 4)]
    trees[trees.index('k[2]\n "k2"\n')] = 'k[2]\n{\n 0 \'after-s\' "k2" "k_E2"\n}\n'
    Path("trees").write_text("QS 'after-s' { \"s-*\" }\n\n" + "\n".join(trees))
    run("pack", "-o", "rec", "--trees", "trees", *PHONES.replace("hmmlist", "seen").split())


@pytest.mark.parametrize(
    "grammar",
    [
        "( < Bask | AB | scab > )",
        "( SENT-START < Bask | AB [sp] | scab > sil )",
        "#JSGF V1.0;\ngrammar g;\npublic <words> = (/2/ Bask | /1/ AB | /1/ scab) [<words>];",
    ],
)
def test_a_grammar_with_a_published_lexicon(phones, grammar):
    bundle = task(grammar=grammar, lexicon=CMUDICT)
    assert heard(bundle, say_phones(NEW)) == ["Bask", "AB", "scab"]
    assert [entry.phones[:-1] for entry in bundle.dictionary.words["Bask"]] == [("b", "aa", "s", "k_E")] * 2


def test_a_network_may_stand_for_the_grammar(phones, run):
    Path("gram").write_text("( ab | cab )")
    run("net-build", "gram", "net")
    assert heard(task(grammar=Path("net").read_text()), say_phones(["k aa b"])) == ["cab"]


def test_an_ngram_in_another_letter_case(phones, run, caplog):
    Path("text").write_text("BASK AB SCAB\nAB ZEBRA\nSCAB YAK BASK\n")
    run("lm-build", "-n", 2, "-o", "other", "text")
    bundle = task(lm=Path("other").read_text(), lexicon=CMUDICT)
    assert "no pronunciation: YAK, ZEBRA" in caplog.text
    assert heard(bundle, say_phones(NEW)) == ["BASK", "AB", "SCAB"]


def test_a_lexicon_alone_changes_its_own_words(phones, caplog):
    assert heard(task(lexicon="cab s k aa s\n"), say_phones(["aa b", "s k aa s"])) == ["ab", "cab"]
    task(lexicon=CMUDICT)
    assert "new-lexicon: it has no effect" in caplog.text


@pytest.mark.parametrize("cross_word", [False, True])
def test_unseen_triphones_come_from_the_trees(phones, run, cross_word):
    make_triphones(run, cross_word)
    assert "s-k+aa" not in open_bundle("rec").system.hmms.logical
    bundle = task(grammar="( < bask | ab | scab > )", lexicon=CMUDICT)
    assert heard(bundle, say_phones(NEW)) == ["bask", "ab", "scab"]
    hmms = bundle.system.hmms
    states = {macro.index: macro.name for macro in hmms.macros if macro.type == "s"}
    for name, first in (("s-k+aa", "k_E2"), ("sil-k+aa" if cross_word else "k+aa", "k2")):
        assert [states[state] for state in hmms.hmms[hmms.logical[name]].states] == [first, "k3", "k4"]


def test_the_contexts_of_any_string_of_words():
    words = [("a",), ("b", "c"), ("c", "a", "b")]
    phones = PhoneSet([f"{side}-{centre}+{side}" for side in ("a", "b", "c", "sil") for centre in "abc"])
    expected = set()
    for string in itertools.product([*words, ("sil",)], repeat=3):
        said = ["sil", *itertools.chain(*string), "sil"]
        expected |= {"{}-{}+{}".format(*said[i - 1 : i + 2]) for i in range(len(said)) if said[i] != "sil"}
    assert phones.in_context(words) == expected


def test_phones_are_named_as_the_models_are():
    assert PhoneSet(["AH", "AH_B", "K", "sil"]).spelt(["ah0", "k", "AH1"]) == ("AH_B", "K", "AH")
    assert PhoneSet(["a_3a", "_33", "@"]).spelt(["a:", "3", "@"]) == ("a_3a", "_33", "@")
    assert PhoneSet(["e", "E", "k"]).spelt(["E", "e", "K"]) == ("E", "e", "K")
    assert plain_phone("k-a_3a_B+b") == "a:"


def test_an_exact_spelling_wins(tmp_path):
    Path(tmp_path, "lexicon").write_text('US y uw\nus ah s\n"\'em"\tah m\ncafe\u0301 k ae f\n', "utf-16")
    index = WordIndex.read(tmp_path / "lexicon")
    assert [[entry.line for entry in index.find(word)] for word in ("us", "Us", "'EM", "CAFÉ", "x")] == [
        [2],
        [1, 2],
        [3],
        [4],
        [],
    ]


def test_a_lexicon_in_latin_1_matches_words_in_utf_8(tmp_path):
    Path(tmp_path, "lexicon").write_text("NAÏVE n ay iy v\n", "latin-1")
    assert WordIndex.read(tmp_path / "lexicon").find("naïve")[0].phones == ("n", "ay", "iy", "v")


def test_every_word_or_phone_that_is_lacking_is_listed(phones, monkeypatch):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    unknown = [f"word{number}" for number in range(70)]
    with pytest.raises(HkuError) as error:
        task(grammar=f"( ab | {' | '.join(unknown)} )")
    assert set(str(error.value).replace(",", " ").replace(";", " ").split()) >= set(unknown)
    with pytest.raises(HkuError, match=r"(?s)new-lexicon:5: oops has the phone UW1, .*phone P, .*phones: aa b k s"):
        task(grammar="( oops )", lexicon=CMUDICT)


def test_a_guess_is_learnt_from_plain_phones_and_renamed(phones, monkeypatch):
    def guess(words, lexicon, voice):
        assert words == ["ask", "yak"] and lexicon["back"] == [("b", "aa", "k")] and not lexicon["<s>"]
        return g2p.Guesses({"ask": ("aa", "s", "k")})

    monkeypatch.setattr(g2p, "guess_pronunciations", guess)
    found, guessed, missing, _ = pronounce(open_bundle("rec"), ["ab", "ask", "yak"])
    assert (found["ask"][0].phones, guessed, missing) == (("aa", "s", "k_E"), ["ask"], ["yak"])


def test_whole_words_take_a_grammar_too(words):
    samples = say_words(["up", "down"])
    assert heard(task(grammar="( up ( down | high ) )"), samples) == ["up", "down"]
    assert heard(task(grammar="( high high )"), samples) == ["high", "high"]
    assert heard(task(grammar="up high\nup, down.\ndown\n"), samples) == ["up", "down"]
    assert best_path(task(grammar=Path("gram").read_text()), samples) == best_path(open_bundle("rec"), samples)


def test_a_tag_in_a_grammar_is_never_spelt_out(phones, monkeypatch):
    with pytest.raises(HkuError, match=r"no pronunciation: \+\+BREATH\+\+"):
        task(grammar="( cab | \\+\\+BREATH\\+\\+ )")
    monkeypatch.setattr("hkutools.recogniser.bundle.task.UNKNOWN_PHONE", "sil")
    assert task(grammar="( cab | \\[unk\\] )").dictionary.words["[unk]"][0].phones[0] == "sil"


def test_a_short_lexicon_is_told_that_it_adds_no_words(phones, caplog):
    lexicon = "cab s k aa s\nsil sil\nScab s k aa b\n"
    task(lexicon=lexicon + "".join(f"other{number} aa\n" for number in range(100)))
    task(lexicon=lexicon, grammar="( cab | ab )")
    assert "cannot be recognised" not in caplog.text
    task(lexicon=lexicon)
    assert re.search(r"new-lexicon: these words cannot be recognised, as they are not in \S+: scab;", caplog.text)


def test_a_word_that_the_lexicon_and_the_grammar_spell_differently_is_named(phones, caplog, monkeypatch):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    with pytest.raises(HkuError, match="no pronunciation: scabs"):
        task(lexicon="cab k aa b\nscab s k aa b\nask aa s k\n", grammar="( cab | scabs )")
    assert "not in new-grammar: scab (did you mean scabs?);" in caplog.text
