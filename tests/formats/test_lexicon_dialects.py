"""Lexicons in other toolkits' forms, through every reader of dictionaries."""

from pathlib import Path

import pytest

from hkutools.errors import HkuError
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.lexicon.published import read_lexicon
from hkutools.formats.lexicon.word_index import WordIndex, as_index
from hkutools.formats.lm.sentences import read_sentences, read_vocabulary
from hkutools.formats.text import read_lines

# Each file, and its entries as (word, probability, phones).
CASES = {
    "MFA": ("cat\t0.99\t0.05\t1.2\t0.93\tk æ t\ndog\td ɒ ɡ\n", [("cat", 0.99, "k|æ|t"), ("dog", 1, "d|ɒ|ɡ")]),
    "MFA with spaces": ("cat 1.0 0.0 0.0 0.0 k a t\n", [("cat", 1, "k|a|t")]),
    "MFA, whole numbers": ("cat\t1\t0\t1\t1\tk a t\n", [("cat", 1, "k|a|t")]),
    "MFA, two columns": ("cat\t0.5\t0.25\tk a t\n", [("cat", 0.5, "k|a|t")]),
    "Kaldi's silprob": ("cat 1 1e-05 2.5 1 k a t\n", [("cat", 1, "k|a|t")]),
    "MFA before a digit phone": ("oeuf\t0.5\t0.1\t1.0\t1.0\t9 f\n", [("oeuf", 0.5, "9|f")]),
    "MFA's apostrophes": ("'n'\t0.5\t0.1\t1.0\t1.0\tn\nn\te n\n", [("'n'", 0.5, "n"), ("n", 1, "e|n")]),
    "MFA, a missing number": ("cat\t0.5\tNA\t1.0\t1.0\tk a t\n", [("cat", 0.5, "k|a|t")]),
    "tabs between phones": ("nanny\t0.5\tnan\tn\ti\tz\n", [("nanny", 0.5, "nan|n|i|z")]),
    "digit models": ("pin 0.5 1 2 3 4\nten 1 1 0\n", [("pin", 0.5, "1|2|3|4"), ("ten", 1, "1|0")]),
    "X-SAMPA backslash": ("red r\\ E d\ncar k A r\\\n", [("red", 1, "r\\|E|d"), ("car", 1, "k|A|r\\")]),
    "X-SAMPA diacritics": ("qi\tts\\_h i r\\` s\\' |\\|\\ a\n", [("qi", 1, "ts\\_h|i|r\\`|s\\'||\\|\\|a")]),
    "X-SAMPA stress": ('ab " a " b\ncd "e t a_"\n', [("ab", 1, '"|a|"|b'), ("cd", 1, '"e|t|a_"')]),
    "stress and palatal": ("mat m 'a t'\n", [("mat", 1, "m|'a|t'")]),
    "HTK's escapes": ("\\'em \\'m r\\\\ \\303\\251 \"a\" 'b' t\\'\n", [("'em", 1, "'m|r\\|é|a|b|t'")]),
    "HTK's whole words": ('"a b" "a b" sp\nx\\-y x\\-y\n', [("a b", 1, "a b|sp"), ("x-y", 1, "x-y")]),
    "HTK's output": ('ny [New\\ York]\tn y\nla "[L A]" l a\n', [("ny", 1, "n|y"), ("la", 1, "l|a")]),
    "HTK's mixed blanks": ("one w\tah n\ntwo t uw\nsix six  sp\n", [("one", 1, "w|ah|n"), ("six", 1, "six|sp")]),
    "CR before a tab": ("one\r\tw ah n\r\ntwo\r\tt uw\r\n", [("one", 1, "w|ah|n"), ("two", 1, "t|uw")]),
    "CR as the separator": ("one\rw ah n\ntwo\r t uw\n", [("one", 1, "w|ah|n"), ("two", 1, "t|uw")]),
    "CR line ends": ("one w ah n\r two t uw\r", [("one", 1, "w|ah|n"), ("two", 1, "t|uw")]),
    "phrase": ("ice cream\tay s k r iy m\nice\tay s\n", [("ice cream", 1, "ay|s|k|r|iy|m"), ("ice", 1, "ay|s")]),
    "phrase of short words": ("a b\tey b iy\nb\tb iy\n", [("a b", 1, "ey|b|iy")]),
    "phrase with columns": ("à la\t0.5\t0.1\t1.0\t1.0\ta l a\n", [("à la", 0.5, "a|l|a")]),
    "phrase among spaces": ("a ey\nb b iy\nat last\tae t l ae s t\n", [("at last", 1, "ae|t|l|ae|s|t")]),
    "phrase and two spaces": ("AT  AE T\nAT LAST  AE T L AE S T\n", [("AT LAST", 1, "AE|T|L|AE|S|T")]),
    "no-break spaces": (
        "a\u00a0x\u00a0y\nb\u3000y x\nc y\u00a0x\n",
        [("a", 1, "x|y"), ("b", 1, "y|x"), ("c", 1, "y|x")],
    ),
    "no-break space in a word": ("10\u00a0000 t k\n", [("10\u00a0000", 1, "t|k")]),
}


def edited(path, run):
    run("dict-edit", "--no-cmu", "-j", "edited", path)
    return read_dictionary("edited").find


