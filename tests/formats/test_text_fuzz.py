"""Mutated label, dictionary, network and script files give a result or our own error.

FUZZ_CASES sets the number of mutations of each file.
"""

import os
from random import Random

import pytest
from text_cases import read_grammar

from hkutools.errors import HkuError
from hkutools.evaluation.scoring.layout import ResultsLayout
from hkutools.evaluation.scoring.results import Matching, Scorer
from hkutools.formats.labels.dialects import LabelReading, LabelWriting
from hkutools.formats.labels.edit_script import read_label_script
from hkutools.formats.labels.store import LabelStore, read_mlf
from hkutools.formats.labels.transcript import format_transcript, parse_transcript
from hkutools.formats.labels.typed_text import read_typed
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.lexicon.published import read_lexicon
from hkutools.formats.lexicon.word_index import as_index
from hkutools.formats.lists.audio_table import read_table
from hkutools.formats.slf.networks import read_slf
from hkutools.formats.text import read_text
from hkutools.language.normalisation.lookup import Lexicons
from hkutools.language.normalisation.normaliser import Normaliser
from hkutools.language.normalisation.speaker_labels import without_speaker_labels
from hkutools.pipeline.edit_dictionary import MergeOptions, Outputs, edit_dictionary, save
from hkutools.training.editing.dictionaries.layout import Columns
from hkutools.training.editing.labels import LabelEditor

LABELS = "0 10 a_b -1.5 W X\n70000 90000 x-b+c 2\n5 'em V\n///\nb\n"
SCRIPT = "SB s\nDC V a s\nIT\nCH x V b *\nFI * b V\nEX\nFG g\nIS s e\nML 2\nTC l\nDE V\nDL\nML 1\nME m a b\nSO\nSP\n"
PIECES = [
    b"",
    b"\n",
    b" ",
    b'"',
    b"'",
    b"\\",
    b"\xff",
    b"\0",
    b"-1",
    b"1e999",
    b"9" * 5000,
    b"\n.\n",
    b"\xc2\xa0",
    b"\x1c",
]


def check_mlf(path):
    entries = read_mlf(path)
    with open(path + ".led", "w") as stream:
        stream.write(SCRIPT)
    results = Scorer(LabelStore([path]), Matching(best_of=2)).score_all(entries)
    assert list(ResultsLayout("", [path], per_file=True, alignments=True, labels=[]).lines(results))
    for _, lists in LabelEditor(read_label_script(path + ".led")).edit_all(entries):
        format_transcript(lists)


def check_script(path):
    list(LabelEditor(read_label_script(path)).edit_all([("u", parse_transcript(LABELS, "u"))]))


def check_network(net):
    nodes = range(len(net.words))
    assert net.start in nodes and net.end in nodes and len(net.lines) == len(nodes)
    assert all(source in nodes and target in nodes and abs(score) < 1e38 for source, target, score in net.arcs)


def check_format(name):
    def check(path):
        transcript = LabelStore([], reading=LabelReading(name)).load(path)
        assert LabelWriting(name).text(transcript.alternatives, path).count("\n") >= len(transcript.labels)

    return check


def check_source(path):
    edited = edit_dictionary([path], MergeOptions(word_list=path))
    save(edited, Outputs(path + ".new", phone_list=path + ".phones", log=path + ".log"), Columns(True, True))
    with open(path + ".new", "rb") as stream:
        assert len(stream.readlines()) == len(edited.merged.table)


def check_dictionary_script(path):
    with open(path + ".dict", "w") as stream:
        stream.write("a x\na x y1\nb y1 y1 x\nc\n")
    save(
        edit_dictionary([path + ".dict"], MergeOptions(script=path)),
        Outputs(path + ".new", log=path + ".log"),
        Columns(),
    )


def check_lexicon(path):
    lexicon, index = read_lexicon(path), as_index(path)
    assert all(entry in index.find(word) for word, own in lexicon.words.items() for entry in own)
    check_source(path)


