"""A tiny task with a file of every format, a line for every command, and the rules that any run must keep."""

import contextlib
import importlib.util
import io
import os
import re
import shlex
import shutil
import warnings
from pathlib import Path
from typing import NamedTuple

import media
import numpy as np
import soundfile
from noisy_cepstra import DCT, clean_set, with_noise, write_noisy_task

from hkutools.cli.hku import main
from hkutools.formats.compression import read_expanded
from hkutools.formats.features import Features, decode_features, parse_header, read_features, write_features
from hkutools.model.kind import Kind

UTTERANCES = 8
DATA = "-C cfg -S train.scp --jobs 1"
TRAIN = f"{DATA} -I train.mlf -H models"
DECODE = f"decode {DATA} -H models -i out/rec.mlf"
BOTTLENECK = "-C coding.cfg -C cfg -S bands.scp --jobs 1 -I train.mlf -H models --epochs 1 --width 64 --size 3"
KERNEL = f"{DATA} -H models --recognised rec.mlf"

# Each reads the workbench and writes under out/.
COMMANDS = {
    "import": "import-data --train table.csv --dev table.csv --test mine=table.csv out/data",
    "kaldi": "import-data --train kaldi --dev kaldi --test mine=kaldi out/data",
    "noise": "add-noise --jobs 1 --noise noise.wav --channel taps --snr 10 -M out a.wav",
    "extract": "feat-extract --jobs 1 -C audio.cfg -S audio.scp",
    "list": "feat-list -h -C cfg u0.fea",
    "labels": "label-edit -d dict -l * -n out/list -i out/new.mlf edit.led words.mlf",
    "label-files": "label-edit -d dict -l out edit.led rec.mlf",
    "loose-labels": "label-edit -d dict -i out/new.mlf edit.led u0.lab",
    "init": f"hmm-init {DATA} -f 0.01 -M out --models hmmlist --states 2",
    "edit": "hmm-edit -H models -M out edit.hed hmmlist",
    "reest": f"hmm-reest {TRAIN} -M out -s out/stats -m 1 hmmlist",
    "retrain": "hmm-reest -C cfg --jobs 1 -r -S stereo.scp -I train.mlf -H models -M out hmmlist",
    "shard": f"hmm-reest {TRAIN} -M out -p 1 hmmlist",
    "merge": "hmm-reest -C cfg -H models -M out -p 0 --shards 1 hmmlist HER1.acc",
    "cluster": f"env-cluster {DATA} --classes 2 --components 2 -o out/map --assignments out/classes",
    "known": f"env-cluster {DATA} --conditions conditions --components 2 -o out/map",
    "biases": f"svm-estimate {TRAIN} --mapping map -o out/map hmmlist",
    "exact": f"svm-estimate {TRAIN} --mapping map --function exact -o out/map hmmlist",
    "by-noise": f"env-cluster {DATA} --by-noise --classes 2 --components 2 -o out/map",
    "affine": f"svm-estimate {TRAIN} --mapping affine --function affine -o out/map hmmlist",
    "affine-merge": "svm-estimate -C cfg -H models --mapping affine --function affine -o out/map -p 0 --shards 1"
    " hmmlist sums/SVM1.acc",
    "affine-mce": f"mce-train {DATA} -I words.mlf -H models --mapping affine -o out/map -w net --epochs 1"
    " --competitors 2 --update matrices dict hmmlist",
    "affine-adapt": f"{DECODE} -w net --mapping affine --adapt dict hmmlist",
    "bias-merge": "svm-estimate -C cfg -H models --mapping map -o out/map -p 0 --shards 1 hmmlist SVM1.acc",
    "splice": "svm-estimate -C cfg --jobs 1 --stereo stereo.scp --mapping map -o out/map",
    "apply": "svm-apply -C cfg --jobs 1 --mapping map u0.fea out/0.fea u1.fea out/1.fea",
    "mce": f"mce-train {DATA} -I words.mlf -H models --mapping map -o out/map -M out -w net --epochs 1"
    " --competitors 2 --update biases+means+variances dict hmmlist",
    "sn": f"sn-train {TRAIN} -M out --sessions conditions --iterations 1 --min-frames 20 --classes 2 hmmlist",
    "hidden": f"sn-train {TRAIN} -M out --environments 2 --iterations 1 --classes 2 hmmlist",
    "mllr": f"mllr-adapt {TRAIN} --sessions conditions --min-frames 20 --classes 2 --variances -K out mllr hmmlist",
    "tree": f"mllr-adapt {TRAIN} -C tree.cfg --sessions conditions -J xforms -K out mllr hmmlist",
    "vts": f"vts-compensate {TRAIN} -M out --iterations 1 hmmlist",
    "vts-train": f"vts-train {TRAIN} -M out hmmlist",
    "net": "net-build grammar out/net",
    "jsgf": "net-build -l main.gram out/net",
    "phrases": "net-build -l phrases out/net",
    "decode": f"{DECODE} -w net dict hmmlist",
    "nbest": f"{DECODE} -w net -n 2 3 -m dict hmmlist",
    "align": f"{DECODE} -a -f -b sil -I words.mlf dict hmmlist",
    "mapped": f"{DECODE} -w net --mapping map dict hmmlist",
    "adapt": f"{DECODE} -w net --mapping map --adapt dict hmmlist",
    "transformed": f"{DECODE} -k -J xforms mllr --sessions conditions -w net dict hmmlist",
    "compensated": f"{DECODE} -w net --vts dict hmmlist",
    "kernel": f"kernel-train {KERNEL} -I words.mlf -o out/kernel dict hmmlist",
    "rescore": f"kernel-rescore {KERNEL} --kernel kernel -i out/rec.mlf dict hmmlist",
    "dictionary": "dict-edit -g edit.ded -n out/phones -l out/log out/dict dict",
    "bootstrap": f"hmm-bootstrap {DATA} -I rec.mlf -X rec -l a -i 2 -M out proto",
    "refine": f"hmm-refine {DATA} -I rec.mlf -X rec -l a -i 2 -M out proto",
    "project": f"hmm-project {TRAIN} --size 3 -M out hmmlist",
    "bottleneck": f"bottleneck-train {BOTTLENECK} -M out -o out/network hmmlist",
    "through": "feat-extract --jobs 1 -C coding.cfg -C network.cfg -S through.scp",
    "encode": "feat-extract --jobs 1 -C encoder.cfg -S encode.scp",
    "projection": "projection-train --encoder toy.onnx -C cfg -S wide.scp --jobs 1 -I train.mlf -H models --size 3"
    " -M out -o out/projection hmmlist",
    "cmllr": f"hmm-reest {TRAIN} -C cmllr.cfg -u a -h %*.fea -J xforms -K out cmllr hmmlist",
    "bigram": "label-stats -o -b out/bigram hmmlist words.mlf",
    "ngram": "lm-build -n 3 -o out/lm words.mlf",
    "lm-net": "lm-net -n lm -s <s> </s> lm-dict out/net",
    "lm-decode": f"lm-decode {DATA} -H models -w lm -z lat -l out -i out/rec.mlf lm-dict hmmlist",
    "mmi": f"mmi-train {DATA} -I words.mlf -H models -M out --iterations 1 -u mvw lm-dict hmmlist",
    "mmi-again": f"mmi-train {DATA} -I words.mlf -H models -M out --iterations 1 --lattices kept lm-dict hmmlist",
    "lattices": "lattice-rescore --jobs 1 -f -w -n lm -l out -i out/rec.mlf lm-dict lattices/u0.lat",
    "pack": "pack --coding coding.cfg -C cfg --rate 8000 -H models --mapping map --adapt -w net -o out dict hmmlist",
    "times": "align --jobs 1 --lexicon more-words -o out/a.json aligner noise.wav typed.txt",
    "transcribe": "transcribe --jobs 1 --format json -o out/a.json aligner a.wav noise.wav",
    "score": "score -t -p -e ??? sil -I words.mlf hmmlist rec.mlf",
    "sample": "net-sample --seed 0 -n 3 net dict",
    "links": "htk-links out/bin",
    "lists": "recipes lists data out",
    "phone-lists": "recipes phone-lists data cmudict out",
    "remix": "recipes remix --jobs 1 twins out",
    "errors": "recipes errors work/features work/features/test/A_hum_5.scp work/test-new/test.mlf",
    "table": "recipes table -o out/results.tsv work/features old=work/test-old/test.mlf new=work/test-new/test.mlf",
    "held-out": "recipes held-out --noise hum --snr 5 work/results.tsv old=new",
    "warp": "feat-warp --jobs 1 -C coding.cfg -S twins/extract.scp --warps 0.9 --sessions twins/train.speakers -M out",
    "subset": "scp subset --table conditions --value c0 --in-mlf words.mlf --shortest 100 train.scp",
    "worst-fits": "worst-fits -S train.scp rec.mlf",
    "advice": "recipes install-advice report",
    "size": "recipes size states --frames 1000",
    "schedule": "recipes mixture-schedule --states 10 --gaussians 40",
    "equal-mixtures": "recipes equal-mixtures --mapping map --mixtures 1 --states 3 hmmlist",
    "pool": "recipes pool-tuning tried tried",
    "grid": "recipes grid --column WER= -o out/grid.tsv work/results.tsv",
    "ablation": "recipes ablation --row nothing old old -o out/ablation.tsv work",
    "report": "report --tables-only -o out/report.html work",
}
PRINTERS = ("list", "score", "sample", "errors", "held-out")  # these write only on stdout
PRINTERS += ("subset", "worst-fits", "size", "schedule", "equal-mixtures", "pool", "advice")
if not importlib.util.find_spec("sklearn"):
    del COMMANDS["kernel"], COMMANDS["rescore"]
