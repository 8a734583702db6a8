"""Guessed pronunciations: the correspondence is planted, and must be found again."""

import itertools
import random
import sys

import pytest

from hkutools.errors import UsageError
from hkutools.language.distance import edit_distance
from hkutools.language.g2p import guess_pronunciations
from hkutools.language.phone_mapping import PhoneMapping, align_examples

PLANTED = {"p": ("P",), "t": ("T",), "k": ("K",), "a": ("A",), "i": ("I",), "ai": ("A", "Y"), "ʔ": ()}
# Finnish is said as it is spelt, so these syllables make a lexicon that owes nothing to eSpeak.
SYLLABLES = ["ka", "ty", "mä", "lo", "su", "hö", "ri", "pe", "ja", "vu", "ne"]
FINNISH = {
    "".join(parts).upper(): [[f"_{letter}" for letter in "".join(parts)]]
    for parts in random.Random(0).sample(list(itertools.product(SYLLABLES, repeat=3)), 150)
}


def planted_phones(sounds):
    """As PLANTED, but t is D before i."""
    pairs = itertools.pairwise([*sounds, ""])
    return tuple(phone for pair in pairs for phone in (("D",) if pair == ("t", "i") else PLANTED[pair[0]]))


def test_a_planted_correspondence_is_learnt_with_its_silent_double_and_contextual_sounds():
    rng = random.Random(0)
    words = [tuple(rng.choices(list(PLANTED), k=rng.randint(2, 7))) for _ in range(600)]
    learnt = PhoneMapping(align_examples((word, planted_phones(word)) for word in words[:500]))
    assert [learnt.phones(word) for word in words[500:]] == [planted_phones(word) for word in words[500:]]
    assert learnt.phones(("b", "ˈiːa", "ʘ")) == ("P", "I", "A")


def test_edit_distance():
    assert edit_distance(tuple("kitten"), tuple("sitting")) == 3
    assert edit_distance((), ("a", "b")) == 2


def test_a_voice_that_suits_the_lexicon_is_found_quietly(capfd):
    assert guess_pronunciations(["jamäty"], FINNISH).phones == {"jamäty": ("_j", "_a", "_m", "_ä", "_t", "_y")}
    assert "Can't read" not in capfd.readouterr().err


def test_words_and_numerals_come_out_in_the_lexicons_phones():
    guesses = guess_pronunciations(["Jyväskylä", "3", "x" * 500, "北京", "\udce9", "..."], FINNISH, "fi")
    spelt = {word: "".join(phones).replace("_", "") for word, phones in guesses.phones.items()}
    assert spelt == {"Jyväskylä": "jyväskylä", "3": "kolme"}


def test_a_voice_that_disagrees_with_the_lexicon_is_not_trusted():
    shuffled = dict(zip(sorted(FINNISH), FINNISH.values(), strict=True))
    guesses = guess_pronunciations(["kala"], shuffled, "en-us")
    assert not guesses.phones
    assert "en-us gets" in guesses.obstacle


def test_tags_get_no_guess():
    tags = ["[unk]", "++BREATH++", "<noise>", "{lg}", "%HESITATION", "!SIL", "[vocalized-noise]"]
    assert list(guess_pronunciations([*tags, "kala"], FINNISH, "fi").phones) == ["kala"]


def test_an_unknown_voice_is_bad_usage():
    with pytest.raises(UsageError, match="did you mean en-us"):
        guess_pronunciations(["kala"], FINNISH, "en_us")


def test_whole_word_models_give_no_guess():
    assert "phone models" in guess_pronunciations(["kala"], {word: [[word]] for word in FINNISH}).obstacle


def test_without_espeak_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    assert "install 'espeakng-loader>=" in guess_pronunciations(["kala"], FINNISH).obstacle
