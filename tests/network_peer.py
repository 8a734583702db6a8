"""Calls of HTK's tools for grammars, bigrams and lattices on made-up inputs, and what HTK 3.4.1 made of them.

To store HTK's results again, with HTK on PATH: PYTHONPATH=tests python -m network_peer
"""

import json
import tempfile
from pathlib import Path
from random import Random

from lattice_cases import DICTIONARY, WORDS, random_lattice
from live_htk import run_htk
from ngram_cases import arpa_text, random_ngrams
from text_cases import mlf_text, random_context_loop, random_expression
from text_peer import call, outcome

DATA = Path(__file__).parent / "data" / "language"
COUNTERPART = {
    "net-build": "HParse",
    "label-stats": "HLStats",
    "lm-net": "HBuild",
    "net-sample": "HSGen",
    "lattice-rescore": "HLRescore",
}
STORED_SEEDS = 12
MARKS = "STARTWORD = <s>\nENDWORD = </s>\n"
WORD_LIST = "<s>\n</s>\na\nb\nc\n\\'em\n"


def some(random, *choices):
    return " ".join(choice for choice in choices if random.random() < 0.4)


def arpa(random, order):
    """A model as HTK needs it: sorted, and with a weight on every history."""
    table = random_ngrams(random, ["<s>", *WORDS, "</s>"], order, share=0.6)
    whole = {
        ngram: (log_prob, (backoff or -0.1) * (len(ngram) < order))
        for ngram, (log_prob, backoff) in table.items()
        if all(ngram[:length] in table for length in range(1, len(ngram)))
    }
    return arpa_text(whole).replace("'", "\\'")


def random_grammar_call(seed):
    random = Random(seed)
    if seed % 3 == 0:  # HParse gives a share of probability to the dead ends of a context loop
        return call("g net", g=random_context_loop(random) + "\n")
    return call("-l g net", g=f"( {random_expression(random, 3)[0]} )\n")


def grammar_calls():
    yield call("g net", g="$v$w = x; ( a$b | US$ $v$w | /x | a/b *c 'em )\n")
    yield call("g net", g="$v = [x]; $V = v; ( s << TLOOP_BEGIN+a | a+V | v+b | b | V-TLOOP_END >> s )\n")
    yield call("g net", g="$v = [a] b c; ( << v-d | a | b | c >> )\n")
    yield call("g net", g="$v = x; /* a\n comment */ $w = $v a\\|b; $v = y%out | 3:%%; ($w)\n")
    spelt = "$end = n | m; $ONE = WD_BEGIN%ONE w [ah] $end WD_END%ONE;\n( sil%% < $ONE | WD_BEGIN%A ax WD_END%A > )\n"
    yield call("-c -d dict g net", g=spelt)
    yield call("-C c g net", g=spelt, c="HPARSE: V1COMPAT = T\n")


def random_statistics_call(seed):
    random = Random(seed)
    labels = ["a", "b", "B", "c-a+b", "\\'em", "sil", "zz"]
    entries = []
    for number in range(random.randint(3, 9)):
        names = random.choices([*labels[:-1], "unlisted"], [9, 5, 2, 2, 1, 3, 1], k=random.randint(1, 7))
        names = ["!ENTER"] * (number % 2) + names + ["!EXIT"] * (number % 3 == 0)
        if seed % 2:
            names = [name.replace("\\'em", "b") for name in names]
        if seed % 3:
            names = [f"{700000 * at} {700000 * at + random.randint(1, 7) * 100000} {n}" for at, n in enumerate(names)]
        entries.append((f"*/u{number}.lab", names))
    listed = "\n".join(labels).replace("B", "B a").replace("zz", "zz other\nyy other2") + "\n"
    options = some(random, "-d", "-c 4", "-p 9", "-s sil zz", "-h 2")
    bigram = f"-o {some(random, '-t 1', '-u 2.5', '-C c')}" if random.random() < 0.5 else some(random, "-f 0.08")
    return call(f"-b bigram {bigram} {options} list m", list=listed, m=mlf_text(entries), c="DISCOUNT = 0.3\n")


