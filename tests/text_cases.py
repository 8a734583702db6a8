"""Random transcripts, edit scripts and grammars, for comparison with HTK and with brute force."""

import re

from hkutools.formats.grammar.hparse import build_network
from hkutools.formats.grammar.syntax import parse_grammar
from hkutools.formats.text import read_text

PHONES = ["a", "b", "c", "sp", "sil", "a_b", "x-a+b"]
WORDS = ["a", "b", "B", "cc", "three", "longword", "sil", "x-a+b"]
DICTIONARY_PHONES = ["a", "a", "b", "b1", "B", "sp"]


def mlf_text(entries):
    return "#!MLF!#\n" + "".join(f'"{name}"\n' + "".join(f"{row}\n" for row in rows) + ".\n" for name, rows in entries)


def random_labels(random, levels):
    timed, scored, now = random.random() < 0.6, random.random() < 0.4, 0
    rows = []
    for at in range(random.randint(1, 8)):
        start = now + random.choice([0, 0, 50000, 70000])
        now = start + random.randint(1, 9) * 10001
        fields = [start, now] if timed else []
        for level in range(levels if at == 0 else random.randint(1, levels)):
            fields.append(random.choice(PHONES) if level == 0 else random.choice(["A", "B", "a"]))
            fields += [-random.randint(0, 40) / 4] if scored else []
        rows.append(" ".join(map(str, fields)))
    return rows


def random_edit_case(random):
    """(script, MLF text, options)"""
    forms = ["DE p", "DE p p", "RE p p p", "ME p p p", "ME p p", "IS p p", "EX", "SO", "FG p", "WB p", "NB p"]
    forms += ["TC", "TC p", "TC p p", "LC", "LC p", "RC", "RC p", "CH p V p *", "CH p * p V", "CH p V p V", "FI V p *"]
    lines = ["SB p", "DC V p p p", *random.choices(forms, k=random.randint(1, 4))]
    if random.random() < 0.3:
        lines.insert(random.randint(0, len(lines)), "IT")
    levels = random.choice([1, 1, 2, 3])
    if levels > 1:
        higher = ["ML 2\nRE A B", "ML 2\nDE B", "ML 2\nTC p", "ML 2\nME p A B", "SP", "DL", "DL 2"]
        lines = [*lines[:2], random.choice(["RE p p", "EX", "LC p", "FG p"]), random.choice(higher)]
    script = re.sub(r"\bp\b", lambda _: random.choice(PHONES), "\n".join(lines)) + "\n"
    entries = []
    for number in range(6):
        rows = random_labels(random, levels)
        # HLEd carries the state of IT over from one alternative to the next.
        if levels == 1 and "IT" not in lines and random.random() < 0.2:
            rows += ["///", *random_labels(random, 1)]
        entries.append((random.choice(["*/", "*/", "dir/", ""]) + f"u{number}.lab", rows))
    options = [x for option in (["-b"], ["-m"], ["-l", "*"], ["-X", "new"]) if random.random() < 0.2 for x in option]
    return script, mlf_text(entries), options


def random_score_case(random):
    """(reference MLF, recognised MLF, label list, options)"""
    words = random.sample(WORDS, random.randint(2, len(WORDS)))

    def string():
        return [words[0], *random.choices(words, k=random.randint(0, 7))][:: random.choice([1, -1])]

    references, recognised = [], []
    for number in range(random.randint(1, 12)):
        name, rows = f"s{random.randint(0, 2)}_{'long' * random.choice([0, 3])}_{number}", string()
        references.append((f"*/{name}.lab", rows))
        best = rows if random.random() < 0.2 else string()
        recognised.append((random.choice(["*/", "out/"]) + f"{name}.rec", [*best, "///", *string(), "///", *string()]))
    choices = [[letter] for letter in ("-f", "-t", "-p", "-n", "-s", "-h", "-c")]
    choices += [["-d", random.randint(2, 4)], ["-m", random.randint(1, 9)], ["-a", "PHRASE", "-b", "PHONE"]]
    choices += [["-k", random.choice(["*%%_*", "s%_*", "*_%*", "*s%%%%%%%%%*"])]]
    choices += [["-e", *random.sample([*words[1:], "a", "b"], 2)] for _ in range(3)]
    if words[0] != "sil":
        choices += [["-e", "???", "sil"]]
    options = [x for option in choices if random.random() < 0.35 for x in option]
    listed = dict.fromkeys([*words, "a", "b"])
    labels = "".join(f"{word}\n" for word in {**listed, **dict.fromkeys(word.upper() for word in listed)})
    return mlf_text(references), mlf_text(recognised), labels, options


