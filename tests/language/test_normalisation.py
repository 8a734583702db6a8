"""Tokenisation and text normalisation, which training and alignment share."""

import itertools
import random

import pytest

from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.formats.lexicon.spelling import lower_case_rule
from hkutools.formats.lexicon.word_index import WordIndex
from hkutools.language.normalisation import english
from hkutools.language.normalisation.lookup import Lexicons
from hkutools.language.normalisation.normaliser import Normaliser
from hkutools.language.normalisation.segmentation import segment
from hkutools.language.normalisation.speaker_labels import without_speaker_labels
from hkutools.language.normalisation.transcripts import normalise_transcripts

WORDS = {"'em", "don't", "cafe", "zoë", "well", "known", "email", "and", "or", "fine", "mr.", "mister", "percent"}
WORDS |= {"five", "three", "one", "two", "half", "d", "b", "c", "the", "dogs", "dogs'"}
PROSE = (
    "i|a|one|two|three|five|ten|first|fifth|the|point|to|hundred|thousand|million|billion|dollar|dollars|euros|pounds"
)
PROSE += "|chapter|henry|book|read|then|won|v|x|four|fourth"


def lexicon(words):
    words = words.split("|") if isinstance(words, str) else words
    return Dictionary("lexicon", {word: [Pronunciation(word, word, 1.0, ("a",), 1)] for word in words})


def lexicons(*word_lists):
    return Lexicons([WordIndex.of(lexicon(words)) for words in word_lists])


def tokens(text, *word_lists):
    return Normaliser(lexicons(*word_lists)).tokenise(text)


def all_readings(text, words):
    normaliser = Normaliser(lexicons(words))

    def spelt(reading):
        return " ".join(normaliser.lexicons.spelling(word) or word.lower() for word in reading)

    return [list(map(spelt, normaliser.readings(token))) for token in normaliser.tokenise(text)]


def readings(typed, words=WORDS):
    (found,) = all_readings(typed, words)
    return found


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("“Don’t,” he said—twice--and left...so (it) seems!", "Don’t he said twice and left so it seems"),
        ("# Title\n* one - two\n=====\n« trois » ¿Qué?", "Title one two trois Qué"),
        ("yes,no;well.Then 1,000.50 U.S.A. -5 .5 $3 7%", "yes no well Then 1,000.50 U.S.A -5 .5 $3 7%"),
        ("a\u00a0b\u200bc [laughter], <unk> किताबें.", "a b c [laughter] <unk> किताबें"),
    ],
)
def test_words_lose_only_the_punctuation_around_them(text, words):
    assert [token.word for token in tokens(text)] == words.split()


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("Don’t!", ["don't"]),
        ("’em", ["'em"]),
        ("‘fine’", ["fine"]),
        ("dogs’", ["dogs'", "dogs"]),
        ("Café", ["cafe"]),
        ("Zoe\u0308", ["zoë"]),
        ("ﬁ\u00adne", ["fine"]),
        ("well‑known", ["well known"]),
        ("e-mail", ["email"]),
        ("and/or", ["and or"]),
        ("well-xyzzy", ["well xyzzy"]),
        ("Mr.", ["mr.", "mister"]),
        ("B.B.C.", ["b b c"]),
        ("BBC", ["b b c"]),
        ("5%", ["five percent"]),
        ("3-D", ["three d"]),
        ("2½", ["two and one half"]),
        ("315", ["three one five"]),
        ("Straße", ["straße"]),
    ],
)
def test_readings(typed, said):
    assert readings(typed) == said


def test_models_that_are_named_by_digits():
    assert readings("407", set("0123456789")) == ["4 0 7"]


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("1984", "nineteen eighty four"),
        ("1905", "nineteen oh five"),
        ("1,200", "twelve hundred"),
        ("2005", "two thousand and five"),
        ("3,000,140", "three million one hundred forty"),
        ("100", "a hundred"),
        ("007", "oh oh seven"),
        ("22nd", "twenty second"),
        ("30th", "thirtieth"),
        ("1990s", "nineteen nineties"),
        ("$4.50", "four dollars and fifty cents"),
        ("-3.14", "minus three point one four"),
        ("9:05", "nine oh five"),
        ("3/4", "three quarters"),
        ("XIV", "the fourteenth"),
        ("9" * 5000, "nine " * 5000),
    ],
    ids=lambda value: value[:12],
)
def test_numerals(typed, said):
    assert tuple(said.split()) in english.readings(typed)


