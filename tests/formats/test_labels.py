import fnmatch
import itertools
import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hkutools.errors import HkuError
from hkutools.formats.labels.mlf import PatternIndex
from hkutools.formats.labels.store import Label, LabelStore, output_name, read_mlf, write_transcripts
from hkutools.formats.labels.transcript import format_transcript, parse_transcript, plain_names
from hkutools.formats.lexicon.dictionary import Pronunciation, read_dictionary


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return name

    return write


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("one", Label("one")),
        ("100 one", Label("one", 100)),
        ("  0\t100  one -2.5 ", Label("one", 0, 100, -2.5)),
        ("0 100 w -2.500000 ONE -1 X", Label("w", 0, 100, -2.5, (("ONE", -1.0), ("X", None)))),
        ("1e3 2e3 one", Label("one", 1000, 2000)),
        ("-1 -1 one", Label("one")),
        ("'em", Label("'em")),
        ("3:", Label("3:")),
        ("7", Label("7")),
        ("0 100 7", Label("7", 0, 100)),
        ("7 -2.5", Label("7", score=-2.5)),
        ('"7" "8"', Label("7", aux=(("8", None),))),
        (r"caf\303\251 'a b'", Label("café", aux=(("a b", None),))),
        ("a\u3000b", Label("a\u3000b")),
    ],
)
def test_label_lines(text, label):
    assert parse_transcript(text, "f").labels == [label._replace(line=1)]


names = st.text("ab1.-+/'\"\\ \té#", min_size=1, max_size=4) | st.sampled_from([".", "///", "1e5"])
scores = st.none() | st.integers(-4000, 4000).map(lambda n: n / 8)
labels = st.builds(
    lambda name, times, score, aux: Label(name, *times, score, tuple(aux)),
    names,
    st.just((None, None)) | st.tuples(st.integers(0, 10**12), st.none() | st.integers(0, 10**12)),
    scores,
    st.lists(st.tuples(names, scores), max_size=2),
)


@given(st.lists(st.lists(st.lists(labels, max_size=3), min_size=1, max_size=2), max_size=3))
def test_mlf_round_trip(tmp_path_factory, transcripts):
    path = tmp_path_factory.getbasetemp() / "round.mlf"
    entries = [(f'*/a "b {number}.lab', lists) for number, lists in enumerate(transcripts)]
    write_transcripts(iter(entries), path)
    read = [(name, [[x._replace(line=0) for x in xs] for xs in found.alternatives]) for name, found in read_mlf(path)]
    assert read == entries


def test_layout_leaves_out_what_is_none():
    lists = [[Label("w", 0, 100, -1.5, (("ONE", None),))], [Label("1")]]
    assert format_transcript(lists) == "0 100 w -1.500000 ONE\n///\n1\n"


def test_times_in_seconds_get_a_warning(caplog):
    parse_transcript("0.5 1.25 one\n1.25 2.5 two", "seconds.lab")
    assert caplog.text.count("seconds.lab: times are rounded") == 1


def test_line_numbers_survive_blank_lines_and_joined_files(save):
    text = '#!MLF!#\n\n"*/a.lab"\n\nx\n . \n"*/b.lab"\n.\n"*/c.lab"\ny\n.\n\n#!MLF!#\n"*/d.lab"\nz\n.'
    found = [(t.line, [x.line for x in t.labels]) for _, t in read_mlf(save("m", text))]
    assert found == [(3, [5]), (7, []), (9, [10]), (14, [15])]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_windows_text(save, encoding):
    save("m", '#!MLF!#\r\n"data\\train\\a.lab"\r\ncafé\r\n.\r\n'.encode(encoding))
    assert LabelStore(["m"]).find("data/train/a.wav").names == ["café"]


