"""Damaged lattices, bigrams, grammars and texts give a result or one of our own errors.

FUZZ_CASES sets the number of mutations of each file.
"""

import importlib
import os
import re
from pathlib import Path
from random import Random

import pytest
from click.testing import CliRunner
from lattice_cases import DICTIONARY, random_lattice
from robustness.mutation import BINARY, TEXT
from text_cases import mlf_text

FILES = {
    "dict": DICTIONARY,
    "u.lat": random_lattice(Random(0), layers=2, nulls=True),
    "words": mlf_text([("*/u.lab", ["0 10 a -1.5", "10 30 b"]), ("*/v.lab", ["0 10 c"])]),
    "matrix": "<s> 0 0.5*2 0\na 0 0.25*2 5e-1\nb 0*3 1\n</s> 0 1 0*2\n",
    "pairs": "/* a note */\n>SENTENCE-END\n a\n>a\n b\n SENTENCE-END\n>b\n a\n",
    "text": "a b c\n<s> b b \\'em </s>\n",
    "spelt": "$v = n | m; ( s%% < WD_BEGIN%ONE w [a] $v WD_END%ONE | WD_BEGIN%A a WD_END%A > )",
}
USES = {
    "lattice": ("u.lat", "lattice-rescore -f -c -w -d -t 9 20 -n lm -l out dict u"),
    "merged": ("u.lat", "lattice-rescore -m f -c -w -l out dict u"),
    "binary": ("binary/u.lat", "lattice-rescore -f -w -L binary -l out dict u"),
    "sampled": ("u.lat", "net-sample --seed 0 -s -n 3 u.lat dict"),
    "words": ("words", "label-stats -d -c 9 -T 4 -o -b out/bigram dict.list words"),
    "matrix": ("matrix", "lm-net -m matrix -s <s> </s> dict out/net"),
    "bigram": ("lm", "lm-net -n lm -s <s> </s> dict out/net"),
    "pairs": ("pairs", "lm-net -w pairs dict out/net"),
    "text": ("text", "lm-build --prune 0.01 --max-words 2 --perplexity text -o out/lm text"),
    "model": ("lm", "lm-build --from lm --prune 0.01 --max-words 2 --perplexity text -o out/lm"),
    "spelt": ("spelt", "net-build -c -d out/dict spelt out/net"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("use", USES)
def test_mutations(run, use):
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("dict.list").write_text("a\nb\nc\n")
    run("lm-build", "-n", 2, "-o", "lm", "words")
    run("lattice-rescore", "-w", "-q", "Btval", "-l", "binary", "dict", "u")
    name, line = USES[use]
    command, *arguments = line.split()
    main = importlib.import_module(f"hkutools.cli.{command.replace('-', '_')}").main
    sample, statuses = Path(name).read_bytes(), set()
    for seed in range(int(os.environ.get("FUZZ_CASES", 40))):
        random, data = Random(seed), bytearray(sample)
        for _ in range(random.randint(1, 2)):
            random.choice(BINARY if use == "binary" else TEXT)(random, data)
        Path(name).write_bytes(data)
        statuses.add(CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code)
        assert not any(re.search(rb"\b(nan|inf)\b", path.read_bytes()) for path in Path().glob("out/*")), seed
    assert 0 in statuses and statuses <= {0, 1}
