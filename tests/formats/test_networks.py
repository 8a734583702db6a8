import graphlib
import itertools
import math
import re
import struct
from random import Random

import pytest
from text_cases import language, random_expression

from hkutools.errors import HkuError
from hkutools.formats.grammar.hparse import build_network
from hkutools.formats.grammar.syntax import parse_grammar
from hkutools.formats.labels.store import read_mlf
from hkutools.formats.slf.networks import WordNetwork, read_slf, write_slf
from hkutools.formats.slf.reader import read_lattice
from hkutools.formats.slf.writer import write_lattice


def network(text, probabilities=False):
    return build_network(parse_grammar(text, "g"), probabilities)


def sentences(text):
    return {" ".join(words) for words in language(network(text), 4)}


@pytest.fixture
def slf(tmp_path):
    def read(text):
        (tmp_path / "net").write_text(text.replace(";", "\n"))
        return read_slf(tmp_path / "net")

    return read


@pytest.mark.parametrize("probabilities", [False, True])
def test_grammars_accept_what_regular_expressions_do(probabilities):
    strings = [words for length in range(4) for words in itertools.product("abc", repeat=length)]
    for seed in range(150):
        text, pattern = random_expression(Random(seed), 3)
        net = network(f"( {text} )", probabilities)
        assert set(language(net, 3)) == {words for words in strings if re.fullmatch(pattern, "".join(words))}, text
        assert all(target != net.start and source != net.end for source, target, _ in net.arcs)
        nulls = graphlib.TopologicalSorter()
        for source, target, _ in net.arcs:
            if net.words[source] is None and net.words[target] is None:
                nulls.add(target, source)
        nulls.prepare()  # raises on a loop of null nodes


def test_followers_are_equally_likely():
    found = language(network("( [a] (b | c) [d] )", True), 3)
    assert math.exp(found["b",]) == pytest.approx(1 / 3 / 2)
    assert math.exp(found["a", "c", "d"]) == pytest.approx(1 / 3 / 2 / 2)
    assert sum(map(math.exp, found.values())) == pytest.approx(1)


def test_grammar_syntax():
    assert sentences("$v = x; /* a\n comment */ $w = $v a\\|b; $v = 'em%out | 3:%%; ($w)") == {"'em a|b", "3: a|b"}
    assert sentences("(a (!NULL | b))") == {"a", "a b"}
    assert sentences("(<< TLOOP_BEGIN+a | a+b | b+a | b-TLOOP_END >>)") == {"a+b b+a", "a+b b+a a+b b+a"}


def test_a_network_grows_only_as_its_grammar():
    loop = network("( < " + " | ".join(f"w{n} [p{n}]" for n in range(500)) + " > )")
    chain = network("( " + " ".join(f"[w{n}]" for n in range(1000)) + " )")
    assert len(loop.arcs) < 3000 and len(chain.arcs) < 6000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$digit = a;\n($digt)", r"g:2: \$digt is not defined.*did you mean digit"),
        ("$a = x\n$b = y; ($b)", "g:2: a ; is missing"),
        ("( a\n[ b )", r"g:2: expected \] to close the \[ of line 2, found \)"),
        ("( a | )", "expected a word"),
        ("a b", "expected the main expression"),
        ("(a) b", "nothing after"),
        ("(a) /* b", "no closing"),
        ("(a) \\", "ends with a backslash"),
        ("$a = x; $a = $a y; ($a)", "contains itself"),
        ("$a = x; $a = << a >>; ($a)", "contains itself"),
        ("(<< a b >>)", "only words"),
        ("(<< TLOOP_BEGIN+z | a >>)", "accepts nothing"),
        ("(" * 5000, "nest more than"),
        ("$v0 = a;" + "".join(f"$v{n + 1} = $v{n};" for n in range(2000)) + "($v2000)", "nest more than"),
        ("$v0 = a;" + "".join(f"$v{n + 1} = $v{n} $v{n};" for n in range(60)) + "($v60)", "expands to more"),
    ],
    ids=lambda value: value[:25],
)
def test_broken_grammars(text, message):
    with pytest.raises(HkuError, match=message):
        network(text)


def test_hvite_decodes_with_our_network(run, htk, tmp_path):
    model = '~h "{}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 1 {} <VARIANCE> 1 1'
    model += " <TRANSP> 3 0 1 0 0 .5 .5 0 0 0 <ENDHMM>\n"
    (tmp_path / "models").write_text("~o <VECSIZE> 1 <USER>\n" + model.format("low", 0) + model.format("high", 9))
    (tmp_path / "list").write_text("low\nhigh\n")
    (tmp_path / "dict").write_text("\\'em low\na high\n")
    (tmp_path / "u.fea").write_bytes(struct.pack(">iihh3f", 3, 100000, 4, 9, 0, 9, 0))
    (tmp_path / "g").write_text("( { [ 'em ] [ a ] } )")
    run("net-build", "g", "net")
    htk("HVite", "-H", "models", "-w", "net", "-i", "out", "dict", "list", "u.fea")
    assert read_mlf("out")[0][1].names == ["'em", "a", "'em"]


