"""Damage to each kind of file, and the commands that go on to use it."""

import hashlib
import re
import struct
from pathlib import Path
from typing import NamedTuple

from robustness.workbench import COMMANDS, MEDIA, checked

from hkutools.formats.features import _checksum

# NaN and infinity are spelled as no writer spells them, so that one in an output cannot be a copied name.
NUMBERS = [
    *b"0 1 2 3 5 -1 -0 0.5 255 32767 65536 2147483648 9223372036854775808 1e-45 1e-36 1e-20 1e-8 1e8 1e14".split(),
    *b"1e20 -1e20 3e38 -3e38 1e99 1e300 1e999 nAn -iNf NaN".split(),
    b"9" * 5000,
]
PIECES = [*(bytes([byte]) for byte in b"\n \t\"'\\\xff\0\x1c<>{}[]()*%=~$#,.-+/"), b"", b"\n.\n", b"\xc2\xa0", b"\\000"]
_REALS = (0, -1, 1e-44, 1e-36, 1e-12, 1e9, 1e14, 1e19, -1e25, 3e38, float("inf"), float("nan"))
_INTEGERS = (0, 1, 2, -1, 100, 32767)
_NUMBER = re.compile(rb"-?\d+(\.\d+)?(e[-+]\d+)?")
_WORD = re.compile(rb"[^\s<>]+")


def _span(random, pattern, data):
    # Sizes and counts stand near the top of a file.
    found = list(pattern.finditer(data[: random.choice([200, len(data), len(data)])]))
    return random.choice(found).span() if found else (0, 0)


def _number(random, data):
    data[slice(*_span(random, _NUMBER, data))] = random.choice(NUMBERS)


def _word(random, data):
    data[slice(*_span(random, _WORD, data))] = data[slice(*_span(random, _WORD, data))]


def _piece(random, data):
    at = random.randint(0, len(data))
    data[at : at + random.choice([0, 1, 4])] = random.choice(PIECES)


def _line(random, data):
    lines = data.split(b"\n")
    line = lines.pop(random.randrange(len(lines)))
    for _ in range(random.randint(0, 2)):
        lines.insert(random.randint(0, len(lines)), line)
    data[:] = b"\n".join(lines)


def _cut(random, data):
    del data[random.randint(0, len(data)) :]


def _bit(random, data):
    if data:
        data[random.randrange(min(len(data), random.choice([12, 64, len(data)])))] ^= 1 << random.randrange(8)


