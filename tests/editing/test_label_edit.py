import pytest
from text_cases import mlf_text

TIMED = "100 200 a -1 W1|200 300 b -2|90000 100000 c_d_e -9 W2"


@pytest.fixture
def edit(run, tmp_path):
    def call(script, labels, *options, status=0):
        (tmp_path / "e").write_text(script.replace("|", "\n"))
        (tmp_path / "m").write_text(mlf_text([("*/u.lab", labels.split("|"))]))
        outcome = run("label-edit", *options, "-i", "out", "e", "m", status=status)
        if status:
            assert not (tmp_path / "out").exists()
            return outcome.err
        return "|".join((tmp_path / "out").read_text().replace(".000000", "").splitlines()[2:-1])

    return call


@pytest.mark.parametrize(
    ("script", "before", "after"),
    [
        ("IS sil sil", "10 20 a", "10 10 sil|10 20 a|20 20 sil"),
        ("# note|de a b", "a|c|b", "c"),
        ("R x a b", "a|c|b", "x|c|x"),
        ("ME x a a", "0 1 a|1 2 a|2 3 a", "0 2 x|2 3 a"),
        ("SO", "30 40 c|10 50 b|10 20 a", "10 20 a|10 50 b|30 40 c"),
        ("WB sp|WB sil|TC", "sil|a|b|c|sp|d|sil", "sil|a+b|a-b+c|b-c|sp|d|sil"),
        ("WB sp|NB sp|TC l r", "a|b|sp|c", "l-a+b|a-b+c|sp|b-c+r"),
        ("LC", "a|b|c", "a|a-b|c"),
        ("RC r", "a|b", "a+b|b+r"),
        ("SB s|DC V s a|CH x V a *|CH y * b V", "a|a|b|b", "x|x|b|y"),
        ("IT|DE a|IT|DE b", "x-a+y|x-b", "x-b"),
        ("EX|DE a b", TIMED, "90000 93333 c -9 W2|93333 96667 d 0|96667 100000 e 0"),
        ("FG gap|DL 2", TIMED, "100 200 a -1|200 300 b -2|300 90000 gap 0|90000 100000 c_d_e -9"),
        ("DL", TIMED, "100 300 W1|90000 100000 W2"),
        ("ML 2|RE X W2 a|ML 1|SP", "a W1|b|c W2", "a|b|c|///|W1|X"),
        ("IS s e", "a|///|b", "s|a|e|///|s|b|e"),
    ],
)
def test_commands(edit, script, before, after):
    assert edit(script, before) == after


def test_dictionary_and_label_list(edit, tmp_path):
    (tmp_path / "dict").write_text("'em ax m sp\n'em m\nfur f 3: sp\n")
    assert edit("EX|IS sil sil|DE sp", "0 10 fur|10 20 'em", "-b", "-d", "dict", "-n", "list") == "sil|f|3:|ax|m|sil"
    assert (tmp_path / "list").read_text().split() == ["sil", "f", "3:", "ax", "m"]


def test_all_missing_words_are_named_at_once(edit, tmp_path):
    (tmp_path / "dict").write_text("one w ah n\n")
    error = edit("EX", "one|ONE|two|two", "-d", "dict", status=1)
    assert "dict: add these words to the dictionary: ONE at m:4 (did you mean one?); two at m:5\n" in error


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("EX|XX", "e:2: unknown command XX"),
        ("IS sil", "e:1: expected `IS A B`"),
        ("EX a", "e:1: unknown command a"),
        ("DE\u00a0a", "no-break"),
        ("ML 0", "level from 1"),
        ("CH x V a *", "needs a DC"),
        ("DL|DL", "e:2: DL cannot delete the only level"),
        ("ML 2|IS a b", "only on level 1"),
        ("TC l|" * 40, "longer than"),
    ],
)
def test_bad_scripts(edit, script, message):
    assert message in edit(script, "a A|b|c", status=1)


@pytest.mark.parametrize("name", ["../u.lab", "*/../u.lab", "{}/u.lab"])
def test_names_in_an_mlf_stay_in_the_output_folder(run, tmp_path, monkeypatch, name):
    work = tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    (work / "e").write_text("")
    (work / "m").write_text(mlf_text([(name.format(tmp_path), ["a"])]))
    assert "outside the working folder" in run("label-edit", "e", "m", status=1).err
    run("label-edit", "-l", "out", "e", "m")
    assert list(tmp_path.rglob("*.lab")) == [work / "out" / "u.lab"]


def test_separate_files_from_a_script(run, tmp_path):
    for name, text in {"e": "RE b a\nFI * b *", "u.txt": "a\n", "list": "u.txt\n"}.items():
        (tmp_path / name).write_text(text)
    assert run("label-edit", "-S", "list", "e").out == "Find Totals:\n    1  *-b+*\n"
    assert (tmp_path / "u.lab").read_text() == "b\n"


def test_words_are_found_in_either_unicode_form(edit, tmp_path):
    (tmp_path / "dict").write_text("caf\u00e9 k a f e\nthe\u0301 t e\n", "utf-8")
    assert edit("EX", "cafe\u0301|th\u00e9", "-d", "dict") == "k|a|f|e|t|e"


def test_timit_labels_make_the_round_trip(run, tmp_path):
    for name, text in {"e": "", "u.phn": "0 2400 h#\r\n\r\n2400 3001 sh ; a comment\r\n"}.items():
        (tmp_path / name).write_text(text)
    run("label-edit", "-G", "timit", "e", "u.phn")
    run("label-edit", "-P", "TIMIT", "-X", "new", "e", "u.lab")
    assert (tmp_path / "u.new").read_text() == "0 2400 h#\n2400 3001 sh\n"


@pytest.mark.parametrize(
    ("options", "labels", "status", "message"),
    [
        ("-G SCRIBE", "a", 2, "SCRIBE is not supported"),
        ("-G TIMIT", "a", 1, "u.phn:1: expected a first sample"),
        ("-G TIMIT", "0 x a", 1, "u.phn:1: expected a time"),
        ("-G TIMIT", "0 9 a b", 0, "what follows a is left out"),
        ("-G ESPS", "0.1 121 a", 1, "a line with #"),
        ("-G ESPS", "nfields 2\n#", 1, "u.phn:1: only ESPS labels with one field"),
        ("-G ESPS", "#\n2 121 a\n1 121 b", 0, "u.phn:3: this label ends before"),
        ("-P ESPS", "a", 1, "needs end times"),
        ("-P ESPS", "0 1 a\n///\n0 1 b", 1, "cannot hold alternatives"),
        ("-P ESPS -i out", "0 1 a", 2, "an MLF cannot hold ESPS"),
    ],
)
def test_doubtful_labels_in_other_formats(run, tmp_path, options, labels, status, message):
    (tmp_path / "e").write_text("")
    (tmp_path / "u.phn").write_text(labels)
    assert message in run("label-edit", *options.split(), "e", "u.phn", status=status).err
