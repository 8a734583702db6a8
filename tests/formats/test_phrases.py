"""Lists of phrases as grammars, and the files that must not pass for one."""

import math
from pathlib import Path
from random import Random

import pytest
from text_cases import language

from hkutools.errors import HkuError
from hkutools.formats.grammar.reader import compile_grammar
from hkutools.formats.slf.networks import read_slf


def sentences(text):
    return {" ".join(words) for words in language(compile_grammar(text), 6)}


def test_exactly_the_phrases_are_accepted_and_equally_likely(run):
    for seed in range(10):
        random = Random(seed)
        phrases = [tuple(random.choices("abc", k=random.randint(1, 4))) for _ in range(25)]
        Path("list").write_text("".join(" ".join(words) + "\n" for words in phrases))
        run("net-build", "-l", "list", "net")
        expected = dict.fromkeys(phrases, -math.log(len(set(phrases))))
        assert language(read_slf("net"), 5) == pytest.approx(expected, abs=1e-4)


def test_lists_as_people_type_them():
    text = '# a = b\n\n  Call\tMum. \nyes,\u00a0please!\nsay "it\'s ten a.m."\n[unk]\n$5 or 24/7 ?\n'
    assert sentences(text) == {"Call Mum", "yes please", "say it's ten a.m.", "[unk]", "$5 or 24/7"}
    assert sentences('[\n "lights on", "off", "[unk]"]') == {"lights on", "off", "[unk]"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("call mum\ncall dad (mobile)\n", r"g:2: this is read as a list of phrases, which cannot hold \("),
        ("yes | no", "expected the main expression, in round brackets"),
        ('["a", 1]', "only strings"),
        ('["a", ', "not valid JSON"),
        ("a " * 500_001, "at most 500,000 words"),
        ('<?xml version="1.0"?>\n<grammar root="a">', "SRGS grammar in XML"),
        ("#ABNF 1.0;\n$a = b;", "SRGS grammar in ABNF"),
        ("FSG_BEGIN a\nNUM_STATES 2\n", "FSG"),
        ("S : NS_B CALL NS_E\n", "Julius"),
        ("0 1 yes yes\n0 1 no no 0.5\n1\n", "OpenFst"),
        ("hello computer /1e-40/\n", "keyword list"),
        ("made by me\n\\data\\\nngram 1=1\n", "ARPA"),
        ("VERSION=1.0\nN=2 L=1\n", "word network already"),
    ],
    ids=lambda value: value[:25],
)
def test_what_is_refused(text, message):
    with pytest.raises(HkuError, match=message):
        compile_grammar(text, "g")
