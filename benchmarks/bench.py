"""The measurements of run.sh, made inside its WORK folder."""

import os
import platform
import random
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import click
from commands import LIST, compare_decoding, decode, estimate, extraction, join, lines, mce, models, reest, write
from front_ends import features
from large_searches import bigram, hour, segments
from large_vocabulary import triphones, vocabulary
from timing import HAS_HTK, compare_with_htk, htk_command, median_costs, row, run

SIZES = (3, 20)
BARE = Path(__file__).with_name("bare.py")


def training(runs: int) -> None:
    """Time one pass of Baum-Welch, and a pass among five, which keep the features in memory."""
    for size in SIZES:
        command = reest(models(size))
        five = reest(models(size), more="--jobs 1 --iterations 5")
        single, several, *htk = median_costs(runs, [command], [five], *[[htk_command(command)]] * HAS_HTK)
        row(f"hmm-reest, {size} Gaussians", single, htk[0] if htk else None)
        row("  a pass of --iterations 5", several._replace(cpu=several.cpu / 5), None)


def decoding(runs: int) -> None:
    for size in SIZES:
        compare_decoding(f"decode, {size} Gaussians", runs, decode(models(size)))
    quarter = write("out/some.scp", lines("features/train.scp")[::4])
    compare_decoding("decode -n 8 8, a quarter of the speech", runs, decode(models(3), quarter, "--jobs 1 -n 8 8"))


def scoring(runs: int) -> None:
    """Time score on 10,000 synthetic utterances of 40 phones, of which a quarter are wrong."""
    generator, phones = random.Random(0), [f"p{n}" for n in range(48)]
    with open("out/said.mlf", "w") as said, open("out/heard.mlf", "w") as heard:
        said.write("#!MLF!#\n")
        heard.write("#!MLF!#\n")
        for number in range(10_000):
            spoken = generator.choices(phones, k=40)
            found = []
            for phone in spoken:
                other = generator.choice(phones)
                found += generator.choices([[phone], [other], [], [phone, other]], weights=[75, 15, 6, 4])[0]
            print(f'"*/{number}.lab"', *spoken, ".", sep="\n", file=said)
            print(f'"*/{number}.rec"', *found, ".", sep="\n", file=heard)
    write("out/one.mlf", ["#!MLF!#", '"*/0.lab"', "p0", "."])
    write("out/rec.mlf", ["#!MLF!#", '"*/0.rec"', "p0", "."])
    whole = f"score -I out/said.mlf {write('out/phones', phones)} out/heard.mlf"
    tiny = "score -I out/one.mlf out/phones out/rec.mlf"
    ours, idle, *htk = median_costs(2 * runs + 1, [whole], [tiny], *[[htk_command(whole)]] * HAS_HTK)
    row("score 400,000 phones", ours, htk[0] if htk else None)
    row("the same, our start-up aside", ours._replace(cpu=ours.cpu - idle.cpu), htk[0] if htk else None)


def methods(runs: int) -> None:
    script = "features/train.scp"
    base, biases, short, long = median_costs(
        runs, [reest(models(3))], [estimate(script)], [mce(script, 1)], [mce(script, 2)]
    )
    print(f"svm-estimate: {biases.cpu / base.cpu:.2f} passes of hmm-reest")
    epoch = (long.cpu - short.cpu) / 2
    setup = short.cpu - 2 * epoch
    print(f"mce-train: {epoch / base.cpu:.2f} passes an epoch, and {setup / base.cpu:.2f} to find competitors")


def start(runs: int) -> None:
    one = write("out/one.scp", lines("features/train.scp")[:1])
    write("out/one.mlf", ["#!MLF!#", '"*/a.lab"', "sil", "."])
    write("out/rec.mlf", ["#!MLF!#", '"*/a.rec"', "sil", "."])
    for title, command in {
        "hku --help": "hku --help",
        "decode --help": "decode --help",
        "score, one utterance": f"score -I out/one.mlf {LIST} out/rec.mlf",
        "label-edit, one utterance": "label-edit -i out/mlf features/sil.led out/one.mlf",
        "net-build": "net-build features/gram out/net",
        "feat-extract, one file": extraction(lines("features/extract.scp")[:1]),
        "decode, one utterance": decode(models(3), one),
        "hmm-reest, one utterance": reest(models(3), one),
    }.items():
        row(title, median_costs(2 * runs + 1, [command])[0], None)