def random_dictionary_script(random, is_global):
    forms = ["AS p", "AS p p", "AS p p p", "CR p c p c", "CR p c p c", "DC V p p p", "DD w p", "DP p", "DS s", "FW w w"]
    forms += [
        "LC",
        "LC p",
        "RC",
        "RC p",
        "TC",
        "TC p",
        "TC p p",
        "LP",
        "UP",
        "RS cmu",
        "MP p p p",
        "MP p p",
        "MP p p #",
    ]
    forms += ["RP p p p", "SP p p p", "SP p p", "# a comment"]
    # In a source's script, HDMan repeats the word before one that is deleted, and cannot merge one that is renamed.
    forms = [*forms, "DW w w", "RW w w w", "LW", "UW"] if is_global else [form for form in forms if form[:2] != "DD"]
    lines = random.choices(forms, k=random.randint(0, 4))
    phones = [*DICTIONARY_PHONES, "sil"]
    choices = {
        "p": phones,
        "c": [*phones, "*", "*", "*", "V", "V", "#"],
        "w": ["a", "b", "A", "it's"],
        "s": ["s0", "s1"],
    }
    return re.sub(r"\b[pcws]\b(?! comment)", lambda kind: random.choice(choices[kind[0]]), "\n".join(lines)) + "\n"


def random_dictionary_case(random):
    """(files, arguments)"""
    words = sorted(["'em", "A", "a", "a\\b", "b", "caf\u00e9", "it's", "rather_long_for_its_column", "z"])
    files = {"global.ded": random_dictionary_script(random, is_global=True), "known": "a\nzz\nb1\n"}
    sources = [f"s{number}" for number in range(random.randint(1, 3))]
    for source in sources:
        raw, plain = random.random() < 0.3, random.random() < 0.5
        lines = ["# a comment"]
        for word in sorted(random.choices(words, k=random.randint(1, 8))):
            extras = [[random.choice(["[]", "[x]", f"[{word[-1]}]"])], [random.choice(["0.25", "1.0", "1e-3"])]]
            extras = [field for extra in extras if not plain and random.random() < 0.4 for field in extra]
            spelling = word if raw else re.sub(r"^'|\\", r"\\\g<0>", word)
            lines.append(" ".join([spelling, *extras, *random.choices(DICTIONARY_PHONES, k=random.randint(1, 4))]))
        files[source] = "\n".join(lines) + "\n"
        if raw or random.random() < 0.5:
            files[f"{source}.ded"] = "IR\n" * raw + random_dictionary_script(random, is_global=False)
    files["words"] = "".join(f"{word}\n" for word in random.choices(["\\'em", "A", "a", "b", "c", "it's", "zz"], k=6))
    choices = ["-i", "-j", "-m", "-m", "-t", "-w words", "-p known", "-b sp", "-T 1", "-n phones", "-n phones"]
    return files, [option for option in choices if random.random() < 0.4] + ["-l log new", *sources]


def random_expression(random, depth):
    """(grammar text, the same language as a regular expression) over the words a, b and c."""
    if depth == 0 or random.random() < 0.2:
        return (random.choice("abc"),) * 2
    kind = random.choice(["|", "|", " ", " ", "[]", "{}", "<>"])
    if len(kind) == 2:
        text, pattern = random_expression(random, depth - 1)
        return f"{kind[0]} {text} {kind[1]}", f"(?:{pattern})" + {"[]": "?", "{}": "*", "<>": "+"}[kind]
    texts, patterns = zip(*(random_expression(random, depth - 1) for _ in range(random.randint(2, 3))), strict=True)
    return f"( {kind.join(texts)} )", f"(?:{kind.strip().join(patterns)})"


def random_context_loop(random):
    def context(form):
        return random.choice(["", form.format(random.choice("abcV"))])

    members = [context("{}-") + centre + context("+{}") for centre in ["a", "b", *random.choices("abc", k=3)]]
    members += [end for end in ("TLOOP_BEGIN+V", "V-TLOOP_END") if random.random() < 0.4]
    return f"$V = a | b; ( s << {' | '.join(dict.fromkeys(members))} >> s )"


def language(net, longest):
    """The best score of each word string of up to `longest` words."""
    after = {}
    for source, target, score in net.arcs:
        after.setdefault(source, []).append((target, score))
    best, pending = {}, [(net.start, (), 0.0)]
    while pending:
        node, words, score = pending.pop()
        words += () if net.words[node] is None else (net.words[node],)
        if len(words) <= longest and score > best.get((node, words), -1e9) + 1e-9:
            best[node, words] = score
            pending += [(target, words, score + step) for target, step in after.get(node, ())]
    return {words: score for (node, words), score in best.items() if node == net.end}


def read_grammar(path, probabilities=False):
    return build_network(parse_grammar(read_text(path), str(path)), probabilities)
