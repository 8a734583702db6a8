"""hku scp, feat-warp and worst-fits, and the sizes and small tables of hku recipes."""

from pathlib import Path

import numpy as np
import pytest
from data_folders import rows, save

import hkutools

LENGTHS = {"a": 30, "b": 10, "c": 20, "d": 10, "e": 50, "f": 40}


def write(**files):
    for name, text in files.items():
        Path(name).write_text(text)


@pytest.fixture
def scp(run):
    for name, frames in LENGTHS.items():
        hkutools.write_features(f"my mfc/{name}.mfc", hkutools.Features(np.ones((frames, 2)), "USER", 100000))
    write(all="".join(f'"my mfc/{name}.mfc"\n' for name in LENGTHS), two='"my mfc/b.mfc"\n"part=my mfc/e.mfc[5,9]"\n')
    write(utt2spk="a ann\nb ann\nc ann\nd ann\ne ann\nf bob\n", first='"my mfc/a.mfc"\n')
    write(mlf='#!MLF!#\n"*/f.lab"\nx\n.\n"my mfc/c.rec"\nx\n.\n')
    return lambda *arguments, status=0: run("scp", *arguments, status=status)


def test_counts(scp):
    assert scp("count", "all", "two").out == "8\n"
    assert scp("count", "--frames", "all").out == "160\n"
    assert scp("count", "--frames", "two").out == "15\n"


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ("--in-mlf mlf", "cf"),
        ("--in-mlf mlf --invert", "abde"),
        ("--table utt2spk --value ann --in-mlf mlf", "c"),
        ("--table utt2spk --values-of first --invert", "f"),
        ("--table utt2spk --rarer-than 0.25", "f"),
        ("--table utt2spk --rarer-than 0.2", ""),
        ("--shortest 40", "bdc"),
        ("--shortest 41", "bdca"),
    ],
)
def test_subsets(scp, options, names):
    assert scp("subset", *options.split(), "all").out == "".join(f'"my mfc/{name}.mfc"\n' for name in names)


def test_relocating_keeps_names_and_segments(scp):
    assert scp("relocate", "--from", "my mfc/", "--to", "plp", "two").out == "plp/b.mfc\npart=plp/e.mfc[5,9]\n"


def test_what_matches_nothing_is_named(scp):
    assert "did you mean ann" in scp("subset", "--table", "utt2spk", "--value", "anne", "all", status=1).err
    assert "no path starts with my/" in scp("relocate", "--from", "my", "--to", "plp", "all", status=1).err
    assert "--table goes with" in scp("subset", "--value", "ann", "all", status=2).err


def test_warped_copies_are_those_of_feat_extract(run):
    for name in "abc":
        save(f"{name}.wav", np.random.default_rng(ord(name)).normal(0, 0.1, 2000))
    write(cfg="TARGETKIND = MFCC_0\nTARGETRATE = 100000\n", pairs="".join(f"{n}.wav {n}.mfc\n" for n in "abc"))
    write(warp="WARPFREQ = 1.1\nWARPLCUTOFF = 300\nWARPUCUTOFF = 3200\n", utt2spk="a ann\nb ann\nc bob\n")
    run("feat-warp", "--jobs", 1, "-C", "cfg", "-S", "pairs", "--warps", 1.1, "--sessions", "utt2spk", "-M", "out")
    run("feat-extract", "-C", "cfg", "-C", "warp", "c.wav", "expected.mfc")
    warped = [f"out/mfc/warp-1.1/{name}.mfc" for name in "abc"]
    assert Path(warped[2]).read_bytes() == Path("expected.mfc").read_bytes()
    assert Path("out/all.scp").read_text().split() == ["a.mfc", "b.mfc", "c.mfc", *warped]
    assert Path("out/mixed.scp").read_text().split() == ["a.mfc", "c.mfc", warped[1]]
    assert rows("out/warped-sessions")[2] == [warped[2], "bob-1.1"]


def test_worst_fits_count_only_speech(run):
    good, bad = "0 500000 sil -999.0\n500000 900000 a -200.0\n", "0 100000 a -70.0\n100000 200000 b -90.0\n"
    write(mlf=f'#!MLF!#\n"*/good.rec"\n{good}.\n"*/bad.rec"\n{bad}.\n', script="x/good.mfc\nx/lost.mfc\nx/bad.mfc\n")
    assert run("worst-fits", "-S", "script", "mlf").out.splitlines()[1:] == [
        "no path\tlost",
        "-80.00\tbad",
        "-50.00\tgood",
    ]
    write(mlf='#!MLF!#\n"*/good.lab"\na\n.\n')
    assert "mlf:3: a lacks its times or its score" in run("worst-fits", "mlf", status=1).err


def test_sizes(run):
    sixteen_hours = ("--frames", 16 * 360_000)
    assert [run("recipes", "size", name, *sixteen_hours).out for name in ("states", "gaussians")] == [
        "3601\n",
        "45601\n",
    ]
    assert run("recipes", "size", "epochs", "--frames", 4 * 360_000).out == "13\n"
    assert run("recipes", "mixture-schedule", "--states", 10, "--gaussians", 160).out.split() == ["2", "4", "8", "16"]


def test_tuning_tables_are_pooled(run):
    def table(*errors):
        return "header\n" + "".join(f"tried\t1\t{10 * at}\t50\t{count}\t0\t0\t0\n" for at, count in enumerate(errors))

    write(one=table(1, 2, 9), two=table(9, 3, 1), short=table(1))
    assert run("recipes", "pool-tuning", "one", "two").out.splitlines()[-1] == "best\t1\t10\t100\t5\t0\t0\t5.00"
    assert "same --penalties" in run("recipes", "pool-tuning", "one", "short", status=1).err


def test_a_grid_and_an_ablation(run):
    cells = [("x-ml", 10, 30), ("x-mce", 5, 15), ("y-ml", 20, 40)]
    lines = (
        f"{name}\t{test}\t100\t{n}\t0\t0\t0\n"
        for name, *both in cells
        for test, n in zip(("A_a_5", "B_b_5"), both, strict=True)
    )
    write(results="system\ttest\twords\tsub\tdel\tins\twer\n" + "".join(lines))
    grid = ("grid", "--column", "ML=-ml", "--column", "MCE=-mce", "-o", "grid", "results")
    run("recipes", *grid)
    assert rows("grid") == [["system", "ML", "MCE"], ["x", "20.00", "10.00"], ["y", "30.00", "-"]]
    assert "set A" in run("recipes", *grid, "--set", "A", "x").out and rows("grid")[1:] == [["x", "10.00", "5.00"]]
    for system, wer in (("with", "9.00\n"), ("without", "12.00\n")):
        Path(f"dev-{system}").mkdir()
        Path(f"dev-{system}/dev.wer").write_text(wer)
    run("recipes", "ablation", "--row", "mapping", "with", "without", "-o", "table", ".")
    assert rows("table")[1] == ["mapping", "with", "without", "9.00", "12.00", "-25.0%"]