def scorer(runs: int) -> None:
    # In a process of its own, since no command's peak memory can be seen below this one's.
    few = write("out/some.scp", lines("features/train.scp")[:16])
    for size in SIZES:
        bare = [sys.executable, str(BARE), "features/cfg", few, models(size), str(5 * runs)]
        print(f"scorer, {size} Gaussians:", subprocess.check_output(bare, text=True), end="", flush=True)


def large(runs: int) -> None:
    _large_set(runs)
    names = [name for name in lines(LIST) if name not in ("sil", "sp")]
    words = {f"w{n:03d}": " ".join(names[int(digit) % len(names)] for digit in f"{n:03d}") for n in range(1000)}
    write("out/dict", ["sil sil", *(f"{word} {spoken} sp" for word, spoken in words.items())])
    run(f"net-build {write('out/gram', ['( sil < ' + ' | '.join(words) + ' > sil )'])} out/net")
    command = decode(models(3), write("out/some.scp", lines("features/train.scp")[:100]))
    compare_with_htk(
        "decode a loop of 1,000 words", runs, command.replace("features/net features/dict", "out/net out/dict")
    )


def _large_set(runs: int) -> None:
    """Time the loading of 2,084 models with three states of 16 Gaussians."""
    phones = write("out/phones", [f"p{n}" for n in range(2084)])
    few = write("out/some.scp", lines("features/train.scp")[:100])
    run(f"hmm-init -C features/cfg -S {few} -f 0.01 -M out/flat --models {phones} --states 3")
    grow = write("out/grow.hed", ["MU 16 {*.state[2-4].mix}"])
    imports = "import hkutools.cli; from hkutools.formats.mmf import load_models"
    for form, flag in (("text", ""), ("binary", "-B")):
        run(f"hmm-edit {flag} -H out/flat/models -w out/large {grow} {phones}")
        ours = shlex.join([sys.executable, "-c", f"{imports}; load_models(['out/large'], '{phones}')"])
        # HHEd has no way to stop after loading, except at a script that does not exist.
        theirs = f"sh -c 'HHEd -H out/large out/absent {phones} 2>&1 | grep -q absent'"
        costs = median_costs(2 * runs + 1, [ours], *[[theirs]] * HAS_HTK)
        row(f"load 100,000 Gaussians, {form}", costs[0], costs[-1] if HAS_HTK else None)
    row(
        "of which starting Python and numpy", median_costs(runs, [shlex.join([sys.executable, "-c", imports])])[0], None
    )


def memory(_: int) -> None:
    """Measure the memory of each command on 1,500 utterances and on 15,000, which overflow the default cache."""
    commands: dict[str, Callable[[str], str]] = {
        "feat-extract": lambda script: extraction((lines("features/extract.scp")[:1500] * 10)[: len(lines(script))]),
        "hmm-init": lambda script: f"hmm-init --jobs 1 -C features/cfg -S {script} -M out --models {LIST} --states 3",
        "hmm-reest --iterations 2": lambda script: reest(models(3), script, "--jobs 1 --iterations 2"),
        "env-cluster": lambda script: f"env-cluster --jobs 1 -C features/cfg -S {script} -o out/mapping",
        "svm-estimate": estimate,
        "mce-train": lambda script: mce(script, 1).replace("biases,means", "biases+means"),
        "decode": lambda script: decode(models(3), script),
    }
    some = lines("features/train.scp")[:1500]
    for title, command in commands.items():
        small, big = (run(command(write("out/some.scp", some * times))) for times in (1, 10))
        print(
            f"{title + ', ten times the data':46}{big.cpu / small.cpu:5.1f}x as long, {big.megabytes:4.0f} MB",
            flush=True,
        )
    ten_minutes = join("out/long", 60_000)
    inputs = f"-H {models(3)} -t 250 250 2000"
    row("ten minutes: hmm-reest", run(f"hmm-reest {inputs} -M out {LIST} {ten_minutes}"), None)
    row("ten minutes: hmm-reest with no beam", run(f"hmm-reest -H {models(3)} -M out {LIST} {ten_minutes}"), None)
    row("ten minutes: decode -a -f", run(f"decode -a -f {inputs} features/dict {LIST} {ten_minutes}"), None)