@pytest.mark.parametrize("word", ["café".encode("latin-1"), "你好".encode("gbk")])
def test_other_encodings_leave_as_they_came(save, tmp_path, word):
    data = b'#!MLF!#\n"*/a.lab"\n' + word + b"\n.\n"
    write_transcripts([(name, found.alternatives) for name, found in read_mlf(save("m", data))], "out")
    assert (tmp_path / "out").read_bytes() == data


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('"*/a.lab"\nx\n.\n', "m:1: not a master label file"),
        ('#!MLF!#\n"*/a.lab"\nx\n"*/b.lab"\ny\n.\n', "m:4: .* has no end"),
        ('#!MLF!#\n"*/a.lab"\nx\n.\n"*/b.lab"\ny', "m:5: .* cut short"),
        ("#!MLF!#\ny\n.\n", "m:2: expected a pattern"),
        ('#!MLF!#\n"*/a.lab"\n0 1e99 x\n.\n', "m:3: the time"),
        ('#!MLF!#\n"*/a.lab"\nx 1e999\n.\n', "m:3: the score"),
        ('#!MLF!#\n"*" -> "labels"\n', "m:2: -> names a folder"),
    ],
)
def test_broken_mlfs(save, text, message):
    with pytest.raises(HkuError, match=message):
        read_mlf(save("m", text))


def test_a_label_file_that_is_not_one(save, caplog):
    with pytest.raises(HkuError, match="m:1: this looks like a master label file"):
        LabelStore([]).read(save("m", '"*/a.lab"\nx\n.\n'))
    assert LabelStore([]).find(save("a.lab", "")).names == []
    assert "a.lab is empty" in caplog.text


def test_first_match_wins_whatever_its_kind(save):
    save("m", '#!MLF!#\n"*/one.?.lab"\nwild\n.\n"*/one.1.lab"\ntail\n.\n"d/two.lab"\nwhole\n.\n"*/two.lab"\ntail\n.\n')
    store = LabelStore(["m", save("n", '#!MLF!#\n"*"\nany\n.\n')])
    files = ["d/one.1.wav", "one.1.wav", "d/two.wav", "e/two.wav", "three.wav"]
    assert [store.find(file).names[0] for file in files] == ["wild", "tail", "whole", "tail", "any"]


@given(st.lists(st.text("ab/*?[", min_size=1, max_size=5), max_size=30), st.text("ab/[", max_size=4))
def test_index_equals_trying_every_pattern(patterns, name):
    name = f"a/{name}b"
    expected = [at for at, p in enumerate(patterns) if fnmatch.fnmatchcase(name, p.replace("[", "[[]"))]
    assert PatternIndex(patterns).matches(name) == expected


def test_redirection_and_the_disk(save):
    for path in ("flat/a.lab", "tree/s1/b.lab", "data/c.lab", "other/c.txt"):
        save(path, path)
    store = LabelStore([save("m", '#!MLF!#\n"*" -> "flat"\n"*/s1/*" => tree\n')])
    found = [store.find(file).names[0] for file in ("data/a.wav", "data/s1/b.wav", "data/c.wav")]
    assert found == ["flat/a.lab", "tree/s1/b.lab", "data/c.lab"]
    assert LabelStore([], "other", "txt").find("data/c.wav").names == ["other/c.txt"]
    with pytest.raises(HkuError, match=r"flat/z\.lab or data/z\.lab"):
        store.find("data/z.wav")


def test_a_missing_transcript_names_the_nearest_pattern(save):
    store = LabelStore([save("m", '#!MLF!#\n"old/A.lab"\nx\n.\n')])
    with pytest.raises(HkuError, match=r'for new/a\.lab: .* of m .*"old/A\.lab" on line 2: write "\*/a\.lab"'):
        store.find("new/a.wav")