def test_slf_round_trip(tmp_path):
    net = WordNetwork(["'em", None, 'a "b', "é"], [(0, 1, -0.5), (1, 2, 0.0), (2, 1, -1.25), (2, 3, 0.0)], 0, 3)
    write_slf(tmp_path / "net", net)
    assert read_slf(tmp_path / "net") == WordNetwork(net.words, net.arcs, 0, 3, str(tmp_path / "net"), [3, 4, 5, 6])


def test_words_on_arcs_with_long_names_and_a_base(slf):
    net = slf(
        "# note;base=10;NODES=3 LINKS=3;J=0 START=0 END=1 WORD=a language=-1;J=1 S=0 E=1 W=b;J=2 S=1 E=2 W=c l=-2"
    )
    expected = {("a", "c"): math.log(0.001), ("b", "c"): math.log(0.01)}
    assert language(net, 3) == pytest.approx(expected)
    linear = slf("base=0;N=2 L=2;J=0 S=0 E=1 W=a l=0.25;J=1 S=0 E=1 W=b l=0")
    assert language(linear, 1) == pytest.approx({("a",): math.log(0.25)})


def test_a_word_on_an_arc_and_on_its_node_is_said_once(slf):
    assert language(slf("N=2 L=1;I=0;I=1 W=a;J=0 S=0 E=1 W=a lm=-2 label=x"), 3) == {("a",): -2}


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("N=2 L=1;J=0 S=0 E=1 W=a l=-1,5", "net:2: l=-1,5 is read as -1"),
        ("N=2 L=1;J=0 S=0 E=1 W=a l=-1;.;N=1 L=0", "net:3: the main lattice ends here"),
    ],
)
def test_doubtful_networks(slf, caplog, text, warning):
    assert language(slf(text), 1) == {("a",): -1}
    assert warning in caplog.text


def test_a_word_may_touch_a_variable():
    assert sentences("$a = x; $b = y; ( w$a $a$b )") == {"w x x y"}


def test_a_binary_network_is_the_same(run, tmp_path):
    (tmp_path / "g").write_text("( a [ b ] < c > )")
    run("net-build", "-l", "g", "text")
    run("net-build", "-l", "-b", "g", "binary")
    assert b"J~" in (tmp_path / "binary").read_bytes()
    assert language(read_slf("binary"), 4) == pytest.approx(language(read_slf("text"), 4), abs=1e-5)


def test_sub_lattices(slf):
    part = "SUBLAT=d;N=2 L=2;I=0 W=x;I=1;J=0 S=0 E=1 W=a;J=1 S=0 E=1 W=b;.;"
    net = slf(part + "N=2 L=1;I=0 L=d;I=1 L=d;J=0 S=0 E=1")
    assert set(language(net, 5)) == {("x", one, "x", two) for one in "ab" for two in "ab"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("N=2 L=1;J=0 S=0 E=2", "net:2: E=2 must be"),
        ("N=2 L=2;J=0 S=0 E=1", "found 1 arcs"),
        ("N=999999 L=0", "cannot be joined"),
        ("N=2 L=99999999999", "must be a whole number"),
        ("N=3 L=2;J=0 S=0 E=2;J=1 S=1 E=2", "one start node.*I=0, I=1"),
        ("N=2 L=1;I=0;I=0;J=0 S=0 E=1", "net:3: .*already defined"),
        ("N=2 L=1;J=0 S=0 E=1 l=nan", "not a number"),
        ("N=2 L=1;I=0 L=d;J=0 S=0 E=1", "no SUBLAT=d"),
        ("( a | b )", "needs net-build"),
        ("", "no main lattice"),
        (
            "S=s0;N=1 L=0;I=0 W=a;.;"
            + "".join(f"S=s{n + 1};N=2 L=1;I=0 L=s{n};I=1 L=s{n};J=0 S=0 E=1;.;" for n in range(50)),
            "expand to more",
        ),
    ],
    ids=lambda value: value[:25],
)
def test_broken_networks(slf, text, message):
    with pytest.raises(HkuError, match=message):
        slf(text)


TIMED = "tscale={}\nN=2 L=1\nI=0 t=0\nI=1 t=16000 W=a\nJ=0 S=0 E=1\n"


@pytest.mark.parametrize("unit", [0.01, 1 / 16000, 1e-7])
def test_a_lattices_times_survive_in_any_unit(tmp_path, unit):
    (tmp_path / "old").write_text(TIMED.format(unit))
    write_lattice(tmp_path / "new", read_lattice(tmp_path / "old"))
    assert read_lattice(tmp_path / "new").times.tolist() == pytest.approx([0, 16000 * unit])


def test_a_lattice_needs_a_unit_of_time_and_a_network_does_not(tmp_path):
    (tmp_path / "slf").write_text(TIMED.format(0))
    assert read_slf(tmp_path / "slf").words == [None, "a"]
    with pytest.raises(HkuError, match="tscale=0"):
        read_lattice(tmp_path / "slf")