def statistics_calls():
    yield call("-d -l used -G TIMIT list u.phn", list="a\nb\nc\n", u_phn="0 2400 a\n2400 3001 b\n3001 5007 a\n")
    levels = mlf_text([("*/u.lab", ["0 50000 a -1.5 X", "50000 90000 b -2", "///", "0 90000 c"])])
    yield call("-c 9 -d -I m list x/u.lab v.lab", list="a\nb\nc\n", m=levels, v_lab="b\nb\n")
    yield call("-C c -b bigram -o list u.lab", list="\\'em\nb\n", u_lab="\\'em\nb\n", c="RAWMITFORMAT = T\n")
    # Neighbours that differ by under a millionth share a run of the matrix.
    yield call("-b bigram -f 0.1666664 list u.lab", list="a\nb\nc\nd\n", u_lab="a\nb\na\nc\na\nc\na\nc\na\nd\na\n")


def random_network_call(seed):
    random = Random(seed)
    options = some(random, "-u b -z")
    if seed % 3:
        return call(f"-n lm -s <s> </s> {options} list net", lm=arpa(random, seed % 3), list=WORD_LIST)
    rows = ["0 0.25*2 0.5 0", "0 0.125*2 0.25 5e-1", "0*4 1", "0 0.25*4"]
    matrix = "".join(f"{word} {random.choice(rows)}\n" for word in ["<s>", "a", "b", "\\'em", "</s>"])
    return call(f"-m lm -s <s> </s> {options} list net", lm=matrix, list=WORD_LIST)


def network_calls():
    yield call("list net", list=DICTIONARY)
    yield call("-t sil pause list net", list="a\nb\n")
    pairs = "/* a header */\n>SENTENCE-END\n a\n b\n>a\n b\n a\n SENTENCE-END\n>b\n SENTENCE-END\n"
    yield from (call(f"-w pairs {brackets} list net", pairs=pairs, list="a\nb\n") for brackets in ("", "-t s e"))
    part = "SUBLAT=p\nN=3 L=3\nI=0 W=a\nI=1 W=b\nI=2 W=c\nJ=0 S=0 E=1 l=-1\nJ=1 S=1 E=2\nJ=2 S=0 E=2 l=-2\n.\n"
    main = "N=3 L=3\nI=0 L=p s=tag\nI=1 L=p\nI=2 W=!NULL\nJ=0 S=0 E=1 l=-0.5\nJ=1 S=1 E=2\nJ=2 S=0 E=2 l=-4\n"
    yield call("-x levels list net", levels=part + main, list=WORD_LIST)
    lenient = (
        "# a note\nVERSION=1.1 base=1 x=y\nN=3\nL=3 # sizes\nnote=ignored\nI=0\nI=1 WORD=a time=0\nI=2 Word='b' var=1\n"
        "J=0 START=0 END=1 W=a lm=-1.5 ngram=-9\nJ=1 Src=+1 E=2 logp=-2e0x p=0.1\nJ=2 S=1 E=1 l=-1 l=-3\n. end\nmore\n"
    )
    yield call("-x levels list net", levels=lenient, list=WORD_LIST)


def sample_calls():
    """Networks with one sentence, since HSGen cannot be given a seed."""
    nodes = "I=0 W=<s>\nI=1 W=a\nI=2 W=a\nI=3 W=!NULL\nI=4 W=b\n"
    arcs = "J=0 S=0 E=1 {0}\nJ=1 S=0 E=2 {0}\nJ=2 S=1 E=3 l=-5\nJ=3 S=2 E=3\nJ=4 S=3 E=4\n"
    for options, score in [("", ""), ("-n 3 -l -s", ""), ("-n 2 -q -s", "l=-2")]:
        yield call(f"{options} net dict", net=f"N=5 L=5\n{nodes}{arcs.format(score)}", dict=DICTIONARY)