@pytest.mark.parametrize(
    ("name", "directory", "expected"),
    [
        ("d/a.b.fea", None, "d/a.b.rec"),
        ("d.1/a", None, "d.1/a.rec"),
        ("d/a.fea", "*", "*/a.rec"),
        ("../../a.fea", "out/", "out/a.rec"),
        ("a.fea", "/", "/a.rec"),
    ],
)
def test_output_names(name, directory, expected):
    assert output_name(name, directory, "rec") == expected


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('"*/a.lab"\nx\n', "m:2: the entry .* cut short"),
        ('# by make.py\n"*/a.lab"\nx\n.\ny\n.\n', "m:2: expected a pattern .* on 1 more lines"),
        ('"*/a.lab" first\nx\n.\n', "m:2: expected a pattern"),
        ('"*/a.lab"\n-7 -3 x\n.\n', "negative time"),
        ('"*/b*" -> "b"\n"*/a.lab"\nx\n.\n', "m:2: -> names a folder"),
    ],
)
def test_doubtful_mlfs_that_htk_reads_get_a_warning(save, caplog, text, warning):
    # Some warnings come once for each path, so this one must be new.
    path = os.path.abspath(save("m", "#!MLF!#\n" + text))
    assert [(name, found.names) for name, found in read_mlf(path)] == [("*/a.lab", ["x"])]
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("label", "line"),
    [
        (Label("1", 0, 10, -2.5), "0 10 1 -2.500000"),
        (Label("1", 0, 10), "0 10 1"),
        (Label("1", score=-2.5), "1 -2.500000"),
        (Label("1", score=0.0), '"1" 0.000000'),
        (Label("w", 0, 10, -2.5, (("1", None),)), "0 10 w -2.500000 1"),
        (Label("w", 0, 10, None, (("1", None),)), '0 10 w "1"'),
    ],
)
def test_a_number_is_bare_where_it_can_only_be_a_name(label, line):
    assert format_transcript([[label]]) == line + "\n"


def test_every_layout_of_numeric_names_reads_back():
    names, scores = ["a", "7", "-1", "-3", "2.5"], [None, 0.0, -1.0, 2.0]
    spans, above = [(None, None), (5, None), (0, 10)], [(), *(((name, None),) for name in names)]
    for name, span, score, aux in itertools.product(names, spans, scores, above):
        label = Label(name, *span, score, aux, 1)
        assert parse_transcript(format_transcript([[label]]), "f").labels == [label]


@given(st.lists(st.sampled_from(["a", "it's", "'a'", "7", "0 1 ", "-", " -1.5", "\n", "\n", " ", "\u00a0", "///"])))
@settings(max_examples=300)
def test_the_short_cut_to_names_agrees_with_the_parser(pieces):
    text = "".join(pieces)
    if (names := plain_names(text)) is not None:
        assert parse_transcript(text, "f").names == names


def test_a_file_name_finds_its_transcript_in_either_unicode_form(save):
    store = LabelStore([save("m", '#!MLF!#\n"*/caf\u00e9.lab"\nx\n.\n')])
    assert store.names("wav/cafe\u0301.wav") == ["x"]


def test_dictionary(save):
    words = read_dictionary(save("d", "the dh ax\n\nsil [] sil\n'em [them] 0.25 3: m\nthe 1 dh iy\n1 1\nnone\n")).words
    assert words == {
        "the": [Pronunciation("the", "the", 1, ("dh", "ax"), 1), Pronunciation("the", "the", 1, ("dh", "iy"), 5)],
        "sil": [Pronunciation("sil", "", 1, ("sil",), 3)],
        "'em": [Pronunciation("'em", "them", 0.25, ("3:", "m"), 4)],
        "1": [Pronunciation("1", "1", 1, ("1",), 6)],
        "none": [Pronunciation("none", "none", 1, (), 7)],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [("a 1.5 x", "d:1: the prob"), ("", "empty")],
)
def test_broken_dictionaries(save, text, message):
    with pytest.raises(HkuError, match=message):
        read_dictionary(save("d", text))


def test_transcripts_in_memory_go_by_their_exact_names():
    store = LabelStore.of({"take.1": ["one", "2"], "take.2": "three four", "timed": [Label("a", 0, 10)]})
    assert [store.names(name) for name in ("take.1", "take.2")] == [["one", "2"], ["three", "four"]]
    assert store.find("timed").labels[0][:3] == ("a", 0, 10)
    with pytest.raises(HkuError, match=r"no transcript was given for timid \(did you mean timed"):
        store.find("timid")


def test_a_pattern_that_htk_would_not_see_comes_last(save, caplog):
    store = LabelStore([save("m", "#!MLF!#\nu.lab\nbare\n.\n'v.lab'\nbare\n.\nw.lab\nbare\n.\n\"v.*\"\nquoted\n.\n")])
    assert store.names("w.mfc") == ["bare"] and not caplog.text
    save("u.lab", "file\n")
    assert store.names("u.mfc") == ["file"] and store.names("v.mfc") == ["quoted"]
    assert "m:2: this pattern lacks its double quotes" in caplog.text
