"""Calls of HCopy, HCompV, HInit and HRest on synthetic inputs, whose files under out/ ours must match.

To store HTK's output again, with HTK on PATH: PYTHONPATH=tests python -m feature_cases
"""

import os
import shlex
import shutil
import struct
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from signals import buzz

EXPECTED = Path(__file__).parent / "data" / "features" / "htk"
OURS = {"HCopy": "feat-extract", "HCompV": "hmm-init", "HInit": "hmm-bootstrap", "HRest": "hmm-refine"}
WAV = "SOURCEFORMAT=WAV TARGETRATE=100000 NUMCHANS=10 NUMCEPS=4"
WARP = f"{WAV} TARGETKIND=MFCC_0 WARPFREQ={{}} WARPLCUTOFF={{}} WARPUCUTOFF={{}}"
MEANS = "CMEANDIR=out/means CMEANMASK=%%%_*"
SCALES = "VARSCALEDIR=out/variances VARSCALEMASK=%%%_* VARSCALEFN=scale"
COPY = "HCopy a.wav out/a.fea"
LABELLED = "-S train.scp -I timed.mlf -l one"

# A line is one call. The words with = before it are its configuration.
CASES = {
    "warp-up": f"{WARP.format(1.12, 300, 3000)} {COPY}",
    "warp-down": f"{WARP.format(0.88, 300, 3000)} TARGETKIND=PLP_0 USEPOWER=T LPCORDER=6 {COPY}",
    "warp-equal": f"{WARP.format(1.06, 3375, 3375)} {COPY}",
    "warp-past-the-band": f"{WARP.format(1.1, 50, 3900)} LOFREQ=100 HIFREQ=3400 {COPY}",
    "highdiff": f"{WAV} TARGETKIND=MFCC_0_D_A_T_Z HIGHDIFF=T FOURTHWINDOW=3 {COPY}",
    "lpc": f"{WAV} TARGETKIND=LPC_E LPCORDER=4 RAWENERGY=F {COPY}",
    "lprefc": f"{WAV} TARGETKIND=LPREFC LPCORDER=4 ZMEANSOURCE=T {COPY}",
    "lpcepstra": f"{WAV} TARGETKIND=LPCEPSTRA_D LPCORDER=6 CEPSCALE=3 {COPY}",
    "idle-keys": f"{WAV} TARGETKIND=FBANK NUMCEPS=0 COMPRESSFACT=0 DELTAWINDOW=0 VQTABLE=none {COPY}",
    "octal": f"{WAV} TARGETKIND=FBANK NUMCHANS=010 {COPY}",
    "forced-kind": f"{WAV} TARGETKIND=MFCC_0 FORCEPKIND=USER {COPY}",
    "from-fbank": f"""{WAV} TARGETKIND=FBANK_E HCopy a.wav plain.fea
        {WAV} TARGETKIND=FBANK_Z HCopy a.wav centred.fea
        TARGETKIND=MELSPEC_E HCopy plain.fea out/melspec.fea
        TARGETKIND=MFCC_D NUMCEPS=4 HCopy centred.fea out/mfcc.fea""",
    "headerless-order": """SOURCEFORMAT=WAV TARGETFORMAT=NOHEAD NATURALWRITEORDER=F HCopy -e 20000 a.wav out/big.raw
        SOURCEFORMAT=WAV TARGETFORMAT=NOHEAD NATURALWRITEORDER=T HCopy -e 20000 a.wav out/natural.raw""",
    "early-timit": f"{WAV} TARGETKIND=MFCC SOURCEFORMAT=TIMIT HCopy a.adc out/a.fea",
    "to-the-end": "TARGETKIND=MFCC_D USESILDET=T HCopy x=ann_0.fea[30,-1] out/a.fea",
    "cut-by-name": "HCopy -I timed.mlf -x one 2 -m 200000 ann_0.fea out/a.fea",
    "cut-by-number": "HCopy -I timed.mlf -i out/mlf -l * -n 2 -2 ann_0.fea + bob_1.fea out/a.fea",
    "cut-by-time": "HCopy -I timed.mlf -s 450000 -e -1400000 ann_0.fea out/a.fea",
    "transform-last": "TARGETKIND=MFCC_D_Z MATTRANFN=last HCopy ann_0.fea out/a.fea",
    "transform-first": "TARGETKIND=MFCC_D_Z MATTRANFN=first HCopy ann_0.fea out/a.fea",
    "flat-start": "HCompV -m -f 0.01 -S train.scp -M out proto",
    "flat-start-floored": "HCompV -v 9.0 -f 0.5 -o new -S train.scp -M out proto",
    "flat-start-by-keys": f"UPDATEMEANS=T MINVARFLOOR=3.0 HCompV {LABELLED} -M out proto",
    "speakers": f"""HCompV -S train.scp -c out/means -k %%%_*
        TARGETKIND=MFCC_D_Z {MEANS} HCompV -S train.scp -c out/variances -k %%%_* -q nv
        TARGETKIND=MFCC_D_Z {MEANS} {SCALES} HCopy bob_1.fea out/a.fea
        TARGETKIND=MFCC {MEANS} HCopy bob_1.fea out/untouched.fea""",
    "speaker-folders": f"""HCompV -S train.scp -c out/means -k %%%_* -p %* -q nmv
        TARGETKIND=MFCC_Z {MEANS} CMEANPATHMASK=%* HCopy ann_9=bob_1.fea out/a.fea""",
    "bootstrap": f"HInit {LABELLED} -o one -M out proto",
    "bootstrap-mixtures": f"HInit {LABELLED} -M out mixed",
    "bootstrap-segmentation-alone": f"MAXCLUSTITER=1 MINCLUSTSIZE=5 HInit -i 0 {LABELLED} -M out wide",
    "bootstrap-whole-files": "HInit -i 3 -v 2.0 -S train.scp -M out mixed",
    "bootstrap-some-parameters": f"HInit -u mvt -i 4 -H floor {LABELLED} -M out mixed",
    "bootstrap-again": f"HInit -i 0 {LABELLED} mixed\nHInit -n -u mv -i 2 {LABELLED} -M out mixed",
    "bootstrap-tee": f"HInit -H floor {LABELLED} -M out tee",
    "refine": f"HInit {LABELLED} -o one mixed\nHRest -i 5 {LABELLED} -M out one",
    "refine-floors": f"HInit {LABELLED} -o one mixed\nHRest -i 3 -v 1.5 -w 10000 -u mvw -S train.scp -M out one",
    "refine-short": f"HInit {LABELLED} -o one tee\nHRest -i 3 -t -H floor -S train.scp -I timed.mlf -l sil -M out one",
}


