"""feat-extract and feat-list. data/features holds HCopy's output for `buzz()` under each of STORED."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from signals import buzz

from hkutools.formats.features import read_features

DATA = Path(__file__).parents[1] / "data" / "features"
STORED = {
    "mfcc": "TARGETKIND=MFCC_0_D_A_Z USEPOWER=T NUMCHANS=23 LOFREQ=64 HIFREQ=3800 SAVECOMPRESSED=T",
    "plp": "TARGETKIND=PLP_0 USEPOWER=T NATURALWRITEORDER=T",
    "fbank": "TARGETKIND=FBANK_E ZMEANSOURCE=T NUMCHANS=10",
}
LIVE = [
    *STORED.values(),
    "TARGETKIND=MELSPEC_E RAWENERGY=F ENORMALISE=F USEHAMMING=F PREEMCOEF=0",
    "TARGETKIND=MFCC_E_D_A_T_Z DELTAWINDOW=3 ACCWINDOW=1 THIRDWINDOW=4 SILFLOOR=20 ESCALE=1",
    "TARGETKIND=MFCC_E_0 DOUBLEFFT=T CEPLIFTER=0 CEPSCALE=10 NUMCEPS=15 ZMEANSOURCE=T RAWENERGY=F",
    "TARGETKIND=MFCC_D_A SIMPLEDIFFS=T LOFREQ=0 HIFREQ=4000 WINDOWSIZE=320000",
    "TARGETKIND=MFCC_0 WARPFREQ=1.12 WARPLCUTOFF=300 WARPUCUTOFF=3000 STEREOMODE=LEFT",
    "TARGETKIND=PLP_E_D LPCORDER=14 COMPRESSFACT=0.4 CEPSCALE=2 WARPFREQ=0.9 WARPLCUTOFF=300 WARPUCUTOFF=3000",
    "TARGETKIND=PLP_0 LPCORDER=14 CEPSCALE=2 NUMCEPS=8 SAVECOMPRESSED=T NATURALWRITEORDER=T",
]


def prepare(keys, rate=8000, stereo=False):
    Path("cfg").write_text("\n".join(f"SOURCEFORMAT=WAV TARGETRATE=100000 {keys}".split()) + "\n")
    samples = buzz(rate=rate)
    soundfile.write("a.wav", np.column_stack([samples, buzz(rate=rate, seed=1)]) if stereo else samples, rate)


def assert_same(ours, theirs):
    assert Path(ours).read_bytes()[:12] == Path(theirs).read_bytes()[:12]
    found, expected = read_features(ours).data, read_features(theirs).data
    assert (abs(found - expected) / expected.std(axis=0)).max() < 1e-3


@pytest.mark.parametrize("name", STORED)
def test_stored_output_of_hcopy(run, name):
    prepare(STORED[name])
    run("feat-extract", "-C", "cfg", "a.wav", "new/folder/a.fea")
    assert_same("new/folder/a.fea", DATA / f"{name}.fea")


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize("keys", LIVE)
def test_live_hcopy(run, htk_peer, keys, rate):
    prepare(keys, rate, stereo=rate == 44100)
    run("feat-extract", "-C", "cfg", "a.wav", "ours")
    htk_peer("HCopy", "-C", "cfg", "a.wav", "theirs")
    assert_same("ours", "theirs")
    Path("order").write_text("NATURALREADORDER=T\n" if "NATURAL" in keys else "")
    htk_peer("HCopy", "-C", "order", "ours", "copy")


@pytest.mark.parametrize(
    ("stored", "target", "arguments"),
    [
        ("MFCC_E_D", "MFCC_E_D_A_Z", "a.fea"),
        ("MFCC_0_D_A", "MFCC_D", "-s 250000 -e -1050000 a.fea"),
        ("MFCC_E", "MFCC_E_D_Z", "a.fea + a.fea"),
        ("MFCC_0", "MFCC_0_D_Z", "x=a.fea[5,30]"),
        ("FBANK_E", "MFCC_E_D", "a.fea"),
        ("MELSPEC", "FBANK", "a.fea"),
    ],
)
def test_live_conversions(run, htk_peer, stored, target, arguments):
    prepare(f"TARGETKIND={stored}")
    htk_peer("HCopy", "-C", "cfg", "a.wav", "a.fea")
    Path("cfg").write_text(f"TARGETKIND={target}\n")
    run("feat-extract", "-C", "cfg", *arguments.split(), "ours")
    htk_peer("HCopy", "-C", "cfg", *arguments.split(), "theirs")
    assert_same("ours", "theirs")


@pytest.mark.parametrize(
    "arguments",
    [
        "-h -t -o -s 1 -e 2 a.fea",
        "-h -o -i 5 -e 0 a.fea a.fea",
        "-h -o -i 7 -z a.fea",
        "-r a.fea",
        "-C load -h -t -o a.fea",
        "-C cfg -h -t -o -z a.wav",
        "-F WAV -h -s 3 -e 25 a.wav",
        "-F WAV -r a.wav",
    ],
)
def test_live_hlist(run, htk_peer, arguments):
    prepare("TARGETKIND=MFCC_E_D_A")
    Path("load").write_text("TARGETKIND=MFCC_E_D_N\n")
    htk_peer("HCopy", "-C", "cfg", "a.wav", "a.fea")
    assert run("feat-list", *arguments.split()).out == htk_peer("HList", *arguments.split())


def test_listing(run):
    lines = run("feat-list", "-h", "-e", "0", DATA / "fbank.fea").out.splitlines()
    assert lines[1] == "  Sample Bytes:  44       Sample Kind:   FBANK_E_K"
    raw = np.loadtxt(run("feat-list", "-r", DATA / "fbank.fea").out.splitlines())
    np.testing.assert_allclose(raw, read_features(DATA / "fbank.fea").data, rtol=1e-6)


def test_jobs_do_not_change_the_bytes_and_bad_files_are_counted(run):
    prepare("TARGETKIND=MFCC_0_D ADDDITHER=1")
    soundfile.write("short.wav", buzz()[:100], 8000)
    for jobs in (1, 3):
        lines = [f"x=a.wav[{n},3000] {jobs}/{n}.fea" for n in range(70)]
        Path("list").write_text("\n".join(["short.wav s.fea", *lines, "gone.wav g.fea"]))
        err = run("feat-extract", "-C", "cfg", "-S", "list", "--jobs", jobs, status=1).err
        assert "short.wav: too short" in err and "gone.wav: no such file" in err and "2 of 72" in err
    assert all(Path(f"1/{n}.fea").read_bytes() == Path(f"3/{n}.fea").read_bytes() for n in range(70))


def test_the_prefix_hcopy_does_not_reach_the_conversion(run):
    prepare("HCOPY:TARGETKIND=MFCC_0 TARGETKIND=MFCC_0_D")
    assert "no effect after HCOPY:" in run("feat-extract", "-C", "cfg", "a.wav", "a.fea").err
    assert str(read_features("a.fea").kind) == "MFCC_D_0"


def test_audio_is_copied_when_no_features_are_asked_for(run):
    prepare("")
    run("feat-extract", "-O", "WAV", "-s", "100000", "-e", "300000", "a.wav", "b.wav")
    assert np.array_equal(soundfile.read("b.wav", dtype="int16")[0], buzz()[80:240])


@pytest.mark.parametrize(
    ("keys", "files", "cause"),
    [
        ("TARGETKIND=MFCC", "a.wav x b.wav x", "target of both"),
        ("TARGETKIND=MFCC HIFREQ=8000", "a.wav x", "half the sample rate, 4000 Hz"),
        ("TARGETKIND=MFCC WARPFREQ=1.1", "a.wav x", "needs WARPLCUTOFF"),
        ("TARGETKIND=MFCC TARGETRATE=10", "a.wav x a.wav y", "units of 100 ns"),
        ("TARGETKIND=LPDELCEP", "a.wav x", "cannot make LPDELCEP"),
        ("TARGETKIND=MFCC_A", "a.wav x", "cfg:3: TARGETKIND = MFCC_A: _A needs _D"),
        ("TARGETKIND=MFCC WINDOWSIZE=25", "a.wav x", "units of 100 ns"),
        ("TARGETKIND=MFCC NUMCHANS=1000000000", "a.wav x", "from 2 to 1000"),
        ("FRONTEND=ETSI_ADVANCE", "a.wav x", "did you mean ETSI_ADVANCED"),
    ],
)
def test_one_line_errors(run, keys, files, cause):
    prepare(keys)
    (line,) = run("feat-extract", "-C", "cfg", *files.split(), status=1).err.splitlines()
    assert cause in line and not Path("x").exists()


def test_headerless_audio_reads_back_under_the_same_settings(run, tmp_path):
    samples = np.arange(-200, 200, dtype="<i2")
    samples.tofile(tmp_path / "in.raw")
    (tmp_path / "cfg").write_text("SOURCEFORMAT = NOHEAD\nSOURCERATE = 1250\nTARGETFORMAT = NOHEAD\n")
    assert "NATURALWRITEORDER" in run("feat-extract", "-C", "cfg", "in.raw", "out.raw").err
    assert (tmp_path / "out.raw").read_bytes() == samples.tobytes()
