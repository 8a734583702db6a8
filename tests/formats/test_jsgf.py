"""JSGF grammars, against the sentences that a fixed-point enumeration of their rules gives."""

import graphlib
import math
from pathlib import Path
from random import Random

import pytest
from text_cases import language

from hkutools.errors import HkuError
from hkutools.formats.grammar.reader import compile_grammar, read_grammar
from hkutools.formats.slf.networks import read_slf

HEADER = "#JSGF V1.0;\ngrammar g;\n"
LONGEST = 4
RULES = 3


def sentences(network, longest=6):
    return {" ".join(words) for words in language(network, longest)}


def accepted(rules):
    return sentences(compile_grammar(HEADER + rules))


def random_tree(random, depth):
    kind = random.choice(["word"] * 3 + ["rule"] * 2 + ["seq", "seq", "alt", "alt", "weighted", "?", "*", "+"] * depth)
    if kind == "word":
        return random.choices([("word", "a"), ("word", "b"), ("word", "c"), ("null",), ("void",)], [5, 5, 5, 2, 1])[0]
    if kind == "rule":
        return kind, random.randrange(RULES)
    if kind == "weighted":
        return kind, *((weight, random_tree(random, depth - 1)) for weight in (random.choice([0, 1, 0.5]), 2, 7))
    return kind, *(random_tree(random, depth - 1) for _ in range(2 if kind in ("seq", "alt") else 1))


def written(tree):
    match tree:
        case "word", word:
            return word
        case "rule", number:
            return f"<r{number}> {{tag}}"
        case "seq", first, second:
            return f"({written(first)} {written(second)})"
        case "alt", first, second:
            return f"({written(first)} | {written(second)})"
        case "weighted", *parts:
            return "(" + " | ".join(f"/{weight}/ {written(part)}" for weight, part in parts) + ")"
        case "?", inner:
            return f"[{written(inner)}]"
        case sign, inner:
            return f"({written(inner)}){sign}"
    return f"<{tree[0].upper()}>"


def best_of(*scored):
    best = {}
    for table, extra in scored:
        for words, score in table.items():
            best[words] = max(best.get(words, -math.inf), score + extra)
    return best


def joined(first, second):
    pairs = [({a + b: x + y}, 0) for a, x in first.items() for b, y in second.items() if len(a + b) <= LONGEST]
    return best_of(*pairs)


def derived(tree, rules, half):
    """Each short sentence's best score, given those of the rules. `half` is the score of one branch in two."""
    match tree:
        case "word", word:
            return {(word,): 0}
        case "rule", number:
            return rules[number]
        case "seq", first, second:
            return joined(derived(first, rules, half), derived(second, rules, half))
        case "alt", *parts:
            return best_of(*((derived(part, rules, half), half) for part in parts))
        case "weighted", *parts:
            total = sum(weight for weight, _ in parts)
            return best_of(*((derived(part, rules, half), math.log(w / total)) for w, part in parts if w))
        case "?", inner:
            return best_of(({(): 0}, half), (derived(inner, rules, half), half))
        case "*", inner:
            return derived(("?", ("+", inner)), rules, half)
        case "+", inner:
            many = once = best_of((derived(inner, rules, half), half))
            for _ in range(LONGEST):
                many = best_of((once, 0), (joined(many, once), 0))
            return many
    return {(): 0} if tree == ("null",) else {}


@pytest.mark.parametrize("probabilities", [False, True])
def test_random_grammars_give_each_sentence_its_best_derivation(probabilities):
    half, compared = -math.log(2) * probabilities, 0
    for seed in range(300):
        random = Random(seed)
        trees = [random_tree(random, 2) for _ in range(RULES)]
        text = HEADER + "".join(f"{'public ' * (n < 2)}<r{n}> = {written(tree)};\n" for n, tree in enumerate(trees))
        rules, before = [{}] * RULES, None
        while rules != before:
            rules, before = [derived(tree, rules, half) for tree in trees], rules
        expected = best_of((rules[0], half), (rules[1], half))
        try:
            network = compile_grammar(text, probabilities=probabilities)
        except HkuError as error:
            assert "without bound" in str(error) or ("no words" in str(error) and not any(expected)), text
            continue
        compared += 1
        nulls = graphlib.TopologicalSorter()
        for source, target, _ in network.arcs:
            assert target != network.start and source != network.end
            if network.words[source] is None and network.words[target] is None:
                nulls.add(target, source)
        nulls.prepare()  # raises on a loop of null nodes
        assert language(network, LONGEST) == pytest.approx(expected), text
    assert compared > 150


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (
            'public <a> = "New  York" | "a\\"b\\\\" | "+" | and/or | it\'s;',
            {"New York", 'a"b\\', "+", "and/or", "it's"},
        ),
        ("/** doc */ public <a> = a // b\n /* c; */ d {x; \\} | y} {z};", {"a d"}),
        ("public <a> = /3.14e3/ a | /8f/ b | / .1 / c | /0/ d;", {"a", "b", "c"}),
        ("public <a> = a <NULL> b | c <VOID> | <g.1+2=3>; <1+2=3> = public import;", {"a b", "public import"}),
        ("public <a> = a; <unused> = b; public <c> = c;", {"a", "c"}),
        ("public <a> = x y z | x y z <a> {tag} <NULL>;", {"x y z", "x y z x y z"}),
        ("public <a> = x y | <a> and z;", {"x y", "x y and z", "x y and z and z"}),
        ("public <a> = <b> end; <b> = x | x y <c>; <c> = z z <b>;", {"x end", "x y z z x end"}),
    ],
)
def test_syntax(rules, expected):
    assert accepted(rules) == expected