def check_typed(path):
    with open(path + ".dict", "w", encoding="utf-8") as stream:
        stream.writelines(f"{word}\ta\n" for word in ("ka:", "two", "million", "dollars", "one", "你好", "new york"))
    normaliser = Normaliser(Lexicons([as_index(path + ".dict")], "cp1252"))
    text = read_typed(path)
    assert text.count("\n") == read_text(path).count("\n")
    for token in normaliser.tokenise(without_speaker_labels(text, normaliser.lexicons)[0]):
        assert token.word and all(map(all, normaliser.readings(token))) and all(normaliser.readings(token))


def check_common_voice(path):
    os.makedirs(clips := os.path.join(os.path.dirname(path), "clips"), exist_ok=True)
    open(os.path.join(clips, "a.mp3"), "w").close()
    assert all(os.path.isfile(row.audio) for row in read_table(path))


SAMPLES = {
    "lexicon dialects": (
        'a\t0.9\t0.1\t1.2\t1.0\tx y\nb 1 0.5 1 1 r\\ "e t_"\nnew york\tn y\nc\r\tx\u00a0y\nice cream i s k r m\n',
        check_lexicon,
    ),
    "typed text": ("[00:01:02] Q: Chapter I, ka: $ 2 million\nA: “New York” 你好吗[um] 2½ ++UH++\n", check_typed),
    "timed labels": ('0 49200 a b.\n49200 50000 "c d" -1.5\n50000 60000 sil\n', check_typed),
    "subtitles": (
        "WEBVTT\n\nNOTE a\n\nid\n00:01.000 --> 00:02.000 a:b\n<v A>{\\an8}c<00:01.5><c> d</c> &#233; [e f]\n",
        check_typed,
    ),
    "Common Voice": ('client_id\tpath\tsentence\tage\nx\ta.mp3\t"b c\t\ny\ta\t"d ""e"""\t2\n', check_common_voice),
    "source": ('# c\nb [B] 0.5 x y\n\'em 1e-2 [] m\n"c d" \\303\\251\nb z\nb(2) 1\n', check_source),
    "dictionary script": (
        "RS cmu\nDC V x y\nCR z V y *\nAS sp sil\nMP w y x\nSP x x x\nDD a x\n"
        "FW b\nRW d a\nDS s\nUW\nDW C\nTC l\nDP #\n",
        check_dictionary_script,
    ),
    "timit": ("0 2400 h#\n2400 3001 sh ; x\n", check_format("TIMIT")),
    "esps": ("signal u\nnfields 1\n#\n 0.15 121 h#\n 0.3 121 sh\n", check_format("ESPS")),
    "mlf": (f'#!MLF!#\n"*/a.lab"\n{LABELS}.\n"d\\b?.lab"\n"c d"\n.\n', check_mlf),
    "script": (SCRIPT, check_script),
    "dictionary": ('a [b] 0.5 x y\n\'em [] m\n"c d" \\303\\251\n', read_dictionary),
    "grammar": (
        "$v = a | b%c; /* x */ $w = [ $v ] { d\\| };\n( $w < e > << TLOOP_BEGIN+v | v-a+v | v | b >> )",
        lambda path: [check_network(read_grammar(path, scored)) for scored in (False, True)],
    ),
    "network": (
        "SUBLAT=d\nN=2 L=1\nI=0 W=a\nJ=0 S=0 E=1 W=b\n.\nbase=10\nN=3 L=3\nI=1 L=d\nJ=0 S=0 E=1 l=-1\n"
        "J=1 S=1 E=1\nJ=2 S=1 E=2 W='c d'\n",
        lambda path: check_network(read_slf(path)),
    ),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_mutations(tmp_path, kind):
    sample, check = SAMPLES[kind]
    path, outcomes = tmp_path / kind, set()
    for seed in range(int(os.environ.get("FUZZ_CASES", 300))):
        random, data = Random(seed), bytearray(sample.encode())
        for _ in range(random.randint(1, 3)):
            at, other = random.randrange(len(sample)), random.randrange(len(sample))
            piece = random.choice(PIECES) if random.random() < 0.5 else data[other : other + random.randint(1, 9)]
            data[at : at + random.choice([0, 1, 1, 4])] = piece
        path.write_bytes(data)
        try:
            check(str(path))
            outcomes.add("read")
        except HkuError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