READERS = {
    "dictionary": lambda path, run: read_dictionary(path).find,
    "lexicon": lambda path, run: read_lexicon(path).find,
    "index": lambda path, run: as_index(path).find,
    "dict-edit": edited,
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("case", CASES)
def test_every_reader_finds_the_same_entries(run, case, reader):
    text, entries = CASES[case]
    Path("lexicon").write_bytes(text.encode())
    find = READERS[reader]("lexicon", run)
    for word, probability, phones in entries:
        (entry,) = find(word)
        assert (entry.probability, "|".join(entry.phones)) == (pytest.approx(probability), phones)
    assert {word for word, _, _ in entries} <= {*read_vocabulary("lexicon")}


@pytest.mark.parametrize(
    ("columns", "bad", "probability"),
    [
        ("nan\t0.1\t1.2\t0.9", "nan", 1),
        ("0.5\tNA\tNA\tNA", "NA", 0.5),
        ("0.5\t0.1\t-1.2\t0.9", "-1.2", 0.5),
        ("0.5\t0.1\t1.2\tO.9", "O.9", 0.5),
        ("0.5 0.1 x 0.9", "x", 0.5),
        ("0.5 0.1 1.2 inf", "inf", 0.5),
    ],
)
def test_a_bad_number_in_mfa_columns_is_named_and_is_no_phone(run, caplog, columns, bad, probability):
    Path("lexicon").write_text(f"dog\t0.9\t0.1\t1.0\t1.0\td o g\ncat\t{columns}\tk a t\n")
    (entry,) = read_lexicon("lexicon").find("cat")
    assert (entry.probability, entry.phones) == (probability, ("k", "a", "t"))
    assert f"lexicon:2: '{bad}' stands where a probability should" in caplog.text


def test_mfa_columns_with_no_phones_after_them(tmp_path):
    (tmp_path / "lexicon").write_text("cat\t0.5\t0.1\t1.2\t0.9\n")
    with pytest.raises(HkuError, match="cat has no phones"):
        read_lexicon(tmp_path / "lexicon")


def test_a_phrase_in_cmudict_is_edited_as_one_word(run):
    Path("source").write_text(';;; a "note"\tr\\ x\nAT\tAE1 T\nAT ALL\tAE1 T AO1 L # rare\n"QUOTE\tK W OW1 T\n')
    run("dict-edit", "edited", "source")
    assert {word: len(own[0].phones) for word, own in read_dictionary("edited").words.items()} == {
        '"QUOTE': 4,
        "AT": 2,
        "AT ALL": 4,
    }


@pytest.mark.parametrize(
    "text",
    [
        'red\t0,5\t"r\\ ""E d"\nice tea\t1\t"ai s t i"\n',
        'red,0.5,"r\\ ""E d"\n\nice tea,1,ai s t i\n',
        '"red";"0,5";"r\\ ""E d"\n"ice tea";"1";"ai s t i"\n',
    ],
    ids=["tabs", "commas", "semicolons"],
)
def test_a_lexicon_from_a_spreadsheet(tmp_path, text):
    (tmp_path / "lexicon").write_text(text)
    found = [(one.word, one.probability, *one.phones) for (one,) in read_lexicon(tmp_path / "lexicon").words.values()]
    assert found == [("red", 0.5, "r\\", '"E', "d"), ("ice tea", 1, "ai", "s", "t", "i")]


def test_a_comma_in_a_headword_is_no_delimiter(tmp_path):
    (tmp_path / "lexicon").write_text("1,000 th aw z\n")
    assert list(read_lexicon(tmp_path / "lexicon").words) == ["1,000"]


def test_a_phrase_with_no_tab_is_read_from_a_lexicon_with_a_warning(run, caplog):
    Path("lexicon").write_text("new n uw\nnew york n uw y ao r k\nchato tsh a t o\nnoise spn\n")
    words = read_lexicon("lexicon").words
    assert {word: [len(entry.phones) for entry in own] for word, own in words.items()} == {
        "new": [2],
        "new york": [6],
        "chato": [4],
        "noise": [1],
    }
    assert "lexicon:2: 'new york' is read as one entry" in caplog.text


@pytest.mark.parametrize(
    ("headwords", "word", "found"),
    [
        ("ılık ilik", "Ilık", "ılık"),
        ("sır sir", "SIR", "sır"),
        ("sır", "sir", ""),
        ("istanbul", "İSTANBUL", "istanbul"),
        ("istanbul", "I\u0307stanbul", "istanbul"),
        ("İZMİR KIŞ", "izmir", "İZMİR"),
        ("İZMİR KIŞ", "kış", "KIŞ"),
        ("it It", "IT", "it It"),
        ("don’t", "DON'T", "don’t"),
        ("don't", "donʼt", "don't"),
        ("o'z oʻz", "oʻz", "oʻz"),
        ("שלום", "שָׁלוֹם", "שלום"),
        ("סֵפֶר סַפָּר", "ספר", "סֵפֶר סַפָּר"),
        ("סֵפֶר סַפָּר ספר", "סֵפֶר", "סֵפֶר"),
        ("ג'ל", "ג׳ל", "ג'ל"),
        ("كتب", "كَتَبَ", "كتب"),
    ],
)
def test_other_spellings_of_a_word(tmp_path, headwords, word, found):
    (tmp_path / "lexicon").write_text("".join(f"{one} a\n" for one in headwords.split()), "utf-8")
    assert [entry.word for entry in WordIndex.read(tmp_path / "lexicon").find(word)] == found.split()


def test_a_pasted_carriage_return_ends_no_line_in_any_text_file(tmp_path):
    (tmp_path / "text").write_bytes(b"u1\r one\r\nu2\r\ttwo\n")
    assert read_lines(tmp_path / "text") == [(1, "u1 one"), (2, "u2\ttwo")]


def test_every_kind_of_space_parts_the_words_of_a_sentence(tmp_path):
    (tmp_path / "text").write_text("a\u00a0b\u3000c\u202fd\u200be\n", "utf-8")
    assert list(read_sentences(tmp_path / "text")) == [list("abcde")]