MEDIA = ("m4a", "aac", "webm", "wma", "ts", "avi") if importlib.util.find_spec("av") else ()
if not importlib.util.find_spec("onnxruntime"):
    del COMMANDS["encode"], COMMANDS["projection"]

_TEXTS = {
    "encoder.cfg": "TARGETKIND = USER_Z\nENCODER = toy.onnx\nPROJECTION = projection\n",
    "encode.scp": "a.wav out/a.fea\nu0.wide out/b.fea\n",
    "wide.scp": "".join(f"u{u}.fea u{u}.wide\n" for u in range(UTTERANCES)),
    "audio.cfg": "TARGETKIND = MFCC_E_D_Z\nTARGETRATE = 100000\nWINDOWSIZE = 250000\nNUMCHANS = 8\nNUMCEPS = 4\n"
    "LOFREQ = 64\nHIFREQ = 3800\nCEPLIFTER = 22\nPREEMCOEF = 0.97\nHPARM: DELTAWINDOW = 2\nSAVECOMPRESSED = T\n",
    "coding.cfg": "TARGETKIND = MFCC_0\nTARGETRATE = 100000\nNUMCHANS = 6\nNUMCEPS = 3\n",
    "network.cfg": "TARGETKIND = USER_D\nBOTTLENECK = network\n",
    "through.scp": "a.wav out/a.fea\nu0.bands out/b.fea\n",
    "bands.scp": "".join(f"u{u}.bands\n" for u in range(UTTERANCES)),
    "audio.scp": 'a.wav out/a.fea\n"a.wav" + part=noise.wav[0,999] out/b.fea\n',
    "stereo.scp": "".join(f"u{u}.fea u{u}.fea\n" for u in range(UTTERANCES)),
    "conditions": "".join(f"u{u} c{u % 2}\n" for u in range(UTTERANCES)),
    "table.csv": "audio,text,speaker\na.wav,a b,one\nnoise.wav,c,two\n",
    "kaldi/wav.scp": "tone a.wav\nhiss noise.wav\n",
    "kaldi/segments": "one tone 0 0.2\ntwo hiss 0.05 0.3 0\n",
    "kaldi/text": "one a b\ntwo c\n",
    "kaldi/utt2spk": "one ann\ntwo bob\n",
    "cmudict": ";;; a note\na AH0\na(2) EY1 # another\nb B IY1\nc 0.5 S IY1\n",
    "twins/extract.scp": "noise.wav a.mfc\n",
    "twins/extract-twins.scp": "a.wav a.mfc\n",
    "twins/train.speakers": "a.mfc ann\n",
    "work/test-new/test.sets": "A_hum_5\nA_hum_10\nA_rain_5\nA_rain_10\n",
    "u0.lab": '0 100000 a -1.5 W\n100000 900000 "b" 2\n///\nc\n',
    "typed.txt": "“A,” b—c’s 12½ Dee.\n",
    "more-words": "dee a b\n",
    "tried": "setting scale penalty words sub del ins wer\ntried 1 0 9 1 0 0 11.11\ntried 1 10 9 1 1 1 33.33\n",
    "work/dev-old/dev.wer": "12.50\n",
    "taps": "0.5\n0.25 -0.125\n",
    "main.gram": "#JSGF V1.0 UTF-8;\ngrammar main;\nimport <words.*>;\npublic <s> = [sil] (<w> {t})+ [<s>]; // x\n",
    "words.gram": '#JSGF V1.0;\ngrammar words;\npublic <w> = /2/ a | /1/ "b c" | /1/ <NULL> | /0/ <VOID>;\n',
    "phrases": "# words\na b\na b c.\nc, [unk]\n",
    "grammar": "$w = a | b%b | c; /* words */\n( [ sil ] < $w > { sil } )\n",
    "edit.ded": "AS sil\nRP a c\nTC\n",
    "lm-dict": "</s> [] sil\n<s> [] sil\na a\nb b\nc c\n",
    "cmllr.cfg": "HADAPT: TRANSKIND = CMLLR\nHADAPT: ADAPTKIND = BASE\nHADAPT: BASECLASS = global\nSPLITTHRESH = 0\n",
    "edit.led": "EX\nIS sil sil\nRE c b\nME a a a\nDE x\nWB sil\nSO\nTC\n",
    "edit.hed": "MU 3 {*.state[2-3].mix}\nAT 2 4 0.2 {sil.transP}\nRT 2 2 {c.transP}\nTI s {(a,b).state[4]}\n"
    "TI t {(a,b).transP}\nTI v {c.state[2].mix[1-2].cov}\nUT {a.transP}\nCO out/tied\n",
}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def attempt(line):
    """Run a command in this process. Any exception but its own exit escapes, and so does numpy's warning."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            main(shlex.split(line), prog_name="hku")
        except SystemExit as stop:
            return Outcome(stop.code, out.getvalue(), err.getvalue())


def succeed(line):
    done = attempt(line)
    assert done.status == 0, f"{line}\n{done.err}"
    return done


def contents(folder, hidden=True):
    paths = (path.relative_to(folder) for path in sorted(Path(folder).rglob("*")) if path.is_file())
    return {str(p): Path(folder, p).read_bytes() for p in paths if hidden or not re.search(r"(^|/)\.", str(p))}


def checked(line):
    """Run a command, which must write finite numbers or else give a cause."""
    shutil.rmtree("out", ignore_errors=True)
    done = attempt(line)
    assert done.status in (0, 1, 2) and "out of memory" not in done.err
    assert not done.status or re.search(r"(?i)error: \S", done.err), "it failed without a cause"
    assert not re.search(r"(?i)(=|loss) -?(nan|inf)\b", done.out), f"it printed {done.out[:200]}"
    for name, data in contents("out").items():
        assert not name.endswith(".part"), f"{name} was left behind"
        if name.endswith(".fea"):
            header = parse_header(data, name)
            assert header.is_waveform or np.isfinite(decode_features(data, header, name).data).all(), name
        elif b"\0" not in data:
            found = re.search(rb" -?(nan|inf)\b|[ \[]-?(NaN|Infinity)[,\]}]", data)
            assert not found, f"{name} holds {found[0]}"
    return done


def tone(length=2400):
    return 0.2 * np.sin(np.arange(length) * 0.3) * np.hanning(length)


def _write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def _mlf(utterances, words):
    return "#!MLF!#\n" + "".join("\n".join([f'"*/{name}.lab"', *words, ".\n"]) for name in utterances)


def _write_compressed_audio():
    """The tone in each compressed format. The MP3 and Ogg files are two joined ones."""
    for extension in ("mp3", "ogg"):
        soundfile.write(f"a.{extension}", tone(), 8000)
        Path(f"a.{extension}").write_bytes(2 * Path(f"a.{extension}").read_bytes())
    ranks = (600 * tone()[:, None]).astype(int)
    header = media.sphere_header(len(ranks), 1, "ulaw,embedded-shorten-v2.00", 1)
    Path("a.shn").write_bytes(header + media.shortened(ranks, 8))
    for extension in MEDIA:
        Path(f"a.{extension}").write_bytes(media.encoded(extension, tone(), 8000))


def _build_encoder(rng):
    """A toy encoder, stored frames as if it had made them, and their projection."""
    shutil.copy(Path(__file__).parents[1] / "data/released/encoder-1/encoder.onnx", "toy.onnx")
    mixing = rng.normal(size=(read_features("u0.fea").data.shape[1], 12))
    for u in range(UTTERANCES):
        frames = (read_features(f"u{u}.fea").data[::2] @ mixing).astype(np.float32)
        write_features(f"u{u}.wide", Features(frames, Kind.parse("USER"), 200000), False, False)
    succeed(COMMANDS["projection"].replace("-M out -o out/", "-M projected -o "))


def _build_recipe_folders():
    """A DATA folder, and as much of a WORK as the recipes' tables and the report read."""
    tests = _TEXTS["work/test-new/test.sets"].split()
    for name in ("train", "dev", *(f"test/{test}" for test in tests)):
        _write(f"data/{name}.scp", "a.wav\nnoise.wav\n")
        _write(f"data/{name}.mlf", _mlf(["a", "noise"], "abc"))
    succeed("recipes lists data work/features")
    utterances = [f"test-{test}/{base}" for test in tests for base in ("a", "noise")]
    _write("work/test-old/test.mlf", _mlf(utterances, "a"))
    _write("work/test-new/test.mlf", _mlf(utterances, "acc"))
    succeed(COMMANDS["table"].replace("-o out", "-o work"))