def cores(runs: int) -> None:
    """Measure the speed-up of two cores in wall time, for which the machine must be idle."""
    one = write("out/one.scp", lines("features/train.scp")[:1])
    pairs = lines("features/extract.scp")
    cases = {"feat-extract": [extraction(pairs, "--jobs 1"), extraction(pairs, "--jobs 2"), extraction(pairs[:1])]}
    for title, command in (("hmm-reest", reest), ("decode", decode)):
        for size in SIZES:
            both = [command(models(size), more=f"--jobs {jobs}") for jobs in (1, 2)]
            cases[f"{title}, {size} Gaussians"] = [*both, command(models(size), one)]
    for title, commands in cases.items():
        alone, shared, idle = median_costs(2 * runs + 1, *([command] for command in commands))
        gain = (alone.wall - idle.wall) / (shared.wall - idle.wall)
        print(f"{title}: two cores give {gain:.2f} times one, start-up aside", flush=True)


def baseline(runs: int) -> None:
    """Time Aurora's steps from audio to score: ours in wall time on all cores, and HTK's in CPU time."""
    shutil.copytree("features/mfc", "out/baseline", ignore=shutil.ignore_patterns("*.mfc"), dirs_exist_ok=True)
    extraction([])
    for name in ("extract", "train", "test"):
        kept = [line for line in lines(f"features/{name}.scp") if "features/mfc/dev/" not in line]
        write(f"out/{name}.scp", [line.replace("features/mfc/", "out/baseline/") for line in kept])
    sizes = "--states 16 --states sil=3 --states sp=1"
    flat = f"hmm-init -C features/cfg -S out/train.scp -f 0.01 -M out --models {LIST} {sizes}"
    pause = [
        "AT 2 4 0.2 {sil.transP}",
        "AT 4 2 0.2 {sil.transP}",
        "AT 1 3 0.3 {sp.transP}",
        "TI s {sil.state[3],sp.state[2]}",
    ]
    first = "feat-extract -C out/extract.cfg -S out/extract.scp"
    ours = [first, flat, reest("out/models", "out/train.scp", "--iterations 3", "sil")]
    # HCompV cannot make a whole set, so HTK starts from the one that ours has just made.
    theirs = [htk_command(first), flat, *[htk_command(reest("out/models", "out/train.scp", "", "sil"))] * 3]
    for size, passes in ((1, 3), (2, 3), (3, 7)):
        edits = [
            f"MU {2 * size} {{sil.state[2-4].mix}}",
            *(pause if size == 1 else [f"MU {size} {{*.state[2-17].mix}}"]),
        ]
        edit = f"hmm-edit -H out/models -M out {write(f'out/{size}.hed', edits)} {LIST}"
        ours += [edit, reest("out/models", "out/train.scp", f"--iterations {passes}")]
        theirs += [htk_command(edit), *[htk_command(reest("out/models", "out/train.scp", ""))] * passes]
    last = [
        decode("out/models", "out/test.scp", ""),
        f"score -e ??? sil -e ??? sp -I features/words.mlf {LIST} out/mlf",
    ]
    costs = median_costs(runs, ours + last, *[theirs + [htk_command(command) for command in last]] * HAS_HTK)
    row("audio to score, all cores, by the clock", costs[0]._replace(cpu=costs[0].wall), costs[-1] if HAS_HTK else None)


PARTS = {
    part.__name__: part
    for part in (
        training,
        decoding,
        features,
        scoring,
        methods,
        start,
        scorer,
        large,
        hour,
        segments,
        bigram,
        triphones,
        vocabulary,
        memory,
        cores,
        baseline,
    )
}


@click.command()
@click.option("--runs", type=click.IntRange(min=1), default=3)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(runs: int, parts: tuple[str, ...]) -> None:
    shutil.rmtree("out", ignore_errors=True)
    os.mkdir("out")
    few = write("out/some.scp", lines("features/train.scp")[:20])
    run(reest(models(3), few), decode(models(3), few), estimate(few), mce(few, 1))  # compiles the kernels
    run(decode(models(3), few, "-n 8 8"))
    frames = int(subprocess.check_output(["hku", "scp", "count", "--frames", "features/train.scp"]))
    print(
        f"{frames:,} frames on {platform.machine()}, {os.cpu_count()} cores; HTK is {'' if HAS_HTK else 'not '}on PATH"
    )
    print("Medians of whole processes; seconds are CPU time on one core unless the line says otherwise.")
    for part in parts or PARTS:
        PARTS[part](runs)


if __name__ == "__main__":
    main()