@pytest.mark.parametrize(
    ("words", "text", "expected"),
    [
        ("ka:|ka|ma:ra", "Ka: ka, “ka:”, ma:ra,ka", "ka: ka ka: ma:ra ka"),
        ("!ui|ui|?a|ta'|ta", "!ui, ui! ?a? ta' ta.", "!ui ui ?a ta' ta"),
        ("c++|-ing|yahoo!|yahoo|etc.", "C++, -ing (Yahoo!) etc.", "c++ -ing yahoo! etc."),
        ("dogs|dogs'|'cause|cause", "‘dogs’ dogs’ 'cause'", "dogs dogs' cause"),
        ("ışık|işçi|ıslak", "IŞIK, İşçi; Islak", "ışık işçi ıslak"),
        ("l’eau|it's", "L'eau it’s", "l’eau it's"),
        ("שלום|בית|ספר", "שָׁלוֹם, בֵּית־סֵפֶר׃", "שלום בית ספר"),
        ("мой|дом", "мо\u0301й до\u0301м", "мой дом"),
        ("a|b", "a\u00a0b\u202f!", "a b"),
        ("a|#|,", "# A , ;", "a ,"),
        ("us|US", "Us US", "us US"),
        ("a|[um]", "a [...] [um], ++BREATH++ {lg} [unk].", "a [um] ++BREATH++ {lg} [unk]"),
        ("new|york|los angeles|new york", "New York, Los Angeles. Los, Angeles", "new|york|los angeles|Los|Angeles"),
        ("研究|研究生|生命|起源|的", "研究生命的起源。", "研究 生命 的 起源"),
        ("我|用|拍|了|T恤|three", "我用iPhone拍了3件漂亮T恤", "我 用 iPhone 拍 了 three 件漂亮 T恤"),
        ("これ|は|ペン|です|[um]", "「これは」[um]ペン・です！", "これ は [um] ペン です"),
        ("ฉัน|กิน|ข้าว|ข|ก", "ฉันกินข้าว", "ฉัน กิน ข้าว"),
        (PROSE, "JOHN: Chapter I: I won $2 million.", "chapter one i won two million dollars"),
    ],
)
def test_training_and_alignment_find_the_same_words(words, text, expected):
    expected = expected.split("|" if "|" in expected else " ")
    assert normalise_transcripts([text.split(" ")], lexicon(words)) == [expected]
    normaliser = Normaliser(lexicons(words))
    found = normaliser.tokenise(without_speaker_labels(text, normaliser.lexicons)[0])
    said = [word for token in found for word in normaliser.readings(token)[0]]
    assert [normaliser.lexicons.spelling(word) or word for word in said] == expected


def test_a_normalised_corpus_keeps_its_apostrophes():
    assert normalise_transcripts([["cats'", "dogs"]], lexicon("cats|dogs")) == [["cats'", "dogs"]]
    assert normalise_transcripts([["cats'", "dogs."]], lexicon("cats|dogs")) == [["cats", "dogs"]]


def test_a_phrase_in_the_users_lexicon_wins_over_its_words():
    assert [token.word for token in tokens("in New York.", "new york", "in|new|york")] == ["in", "New York"]


def test_english_loan_words_do_not_make_a_lexicon_english():
    words = ["one", *(f"wort{number}" for number in range(1000))]
    assert normalise_transcripts([["1"]], lexicon(words)) == [["1"]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("$2 million", "two million dollars"),
        ("£2.5 Billion,", "two point five billion pounds"),
        ("€3 hundred thousand", "three hundred thousand euros"),
        ("US$2-3 million", "two to three million dollars"),
        ("$2m", "two million dollars"),
        ("$5bn", "five billion dollars"),
        ("$2-million", "two million dollars"),
        ("$ 2 million", "two million dollars"),
        ("2 million €", "two million euros"),
        ("$2. Million", "two dollars million"),
        ("$1", "one dollar"),
        ("CHAPTER I.", "chapter one"),
        ("Book V", "book five"),
        ("chapter iv", "chapter four"),
        ("the book I read", "the book i read"),
    ],
)
def test_the_likeliest_reading_in_context(text, said):
    assert " ".join(found[0] for found in all_readings(text, PROSE)) == said


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("Henry V", ["v", "the fifth", "five"]),
        ("read\nI.", ["i", "one"]),
        ("Then I", ["i"]),
        ("Henry, I", ["i"]),
        ("READ I", ["i"]),
    ],
)
def test_a_letter_may_be_a_numeral_only_in_some_places(text, last):
    assert all_readings(text, PROSE)[-1] == last


@pytest.mark.parametrize(
    ("text", "spoken"),
    [
        ("Q: Who?\nA: Me.", "Who? Me."),
        ("Q: Who? A: Me.", "Who? Me."),
        ("Anna: so\nDr. van Lee: no", "so no"),
        (">> MR SMITH (off): Well\nso", "Well so"),
        ("speaker_01: yes", "yes"),
        ("**Anna:** so\n[Bob]: no\n*CHI:\tmore", "so no more"),
        ("甲：好\n乙：对\n甲：走", "好 对 走"),
        ("Remember: go home\nand stay", None),
        ("He said: go\nShe said: no", None),
        ("CHAPTER I: Go\nCHAPTER II: Stay", None),
        ("At 9:05 go\nAt 9:10 stay", None),
        ("KA: ma\nKA: ta", None),
    ],
)
def test_speakers_labels(text, spoken):
    result, labels = without_speaker_labels(text, lexicons("ka:"))
    assert result.split() == (spoken or text).split() and bool(labels) == bool(spoken)
    assert result.count("\n") == text.count("\n")


def test_segmentation_is_the_best_of_all_splits():
    def cost(parts, words):
        uncovered = sum(len(part) for part in parts if part not in words)
        return uncovered, uncovered + sum(part in words for part in parts)

    for seed in range(100):
        rng = random.Random(seed)
        words = {"".join(rng.choices("甲乙丙", k=rng.randint(1, 3))) for _ in range(5)}
        text = "".join(rng.choices("甲乙丙", k=7))
        cuts = (cut for count in range(7) for cut in itertools.combinations(range(1, 7), count))
        best = min(cost([text[a:b] for a, b in itertools.pairwise((0, *cut, 7))], words) for cut in cuts)
        parts = segment(text, words.__contains__, lambda start, own=words: any(one.startswith(start) for one in own))
        assert "".join(parts) == text and cost(parts, words) == best


def test_only_a_turkish_corpus_is_lower_cased_as_turkish():
    assert lower_case_rule(["Işık", "İyi"])("IRMAK İLİ") == "ırmak ili"
    assert lower_case_rule(["İzmir", *["It"] * 99])("It") == "it"