def test_the_header_may_be_missing_or_follow_a_comment():
    for start in ("", "grammar g;", "// mine\n#JSGF V1.0;", "#jsgf v1.0 utf-8 en\n"):
        assert sentences(compile_grammar(f"{start}public <a> = yes | no;")) == {"yes", "no"}


def test_a_missing_weight_is_one(caplog):
    found = language(compile_grammar("public <a> = /3/ a |\n b;", "g"), 1)
    assert math.exp(found["b",]) == pytest.approx(1 / 4)
    assert "g:2: this alternative has no weight" in caplog.text


@pytest.mark.parametrize(
    ("declared", "saved", "word"),
    [
        ("ISO8859-1", "latin-1", "café"),
        ("ISO8859-1", "utf-8", "café"),
        ("ISO8859-5", "utf-16", "да"),
        ("SJIS", "shift_jis", "表ボ"),  # their second bytes are \ and {
        ("JIS", "iso2022_jp", "はい"),
    ],
)
def test_the_encoding_in_the_header(tmp_path, declared, saved, word):
    (tmp_path / "g").write_bytes(f"#JSGF V1.0 {declared} xx;\r\npublic <a> = {word};\r\n".encode(saved))
    assert sentences(read_grammar(tmp_path / "g")) == {word}


def test_imports(run):
    Path("com/acme").mkdir(parents=True)
    Path("org").mkdir()
    Path("org/shirts.gram").write_text("grammar org.shirts; public <colour> = <own>; <own> = white;")
    Path("com/acme/pants.jsgf").write_text("grammar com.acme.pants; public <colour> = khaki; public <size> = big;")

    def imported(rules, status=0):
        Path("com/acme/main.gram").write_text(f"#JSGF V1.0; grammar com.acme.main;\n{rules}")
        outcome = run("net-build", "com/acme/main.gram", "net", status=status)
        return outcome.err if status else sentences(read_slf("net"))

    both = "import <com.acme.pants.*>; import <org.shirts.colour>; <own> = red;"
    assert imported(f"{both} public <a> = <size> <pants.colour> <shirts.colour> <own>;") == {"big khaki white red"}
    assert imported(f"{both} public <a> = <colour>; <colour> = blue;") == {"blue"}
    assert imported("public <a> = <org.shirts.colour>;") == {"white"}
    assert "write <com.acme.pants.colour> or <org.shirts.colour>" in imported(f"{both} public <a> = <colour>;", 1)
    assert "<own> is private to org/shirts.gram" in imported("import <org.shirts.own>; public <a> = a;", 1)
    assert "main.gram:2: cannot import the JSGF grammar hats" in imported("import <hats.*>; public <a> = a;", 1)
    assert "words with dots between them" in imported("import <../../org/shirts.*>; public <a> = a;", 1)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <a> = x <a> y | z;", "g:3: the recursion through <a> can nest without bound"),
        ("public <a> = x <a>* | z;", "without bound"),
        ("public <a> = x <a>;", "accepts no words"),
        ("<a> = x;", "no public rule"),
        ("public <a> = <digt>; <digit> = x;", "neither defined nor imported.*did you mean digit"),
        ("public <a> = x\n<b> = y;", "g:4: a ; is missing"),
        ("public <a> = x; <a> = y;", "already defined on line 3"),
        ("<NULL> = x;", "reserved"),
        ("public <a> = x | | y;", "expected a word"),
        ("public <a> = (x];", r"expected \) to close"),
        ("public <a> = /-1/ x | /2/ y;", "expected a weight"),
        ("public <a> = /0/ x | /0/ y;", "the weight 0"),
        ('public <a> = "x;', 'no closing "'),
        ("public <a> = x {y;", "no closing }"),
        ("public <a> = x; /* y", r"no closing \*/"),
        ("import <b.*>; public <a> = x;", "is not a file"),
        ("public <a> = " + "(" * 5000, "nest more than"),
        ("public <a> = (" + "[x] " * 2000 + ")*;", "too many optional items"),
        ("public " + "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(60)) + "<r60> = x;", "expand to more"),
    ],
    ids=lambda value: value[:25],
)
def test_broken_grammars(rules, message):
    with pytest.raises(HkuError, match=message):
        compile_grammar(HEADER + rules, "g")


def test_a_network_grows_only_as_its_grammar():
    words = " | ".join(f"w{n}" for n in range(1000))
    assert len(compile_grammar(f"public <a> = ([{words}] [{words}])*;").arcs) < 4100
    chain = "public " + "".join(f"<r{n}> = w <r{n + 1}> | <r0>;" for n in range(3000)) + "<r3000> = x;"
    assert len(compile_grammar(chain).arcs) < 10_000