def _field(random, data):
    code = random.choice([">f", ">f", ">f", "<d", "<d", ">h", ">i", "<i"])
    field = struct.pack(code, random.choice(_REALS if code[1] in "fd" else _INTEGERS))
    # Arrays run to the end of a file, and so are aligned with it.
    at = random.choice([random.randrange(64), len(data) - len(field) * random.randint(1, len(data) // len(field) + 1)])
    data[max(at, 0) : max(at, 0) + len(field)] = field


TEXT = (_number, _number, _number, _word, _word, _piece, _piece, _line, _line, _bit, _cut)
BINARY = (_field, _field, _field, _field, _field, _bit, _bit, _bit, _piece, _cut)


def _with_sha256(data):
    return data + hashlib.sha256(data).digest()


def _with_crc(data):
    body = data[12 : len(data) // 2 * 2]
    return data + struct.pack(">H", _checksum(memoryview(body), ">"))


class Target(NamedTuple):
    pattern: str
    commands: str
    edits: tuple = TEXT
    stands_for: str = ""  # the file that the commands name
    checksum: tuple = (0, bytes)  # its length, and what appends a right one


_SPEECH = "reest retrain cluster biases exact splice apply mce sn hidden mllr vts vts-train decode nbest adapt init"
_MODELS = "edit reest shard biases exact mce sn hidden mllr vts vts-train decode nbest align adapt transformed"
_MORE = " compensated kernel rescore project cmllr lm-decode mmi"
TARGETS = {
    "features": Target("u0.fea", _SPEECH + _MORE + " list", BINARY),
    "compressed": Target("u1.fea", "list reest apply decode", BINARY),
    "compressed, repaired": Target("u1.fea", _SPEECH + _MORE, BINARY, checksum=(2, _with_crc)),
    "wav": Target("a.wav", "extract noise import", BINARY),
    "sphere": Target("a.nist", "extract noise", TEXT, "a.wav"),
    "flac": Target("a.flac", "extract", BINARY, "a.wav"),
    **{kind: Target(f"a.{kind}", "extract transcribe", BINARY, "a.wav") for kind in ("mp3", "ogg", "shn", *MEDIA)},
    "waveform": Target("a.htk", "extract noise", BINARY, "a.wav"),
    "models": Target("models", _MODELS + _MORE),
    "binary models": Target("binary", _MODELS + _MORE, BINARY, "models"),
    "mapping": Target("map", "biases exact splice apply mce mapped adapt"),
    "mapping with matrices": Target("affine", "affine affine-mce affine-adapt"),
    "model list": Target("hmmlist", "init edit reest decode score sn"),
    "model labels": Target("train.mlf", "reest biases mllr sn vts"),
    "word labels": Target("words.mlf", "labels align mce score kernel bigram ngram mmi"),
    "timed labels": Target("rec.mlf", "labels score rescore kernel bootstrap refine"),
    "label file": Target("u0.lab", "loose-labels"),
    "dictionary": Target("dict", "decode nbest align mce labels rescore dictionary"),
    "network": Target("net", "decode nbest mce sample"),
    "grammar": Target("grammar", "net"),
    "JSGF grammar": Target("*.gram", "jsgf"),
    "phrases": Target("phrases", "phrases"),
    "audio config": Target("audio.cfg", "extract"),
    "coding config": Target("coding.cfg", "pack"),
    "config": Target("cfg", "reest vts compensated apply"),
    "adaptation config": Target("tree.cfg", "tree"),
    "script": Target("train.scp", "reest decode known mllr"),
    "copy script": Target("audio.scp", "extract"),
    "pair script": Target("stereo.scp", "splice retrain"),
    "conditions": Target("conditions", "known sn mllr transformed"),
    "corpus table": Target("table.csv", "import"),
    "Kaldi recordings": Target("kaldi/wav.scp", "kaldi"),
    "Kaldi segments": Target("kaldi/segments", "kaldi"),
    "Kaldi text": Target("kaldi/text", "kaldi"),
    "Kaldi speakers": Target("kaldi/utt2spk", "kaldi"),
    "published lexicon": Target("cmudict", "phone-lists"),
    "DATA script": Target("data/train.scp", "lists phone-lists"),
    "DATA labels": Target("data/train.mlf", "lists phone-lists"),
    "twins": Target("twins/extract-twins.scp", "remix"),
    "twins' speakers": Target("twins/train.speakers", "remix"),
    "a system's words": Target("work/test-new/test.mlf", "errors table report"),
    "a system's test sets": Target("work/test-new/test.sets", "table"),
    "results": Target("work/results.tsv", "held-out grid report"),
    "metrics": Target("work/classes/metrics.json", "report"),
    "tuning table": Target("tried", "pool"),
    "WER on dev": Target("work/dev-old/dev.wer", "ablation"),
    "typed text": Target("typed.txt", "times"),
    "added words": Target("more-words", "times"),
    "aligned audio": Target("noise.wav", "times", BINARY),
    "transcribed wav": Target("a.wav", "transcribe", BINARY),
    "transcribed flac": Target("a.flac", "transcribe", BINARY, "a.wav"),
    "transcribed waveform": Target("a.htk", "transcribe", BINARY, "a.wav"),
    "taps": Target("taps", "noise"),
    "model edits": Target("edit.hed", "edit"),
    "label edits": Target("edit.led", "labels"),
    "accumulators": Target("HER1.acc", "merge", BINARY),
    "accumulators, repaired": Target("HER1.acc", "merge", (*BINARY, _number, _word), checksum=(32, _with_sha256)),
    "matrix sums, repaired": Target(
        "sums/SVM1.acc", "affine-merge", (*BINARY, _number, _word), checksum=(32, _with_sha256)
    ),
    "bias sums, repaired": Target("SVM1.acc", "bias-merge", (*BINARY, _number, _word), checksum=(32, _with_sha256)),
    "transform": Target("xforms/c0.mllr", "transformed"),
    "base classes": Target("xforms/*.base", "transformed tree"),
    "regression tree": Target("xforms/*.tree", "tree"),
    "prototype": Target("proto", "bootstrap refine"),
    "dictionary edits": Target("edit.ded", "dictionary"),
    "n-gram": Target("lm", "lm-net lm-decode lattices"),
    "lexicon": Target("lm-dict", "lm-net lm-decode lattices mmi"),
    "lattice": Target("lattices/u0.lat", "lattices"),
    "state lattice": Target("kept/u0.*.slat", "mmi-again", BINARY),
    "filter bank": Target("u0.bands", "bottleneck through", BINARY),
    "encoder": Target("toy.onnx", "encode projection", (*BINARY, _number)),
    "encoder's frames": Target("u0.wide", "encode projection", BINARY),
    "projection, repaired": Target("projection", "encode", (*BINARY, _number, _word), checksum=(32, _with_sha256)),
    "bottleneck, repaired": Target("network", "through", (*BINARY, _number, _word), checksum=(32, _with_sha256)),
    "kernel": Target("kernel", "rescore"),
}
TARGETS = {name: target for name, target in TARGETS.items() if COMMANDS.keys() & target.commands.split()}
# What a command makes of a damaged file is used in its turn.
_SEQUELS = {"net": COMMANDS["decode"].replace("-w net", "-w made"), "edit": COMMANDS["reest"].replace("models", "made")}


def mutated(random, target, data):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 1, 2, 3])):
        random.choice(target.edits)(random, data)
    return bytes(data)


def use(target, damage, choose):
    """Run the command that `choose` picks on the file as `damage` leaves it. Returns the exit status."""
    source = min(Path().glob(target.pattern))
    path, data = Path(target.stands_for or source), source.read_bytes()
    whole, (length, seal) = path.read_bytes(), target.checksum
    command = choose([name for name in target.commands.split() if name in COMMANDS])
    path.write_bytes(seal(damage(data[: len(data) - length])))
    try:
        status = checked(COMMANDS[command]).status
        if not status and command in _SEQUELS:
            Path("out/net" if command == "net" else "out/models").replace("made")
            checked(_SEQUELS[command])
        return status
    finally:
        path.write_bytes(whole)