def random_rescoring_call(seed):
    random = Random(seed)
    headers = ["", "lmname=old\nlmscale=3 wdpenalty=-1\n", "lmname=old\nbase=10 tscale=2 vocab=v hmms=h\n"]
    lattice = random_lattice(random, nulls=seed % 3 > 0, header=random.choice(headers))
    config = MARKS + some(random, "BEAMPRUNEARCS = F\n", "SORTLATTICE = F\n")
    options = some(random, "-s 4.5", "-p -2.5", "-a 0.5", "-r 2.0", "-d", "-t 9.0", "-u 6.0", "-o ST", "-o X")
    if seed % 3 == 0:
        lm = arpa(random, 2 + seed // 3 % 3)
        return call(
            f"-C c -n lm {options} -f -w -l . -L in dict u", **{"in/u_lat": lattice}, c=config, dict=DICTIONARY, lm=lm
        )
    options += " " + some(random, "-t 20.0 6.0", random.choice(["-q Atal", "-q tvdm", "-q ldn", "-q td"]))
    return call(f"-C c {options} -f -c -w -l . -L in dict u", **{"in/u_lat": lattice}, c=config, dict=DICTIONARY)


def rescoring_calls():
    random = Random(0)
    two = {"u_x": random_lattice(random), "v_x": random_lattice(random), "dict": DICTIONARY, "scp": "u.mfc\nv.mfc\n"}
    two["c"] = MARKS  # without which HLRescore crashes
    yield call("-C c -f -i out.mlf -l * -y lab -X x -S scp dict", **two)
    yield call("-C c -f -P ESPS -X x dict u", **two)
    unended = {"in/u_lat": random_lattice(random).replace("W=</s> v=1", "W=!NULL"), "dict": DICTIONARY}
    yield call("-C c -w -l . -L in dict u", c=MARKS + "FIXBADLATS = T\n", **unended)
    words = {"m": mlf_text([("*/u.lab", ["a", "b", "a", "c"])]), "dict": DICTIONARY, "c": MARKS}
    yield call("-C c -I m -w -f -s 3.0 -p -1.0 dict ./u", **words)
    yield call("-C c -I m -w -f -s 3.0 -p -1.0 -n lm dict ./u", lm=arpa(random, 3), **words)
    nodes = "".join(f"I={node} W={word}\n" for node, word in enumerate(["<s>", "a", "b", "c", "</s>"]))
    arcs = "J=0 S=0 E=1 l=-1\nJ=1 S=1 E=2 l=-2\nJ=2 S=2 E=1 l=-3\nJ=3 S=1 E=3 l=-4\nJ=4 S=3 E=4 l=-5\n"
    yield call("-C c -I m -w -wn net dict ./u", net=f"lmscale=2\nN=5 L=5\n{nodes}{arcs}", **words)
    nodes = "".join(f"I={node} t={node} W={word}\n" for node, word in enumerate(["!NULL", *"aabbc", "</s>"]))
    ends = [(0, 1), (0, 2), (1, 3), (2, 4), (2, 5), (3, 6), (4, 6), (5, 6)]
    arcs = "".join(
        f"J={arc} S={source} E={target} a=-{arc} l=-{(target + 1) // 2}\n" for arc, (source, target) in enumerate(ends)
    )
    copies = {"in/u_lat": f"lmname=old\nN=7 L=8\n{nodes}{arcs}", "dict": DICTIONARY}
    yield call("-C c -m f -w -l . -L in dict u", c=MARKS, **copies)


CALLS = {
    "net-build": (grammar_calls, random_grammar_call),
    "label-stats": (statistics_calls, random_statistics_call),
    "lm-net": (network_calls, random_network_call),
    "net-sample": (sample_calls, None),
    "lattice-rescore": (rescoring_calls, random_rescoring_call),
}


def stored(command):
    """Each call, with HTK's outcome under "expected"."""
    return [json.loads(line) for line in (DATA / f"{command}.jsonl").read_text().splitlines()]


def answered_by_htk(command, case):
    """The call, with HTK's outcome added."""
    program = [COUNTERPART[command]]
    with tempfile.TemporaryDirectory() as folder:
        made = outcome(case, Path(folder), lambda *more: run_htk([*program, *more], folder).stdout)
    return case | {"expected": made}


def main():
    DATA.mkdir(exist_ok=True)
    for command, (fixed_calls, random_call) in CALLS.items():
        cases = [*fixed_calls(), *map(random_call, range(STORED_SEEDS if random_call else 0))]
        lines = [json.dumps(answered_by_htk(command, case)) + "\n" for case in cases]
        (DATA / f"{command}.jsonl").write_text("".join(lines))


if __name__ == "__main__":
    main()