def build():
    """Fill the working folder."""
    rng = np.random.default_rng(4)
    hmms = clean_set(rng)
    write_noisy_task(Path(), rng, hmms, UTTERANCES, lambda u, frames: with_noise(rng, frames, -8 + 4 * (u % 2)))
    for name, text in _TEXTS.items():
        _write(name, text)
    soundfile.write("noise.wav", rng.normal(0, 0.05, 2400), 8000, "PCM_16")
    for extension in ("wav", "nist", "flac"):
        soundfile.write(f"a.{extension}", tone(), 8000, "PCM_16")
    _write_compressed_audio()
    Path("packed.cfg").write_text("SAVECOMPRESSED = T\nSAVEWITHCRC = T\n")
    Path("empty.hed").write_text("")
    for u in range(UTTERANCES):
        bands = read_features(f"u{u}.fea").data @ np.linalg.pinv(DCT).T
        write_features(f"u{u}.bands", Features(bands.astype(np.float32), Kind.parse("FBANK"), 100000), False, False)
    succeed(f"bottleneck-train {BOTTLENECK} -M new -o network hmmlist")
    if "encode" in COMMANDS:
        _build_encoder(rng)
    _build_recipe_folders()
    succeed("feat-extract a.wav a.htk")
    succeed("feat-extract -C packed.cfg u1.fea u1.fea")
    succeed("hmm-edit -B -H models -w binary empty.hed hmmlist")
    succeed(f"env-cluster {DATA} --conditions conditions --components 2 -o map --metrics work/classes/metrics.json")
    succeed(f"svm-estimate {TRAIN} --mapping map -o map hmmlist")
    succeed(f"svm-estimate {TRAIN} --mapping map -p 1 hmmlist")
    succeed(f"svm-estimate {TRAIN} --mapping map --function affine --min-frames 2 -o affine hmmlist")
    succeed(f"svm-estimate {TRAIN} --mapping affine --function affine -M sums -p 1 hmmlist")
    succeed(f"hmm-reest {TRAIN} -p 1 hmmlist")
    succeed(f"decode {DATA} -H models -w net -l * -i rec.mlf dict hmmlist")
    succeed(COMMANDS["mllr"].replace("-K out", "-K xforms"))
    (tree,) = (name for name in os.listdir("xforms") if name.endswith(".tree"))
    Path("tree.cfg").write_text(f"HADAPT: ADAPTKIND = TREE\nHADAPT: REGTREE = {tree}\nHADAPT: SPLITTHRESH = 20\n")
    Path("xforms/global").write_text(
        '~b "global" <MMFIDMASK> * <PARAMETERS> MIXBASE <NUMCLASSES> 1 <CLASS> 1 {*.state[2-4].mix[1-9]}'
    )
    head, *models = Path("models").read_text().split("~h")
    Path("proto").write_text(head + '~h "proto"' + next(m for m in models if m.startswith(' "a"'))[4:])
    succeed(COMMANDS["pack"].replace("-o out", "-o aligner"))
    succeed("lm-build -n 2 -o lm words.mlf")
    succeed(COMMANDS["lm-decode"].replace("-l out -i out/", "-l lattices -i lattices/"))
    succeed(COMMANDS["mmi-again"].replace("-M out", "-M kept"))
    for path in Path("kept").glob("*.slat"):
        path.write_bytes(read_expanded(path))  # so that damage gets past gzip's checksum
    if "kernel" in COMMANDS:
        succeed(COMMANDS["kernel"].replace("out/kernel", "kernel"))
