"""What dict-edit does where HDMan stops, or goes wrong. test_text_tools_as_htk.py has the rest."""

import gzip
from pathlib import Path
from random import Random

import pytest

from hkutools.formats.bulk_text import fields
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.training.editing.dictionaries import layout, phones, table


@pytest.fixture
def edit(run):
    """Lines are parted by |. Returns the new dictionary with single spaces, and the messages."""

    def call(line, status=0, **files):
        for name, text in files.items():
            data = text if isinstance(text, bytes) else text.replace("|", "\n").encode()
            Path(name.replace("_", ".")).write_bytes(data)
        messages = run("dict-edit", "new", *line.split(), status=status).err
        if status:
            assert not Path("new").exists()
            return messages
        return "|".join(" ".join(row.split()) for row in Path("new").read_text("utf-8").splitlines()), messages

    return call


def test_an_unsorted_source_keeps_the_order_of_each_word_s_lines(edit):
    assert edit("s", s="b y|a z|B w|a x") == ("B w|a z|a x|b y", "")


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (";;; made up|'EM  AH0 M|A  AH0|A(1)  EY1|\"Q  K|(P)  P", "\\\"Q K|\\'EM AH M|(P) P|A AH|A EY"),
        ("'n' AH0 N|a AH0|a(2) EY1|a(10) AH1|zoe Z OW1 # name, greek", "\\'n' AH N|a AH|a EY|zoe Z OW"),
        ("zoe Z OW1 # name", "zoe Z OW"),
        ("a's EY Z|a AH|a(2) EY", "a AH|a EY|a's EY Z"),
    ],
)
def test_cmudict_s_manner_is_recognised(edit, source, expected):
    assert edit("s", s=source, global_ded="RS cmu") == (expected, "")


def test_variants_in_a_source_that_hdman_reads_need_the_option(edit):
    found, messages = edit("s", s="A ax|A(2) ey")
    assert found == "A ax|A(2) ey" and "--cmu makes it a variant" in messages
    assert edit("--cmu s") == ("A ax|A ey", "")
    assert edit("--no-cmu s", s="B b|A(2) ey") == ("A(2) ey|B b", "")


@pytest.mark.parametrize(
    "save", [lambda text: text.encode("utf-16"), lambda text: gzip.compress(text.encode("utf-8-sig"))]
)
def test_files_as_users_save_them(edit, save):
    files = {"s": "b\ty \r\n\r\n  a x", "global_ded": "\r\nas sp\r\n", "words": "a\r\nb\r\n"}
    assert edit("-w words s", **{name: save(text) for name, text in files.items()}) == ("a x sp|b y sp", "")


def test_every_missing_word_is_named_though_the_log_stops_where_hdman_s_does(edit):
    _, messages = edit("-w words -l log s", s="ONE w|TWO t", words="TWO|one|zero")
    assert "no source has 2 of the listed words: one (did you mean ONE?) zero\n" in messages
    assert "1 words required, 0 missing" in Path("log").read_text()


def test_a_phone_that_hdman_s_list_lacks_is_named(edit):
    assert "though words use them: b\n" in edit("-n list s", s="ab a b|b b", global_ded="TC")[1]


def test_a_word_deleted_from_one_source(edit):
    files = {"s": "a x|b y", "t": "b z", "s_ded": "DW b", "global_ded": "AS sp"}
    assert edit("s t", **files)[0] == "a x sp"
    assert edit("-m s t")[0] == "a x sp|b z sp"


def test_phones_are_listed_without_a_dictionary(run):
    Path("s").write_text("a y x\nb x\n")
    run("dict-edit", "-o", "-n", "list", "new", "s")
    assert Path("list").read_text() == "y\nx\n" and not Path("new").exists()


def test_awkward_names_read_back(edit):
    edit("-i -j s", s='"new york" "[N Y]" 0.5 n% 3:|7 7|none|caf\u00e9 k|\'em m', global_ded="TC")
    words = read_dictionary("new").words
    assert words["new york"][0][1:4] == ("N Y", 0.5, ("n%+3:", "n%-3:"))
    assert {word: words[word][0].phones for word in ("7", "none", "caf\u00e9", "'em")} == {
        "7": ("7",),
        "none": (),
        "caf\u00e9": ("k",),
        "'em": ("m",),
    }


def test_the_result_does_not_depend_on_the_batches(edit, monkeypatch):
    random = Random(0)
    names = [f"p{'long' * (number % 3)}{number}" for number in range(40)]
    lines = [" ".join([f"w{random.randrange(99)}", *random.choices(names, k=random.randint(1, 3))]) for _ in range(300)]
    whole = edit("-m -n list -i s s", s="|".join(lines), global_ded="AS sp sil|TC"), Path("list").read_text()
    assert whole[0][0].count("|") + 1 == 2 * len(set(lines))
    small = [(fields, "_PIECE"), (table, "BATCH_ROWS"), (table, "_SLOT_BITS"), (phones, "_MAX_DENSE")]
    for module, name in [*small, (layout, "BATCH_ROWS"), (layout, "_BATCH_PHONES")]:
        monkeypatch.setattr(module, name, 3)
    assert (edit("-m -n list -i s s"), Path("list").read_text()) == whole


@pytest.mark.parametrize("count", range(248, 258))
def test_more_phones_than_a_byte_can_number(edit, count):
    others = " ".join(f"p{number}" for number in range(count))
    scripts = {"RP r x": "r y", "AS s t": "x y s|a x y t", "FW a": "a.x a.y", "SP y b c": "x b c", "MP m x y": "m"}
    for script, expected in (scripts | {"CR c x y *": "x c", "UP": "X Y", "TC": "x+y x-y"}).items():
        assert edit("s", s=f"a x y|b {others}", global_ded=script)[0].startswith(f"a {expected}|b ")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"s": "# nothing"}, "s: the dictionary is empty"),
        ({"s": "a x|b 1.5 y"}, "s:2: the probability of b"),
        ({"s": "a x||" + "b" * 256 + " y"}, "s:3: a name may have up to 255 bytes"),
        ({"s": "a \\000"}, "s:1: a name cannot hold"),
        ({"global_ded": "AS sp|XX"}, "global.ded:2: unknown command XX"),
        ({"s_ded": "RS beep"}, "s.ded:1: expected `RS cmu`"),
        ({"global_ded": "SP x"}, "expected `SP X A ...`"),
        ({"global_ded": "SP x x x x|" * 99}, "more than 100 times as large"),
        ({"global_ded": "TC l|" * 99}, "up to 10,000 bytes"),
    ],
)
def test_bad_input(edit, files, message):
    assert message in edit("s", status=1, **({"s": "a x y"} | files))


def test_options_that_come_to_nothing(edit):
    assert "different names" in edit("-n new s", status=2, s="a x")
    for options, message in [("-g g", "no script g"), ("-e d", "no script in d"), ("-h 1 2", "-h"), ("-p s", "-p")]:
        assert message in edit(f"{options} s")[1]
