"""What a file says cannot take much memory, leave the output folder, or be run."""

import os
import struct
import tracemalloc
from pathlib import Path

import pytest
from robustness.workbench import COMMANDS, DATA, attempt, checked, contents, succeed

HEAD = b'~o <VECSIZE> 4 <MFCC_0> ~h "a" <BEGINHMM> <NUMSTATES> '
DOUBLING = b"$v0 = a | b;" + b"".join(b"$v%d = $v%d $v%d;" % (n + 1, n, n) for n in range(60)) + b"($v60)"
SUBLATTICES = b"SUBLAT=s0\nN=1 L=0\nI=0 W=a\n.\n" + b"".join(
    b"SUBLAT=s%d\nN=2 L=1\nI=0 L=s%d\nI=1 L=s%d\nJ=0 S=0 E=1\n.\n" % (n + 1, n, n) for n in range(40)
)


def swapped(old, new):
    return lambda data: data.replace(old, new, 1)


# The file, its contents or a change to them, and the command.
HUGE = {
    "frames": ("u0.fea", lambda data: struct.pack(">i", 2**31 - 1) + data[4:], "reest"),
    "samples": ("a.wav", lambda _: flac_of(2**36 - 1), "extract"),
    "samples within the limit": ("a.wav", lambda _: flac_of(2**29 - 1), "extract"),
    "vector": ("models", b"~o <VECSIZE> 2000000000 <MFCC_0>", "decode"),
    "states": ("models", HEAD + b"2000000000", "decode"),
    "matrix": ("models", b'~o <VECSIZE> 4 <MFCC_0> ~t "t" <TRANSP> 2000 0 1', "decode"),
    "components": ("models", HEAD + b"3 <STATE> 2 <NUMMIXES> 2000000000", "decode"),
    "nodes": ("net", b"N=2000000000 L=2000000000\n", "decode"),
    "nodes within the limit": ("net", b"N=1000000 L=5000000\n", "decode"),
    "score": ("net", swapped(b"J=0 ", b"J=0 l=1e30 "), "nbest"),
    "sub-lattices": ("net", SUBLATTICES + b"N=1 L=0\nI=0 L=s40\n", "decode"),
    "nesting": ("grammar", b"(" * 5000 + b"a" + b")" * 5000, "net"),
    "expansion": ("grammar", DOUBLING, "net"),
    "mixing up": ("edit.hed", b"MU 2000000000 {*.state[2-4].mix}", "edit"),
    "channels": ("audio.cfg", swapped(b"NUMCHANS = 8", b"NUMCHANS = 2000000000"), "extract"),
    "window": ("audio.cfg", swapped(b"250000", b"1e15"), "extract"),
    "includes": ("cfg", b'#include "cfg"\n#include "cfg"\n', "decode"),
    "segment": ("train.scp", b"u0.fea=u0.fea[0,2000000000]\n", "decode"),
    "transforms": ("xforms/c0.mllr", swapped(b"<NUMXFORMS> 2", b"<NUMXFORMS> 2000000000"), "transformed"),
}


def flac_of(samples):
    data = bytearray(Path("a.flac").read_bytes())
    data[18:26] = (int.from_bytes(data[18:26], "big") >> 36 << 36 | samples).to_bytes(8, "big")
    return bytes(data)


@pytest.mark.parametrize("case", HUGE)
def test_a_small_file_that_declares_a_huge_size(bench, case):
    name, content, command = HUGE[case]
    succeed(COMMANDS[command])
    Path(name).write_bytes(content(Path(name).read_bytes()) if callable(content) else content)
    tracemalloc.start()
    try:
        done = checked(COMMANDS[command])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert done.status == 1 and peak < 150e6, done.err


def written_outside(bench, line):
    """The outcome, and the files beyond out/ that changed."""
    before = contents(bench.parent)
    done = attempt(line)
    changed = (name for name, data in contents(bench.parent).items() if before.get(name) != data)
    return done, [name for name in changed if not name.startswith(f"{bench.name}/out/")]


@pytest.mark.parametrize("way_out", ["../escaped", "*/../../escaped", "{parent}/escaped", r"\056\056\057escaped"])
def test_names_stay_in_the_output_folder(bench, way_out):
    name = way_out.format(parent=bench.parent)
    Path("bad.mlf").write_text(f'#!MLF!#\n"{name}.lab"\na\n.\n')
    Path("bad.models").write_text(Path("models").read_text().replace('~h "a"', f'~h "{name}"'))
    Path("bad.list").write_text(f"a {name}\nb\nc\nsil\n")
    Path("clones").write_text(f"{name}-a+b\n")
    Path("clone.hed").write_text("CL clones\n")
    Path("distinct.cfg").write_text("KEEPDISTINCT = T\n")
    Path("bad.scp").write_text(f"{name}.fea=u0.fea\n")
    Path("bad.audio").write_text(f"{name}.wav=a.wav\n")
    Path("bad.csv").write_text(f"id,audio,text\n{name},a.wav,a\n")
    Path("conditions").write_text("".join(f"u{u} {name}\n" for u in range(8)))
    lines = {
        "label-edit -l out empty.hed bad.mlf": 0,
        "hmm-edit -C distinct.cfg -H bad.models -M out empty.hed bad.list": 0,
        "hmm-edit -C distinct.cfg -H models -M out clone.hed hmmlist": None,
        f"hmm-init {DATA} -M out --models bad.list --states 1": 0,
        "decode -C cfg -H models -S bad.scp -l out -w net dict hmmlist": 0,
        "add-noise -S bad.audio --noise noise.wav --snr 5 -M out": None,
        "import-data --train bad.csv --test mine=bad.csv out/data": None,
        COMMANDS["mllr"]: 1,
        COMMANDS["sn"]: 1,
        "mllr-adapt -C cfg -H models -I train.mlf -h %%%%%* -K out mllr hmmlist ../u0.fea=u0.fea": 1,
    }
    for line, status in lines.items():
        done, outside = written_outside(bench, line)
        assert not outside and status in (None, done.status), (line, done.err)
    done, outside = written_outside(bench, "label-edit empty.hed bad.mlf")
    assert done.status == 1 and not outside


def test_nothing_is_run_as_a_command(bench):
    Path("filter.cfg").write_text('HPARMFILTER = "touch ran"\n')
    assert "HPARMFILTER" in checked("feat-list -C filter.cfg u0.fea").err
    for name in ("touch ran |", "| touch ran", "$(touch ran)"):
        assert "no such file" in checked(f"feat-list '{name}'").err
    assert not os.path.exists("ran")
