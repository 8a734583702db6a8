"""The parts of the benchmark in which the input is far larger than the work: long files and a large network."""

import itertools
import math
import os
import random
from collections.abc import Sequence

from commands import LIST, compare_decoding, decode, join, lines, models, write
from timing import run

VOCABULARY = 5000
SUCCESSORS = 70  # bigrams for each word
PHONES_A_WORD = 5  # in the words of the corpus


def hour(runs: int) -> None:
    """Time forced alignment in one piece, of an hour and of a tenth of that."""
    for title, frames in (("six minutes", 36_000), ("an hour", 360_000)):
        command = f"decode --jobs 1 -a -t 250 -H {models(3)} -i out/mlf features/dict {LIST} {join('out/long', frames)}"
        compare_decoding(f"align {title} in one piece", runs, command)


def segments(runs: int) -> None:
    """Time the reading of utterances that are segments of one long feature file."""
    megabytes = os.path.getsize(join("out/long", 833_000)) / 1e6
    every = lines("out/long.scp")
    for count in (100, 1000):
        script = write("out/some.scp", [every[n * len(every) // count] for n in range(count)])
        command = decode(models(3), script).replace("-C features/cfg ", "")
        compare_decoding(f"decode {count:,} segments of a {megabytes:.0f} MB file", runs, command)


def bigram(runs: int) -> None:
    """The corpus's words among thousands of made-up ones, all spelt with the same three-state phones."""
    real = [name for name in lines(LIST) if name not in ("sil", "sp")]
    spelling = {word: [f"{word}_{n}" for n in range(PHONES_A_WORD)] for word in real}
    phones = [phone for spelt in spelling.values() for phone in spelt]
    generator = random.Random(0)
    for n in range(VOCABULARY - len(real)):
        spelling[f"w{n:04d}"] = generator.choices(phones, k=generator.randint(3, 8))
    write("out/dict", ["sil sil", *(f"{word} {' '.join(spelling[word])}" for word in sorted(spelling))])
    _train_phones(write("out/phones", ["sil", *phones]))
    arcs = _write_bigram("out/net", ["sil", *spelling], generator)
    script = write("out/some.scp", lines("features/train.scp")[-20:])
    search = f"-C features/cfg -S {script} -H out/phone-models/models -t 200 -s 10 -i out/mlf -w out/net"
    title = f"decode a {VOCABULARY:,}-word bigram of {arcs:,} arcs"
    compare_decoding(title, runs, f"decode --jobs 1 {search} out/dict out/phones")


def _train_phones(phones: str) -> None:
    data = f"-C features/cfg -S {write('out/some.scp', lines('features/train.scp')[:500])}"
    here = "-H out/phone-models/models -M out/phone-models"
    train = f"hmm-reest {data} -I out/phones.mlf {here} -t 250 150 1000 --iterations 5 {phones}"
    run(
        f"label-edit -l * -d out/dict -i out/phones.mlf {write('out/ex.led', ['EX', 'IS sil sil'])} features/words.mlf",
        f"hmm-init {data} -f 0.01 -M out/phone-models --models {phones} --states 3",
        train,
        f"hmm-edit {here} {write('out/grow.hed', ['MU 4 {*.state[2-4].mix}'])} {phones}",
        train,
    )


def _write_bigram(path: str, words: Sequence[str], generator: random.Random) -> int:
    """A back-off bigram over words with Zipf's frequencies, in SLF. Returns the number of arcs."""
    weights = [1 / rank for rank in range(1, len(words) + 1)]
    total, cumulative = sum(weights), list(itertools.accumulate(weights))
    start, back_off, end = len(words), len(words) + 1, len(words) + 2
    n_arcs = 2 + len(words) * (2 + SUCCESSORS)
    numbers = itertools.count()
    with open(path, "w") as stream:

        def arc(source: int, target: int, probability: float) -> None:
            print(f"J={next(numbers)} S={source} E={target} l={math.log(probability):.3f}", file=stream)

        print(f"VERSION=1.0\nN={end + 1} L={n_arcs}", file=stream)
        for node, word in enumerate([*words, "!NULL", "!NULL", "!NULL"]):
            print(f"I={node} W={word}", file=stream)
        arc(start, 0, 1.0)
        arc(0, end, 0.5)
        for node, weight in enumerate(weights):
            arc(node, back_off, 0.3)
            arc(back_off, node, weight / total)
            seen: set[int] = set()
            while len(seen) < SUCCESSORS:
                seen.update(generator.choices(range(len(words)), cum_weights=cumulative, k=SUCCESSORS - len(seen)))
            for successor in sorted(seen):
                arc(node, successor, generator.uniform(0.2, 1.8) * 0.7 / SUCCESSORS)
    return n_arcs