def write_frames(path, frames, period=100000):
    """A feature file of the kind MFCC."""
    header = struct.pack(">iihh", len(frames), period, 4 * frames.shape[1], 6)
    Path(path).write_bytes(header + frames.astype(">f4").tobytes())


def prototype(name, components, matrix="0 1 0 0 0 0 .6 .4 0 0 0 0 .6 .4 0 0 0 0 .6 .4 0 0 0 0 0"):
    gaussian = "<Mean> 2 0 0 <Variance> 2 1 1"
    mixture = " ".join(f"<Mixture> {n + 1} {1 / components} {gaussian}" for n in range(components))
    states = " ".join(f"<State> {n} <NumMixes> {components} {mixture}" for n in (2, 3, 4))
    Path(name).write_text(f"~o <VecSize> 2 <MFCC>\n<BeginHMM> <NumStates> 5 {states} <TransP> 5 {matrix} <EndHMM>\n")


def write_inputs():
    """Twelve utterances of two speakers. Each says a word twice, in three parts that have two clusters each."""
    random = np.random.default_rng(0)
    names = [f"{('ann', 'bob')[n % 2]}_{n}" for n in range(12)]
    labels = ["#!MLF!#"]
    for name in names:
        parts, rows, time = [], [], 0
        for word in ("sil", "one", "sil", "one", "sil"):
            centres = [[0, 0]] if word == "sil" else [[4, -3], [-2, 5], [6, 6]]
            lengths = random.integers(*((1, 8) if word == "sil" else (3, 9)), len(centres))
            frames = np.repeat(centres, lengths, axis=0) + random.choice([-1.5, 1.5], (lengths.sum(), 1))
            parts.append(frames + random.normal(name < "b", 0.8, frames.shape))
            rows.append(f"{time * 100000} {(time + len(frames)) * 100000} {word}")
            time += len(frames)
        write_frames(f"{name}.fea", np.concatenate(parts))
        labels += [f'"{name}.lab"', *rows, "."]
    Path("timed.mlf").write_text("\n".join(labels) + "\n")
    Path("train.scp").write_text("".join(f"{name}.fea\n" for name in names))
    prototype("proto", 1)
    prototype("mixed", 2)
    prototype("wide", 5)
    prototype("tee", 1, "0 .7 .1 0 .2 0 .5 .3 .2 0 0 0 .6 .2 .2 0 0 0 .6 .4 0 0 0 0 0")
    Path("floor").write_text('~o <VecSize> 2 <MFCC>\n~v "varFloor1" <Variance> 2 0.7 3.1\n')
    Path("scale").write_text("<VARSCALE> 4\n1.0 2.0 0.5 0.25\n")
    transform = '~j "{}" <MMFIDMASK> * <{}> {} <LINXFORM> <VECSIZE> {} <BLOCKINFO> 1 {} <BLOCK> 1 <XFORM> {}\n'
    Path("last").write_text(transform.format("last", "MFCC_D_Z", "", 3, 3, "3 4 1 2 0 1 0 -1 3 0 .5 0 0 2"))
    Path("first").write_text(transform.format("first", "MFCC", "<PREQUAL>", 2, 2, "2 2 1 2 -3 .5"))
    samples = buzz(0.2, noise=300)
    soundfile.write("a.wav", samples, 8000)
    Path("a.adc").write_bytes(struct.pack("<4hi", 6, 1, 1, 500, len(samples)) + samples.astype("<i2").tobytes())
    for folder in ("out/means/a", "out/means/b", "out/variances"):
        os.makedirs(folder, exist_ok=True)


def calls(case):
    """Each call's tool and arguments, with its configuration written just before."""
    for line in CASES[case].split("\n"):
        words = shlex.split(line)
        at = next(index for index, word in enumerate(words) if word in OURS)
        Path("cfg").write_text("".join(f"{setting}\n" for setting in words[:at]))
        yield words[at], ["-C", "cfg", *words[at + 1 :]]


def outputs(folder):
    return sorted(path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())


def main():
    expected = EXPECTED.resolve()
    shutil.rmtree(expected, ignore_errors=True)
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            write_inputs()
            for tool, arguments in calls(case):
                subprocess.run([tool, *arguments], check=True, stdout=subprocess.DEVNULL)
            for name in outputs("out"):
                (expected / case / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(Path("out", name), expected / case / name)


if __name__ == "__main__":
    main()
