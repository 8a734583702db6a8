"""Text as people type it."""

import pytest

from hkutools.errors import HkuError
from hkutools.formats.labels.typed_text import read_typed
from hkutools.recogniser.align import english
from hkutools.recogniser.align.aligner import checked_tokens
from hkutools.recogniser.align.typed_text import Reader, tokens

WORDS = {"'em", "don't", "cafe", "zoë", "well", "known", "email", "and", "or", "fine", "mr.", "mister", "percent"}
WORDS |= {"five", "three", "one", "two", "half", "d", "b", "c", "the", "dogs", "dogs'"}


def read_tokens(path, encoding=None):
    return checked_tokens(read_typed(path, encoding), path)


def readings(typed, words=WORDS):
    (token,) = tokens(typed)
    reader = Reader(lambda reading: all(word.lower() in words for word in reading))
    return [" ".join(reading).lower() for reading in reader.readings(token)]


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_as_it_was_saved(tmp_path, encoding, caplog):
    (tmp_path / "a").write_bytes("It’s “naïve”\r\n\r\nto ask".encode(encoding))
    found = [(token.word, token.line) for token in read_tokens(tmp_path / "a")]
    assert found == [("It’s", 1), ("naïve", 1), ("to", 3), ("ask", 3)]
    assert ("--encoding" in caplog.text) == (encoding == "cp1252")


def test_a_named_encoding(tmp_path):
    (tmp_path / "a").write_bytes("Привет, мир".encode("cp1251"))
    assert [token.word for token in read_tokens(tmp_path / "a", "cp1251")] == ["Привет", "мир"]
    with pytest.raises(HkuError, match="byte 0: it is not in ascii"):
        read_tokens(tmp_path / "a", "ascii")


@pytest.mark.parametrize(
    "text",
    ["0 1200000 take -3.5\n1200000 3000000 5\n", "1\n00:00:00,000 --> 00:00:01,500\n<i>take</i>\n5\n\n"],
    ids=["labels", "subtitles"],
)
def test_times_in_a_file_are_not_words(tmp_path, text):
    (tmp_path / "a").write_text(text)
    assert [token.word for token in read_tokens(tmp_path / "a")] == ["take", "5"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b" ...\n", "no words"), (b"{\\rtf1 hello}", "plain text"), (b"a " * 100_001, "limit")],
    ids=["empty", "rtf", "long"],
)
def test_files_that_are_refused(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(HkuError, match=cause):
        read_tokens(tmp_path / "a")
