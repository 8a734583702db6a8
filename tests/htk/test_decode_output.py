"""What decode writes and says where HVite gives no answer to compare with."""

import re
import shutil
import struct
import unicodedata

import pytest
from htk.cases import DATA, assert_same

from hkutools.formats.labels.store import read_mlf
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.slf.networks import read_slf
from hkutools.pipeline.decode import decode, network_task
from hkutools.pipeline.inputs import Inputs
from hkutools.search.options import Request, SearchOptions

MODELS = ("-H", "macros", "-H", "hmmdefs", "--jobs", 1, "-S", "test.scp", "-i", "out.mlf")
ALIGN = ("decode", *MODELS, "-I", "words.mlf")


@pytest.fixture(autouse=True)
def folder(tmp_path):
    return shutil.copytree(DATA / "inputs", tmp_path, dirs_exist_ok=True)


def labels(utterance=0):
    return read_mlf("out.mlf")[utterance][1].labels


def transcribe(folder, *transcripts):
    entries = (f'"*/u{u}.lab"\n' + "".join(f"{word}\n" for word in text.split()) for u, text in enumerate(transcripts))
    (folder / "words.mlf").write_text("#!MLF!#\n" + ".\n".join(entries) + ".\n")


def add_words(folder, lines):
    with open(folder / "dict", "a") as dictionary:
        dictionary.write(lines)


@pytest.mark.parametrize("level", ["", "-m", "-f", "-m -f"])
def test_a_word_without_phones_is_kept_at_zero_length(run, folder, level):
    add_words(folder, "UH\nHIDDEN []\n")
    transcribe(folder, "AB C", "C", "C")
    run(*ALIGN, *level.split(), "dict", "list")
    without = labels()
    transcribe(folder, "AB UH HIDDEN C", "C", "C")
    run(*ALIGN, *level.split(), "dict", "list")
    (place,) = (place for place, label in enumerate(labels()) if label.name == "UH")
    others = labels()
    kept = others.pop(place)
    assert kept.start == kept.end == without[place].start > 0
    assert [label[:5] for label in others] == [label[:5] for label in without]


def test_labels_for_training_hold_only_models(run, folder):
    add_words(folder, "UH\n")
    transcribe(folder, "AB UH C", "C", "C")
    run(*ALIGN, "-m", "-o", "SWT", "dict", "list")
    assert {label.name for label in labels()} <= {"a", "b", "c", "sp"}


def test_centred_times_are_never_negative(run, folder):
    run("decode", *MODELS, "-w", "net", "-m", "-o", "C", "opening.dict", "list")
    firsts = [labels(u)[0] for u in range(3)]
    assert ("sp", 50000, None) in [label[:3] for label in firsts]
    assert not re.search(r"^(\d+ )?-\d", (folder / "out.mlf").read_text(), re.MULTILINE)


def test_an_empty_transcript_is_named_as_the_cause(run, folder):
    transcribe(folder, "C", "", "C")
    err = run(*ALIGN, "dict", "list").err
    assert "words.mlf:5: the transcript of speech/u1.fea is empty" in err and "skipped 1 of 3" in err
    assert "no path" not in err and "widen" not in err and len(read_mlf("out.mlf")) == 2
    assert not run(*ALIGN, "-b", "SIL", "dict", "list").err and len(read_mlf("out.mlf")) == 3
    transcribe(folder, "", "", "")
    assert "fill in the empty transcripts" in run(*ALIGN, "dict", "list", status=1).err


def test_a_null_word_in_a_transcript_is_passed_over(run, folder):
    transcribe(folder, "!NULL AB !NULL C", "C", "C")
    run(*ALIGN, "dict", "list")
    assert [label.name for label in labels()] == ["AB", "C"]


@pytest.mark.parametrize(("listed", "used"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_composed_and_decomposed_words_match(run, folder, listed, used):
    known, other = (unicodedata.normalize(form, "café") for form in (listed, used))
    add_words(folder, f"{known} c a\n")
    transcribe(folder, other, "C", "C")
    run(*ALIGN, "-b", other, "dict", "list")
    assert [label.name for label in labels()] == [known] * 3
    (folder / "one.net").write_text(f"N=2 L=1\nI=0 W=SIL\nI=1 W={other}\nJ=0 S=0 E=1\n")
    run("decode", *MODELS, "-w", "one.net", "dict", "list")
    assert [label.name for label in labels()] == [known]


@pytest.mark.parametrize("options", ["", "-o N", "-m"])
def test_each_utterance_has_its_own_frame_period(run, folder, options):
    run(*ALIGN, *options.split(), "dict", "list")
    ends = [labels(u)[-1].end for u in range(3)]
    data = (folder / "speech/u1.fea").read_bytes()
    (folder / "speech/u1.fea").write_bytes(data[:4] + struct.pack(">i", 50000) + data[8:])
    run(*ALIGN, *options.split(), "dict", "list")
    assert [labels(u)[-1].end for u in range(3)] == [ends[0], ends[1] // 2, ends[2]]


@pytest.mark.parametrize("option", ["-a", "-b SIL", "-c 5", "-e", "-g", "-B", "-q t", "-J speech", "-E speech", "-L x"])
def test_an_option_without_effect_is_named(run, option):
    err = run("decode", *option.split(), *MODELS, "-w", "net", "dict", "list").err
    assert option.split()[0] in err and "no effect" in err


def test_the_trace_needs_its_bit(run):
    assert run(*ALIGN, "-T", 3, "dict", "list").out.count(" frames] ") == 3
    assert not run(*ALIGN, "-T", 2, "dict", "list").out
    assert not run(*ALIGN, "-C", "trace.cfg", "-T", 0, "dict", "list").out


@pytest.mark.parametrize("level", ["word", "model", "state"])
def test_the_stage_gives_the_segments_that_hvite_writes(run, level):
    with Inputs(script="test.scp", mmfs=["macros", "hmmdefs"], model_list="list", jobs=1) as inputs:
        task = network_task(inputs, read_dictionary("dict"), read_slf("net"), SearchOptions()).with_request(
            Request(level)
        )
        words = [word for found in decode(inputs, task) for word in found.paths[0].words]
    models = [model for word in words for model in word.models]
    stored, segments = {
        "word": ("words", [(word.output, word) for word in words if word.output]),
        "model": ("models", [(model.name, model) for model in models]),
        "state": ("models-and-states", [(f"s{state.number}", state) for model in models for state in model.states]),
    }[level]
    rows = re.findall(r"^(\d+) (\d+) (\S+) (\S+)", (DATA / f"expected/{stored}.txt").read_text(), re.MULTILINE)
    assert [(str(part.start * 100000), str(part.end * 100000), name) for name, part in segments] == [
        row[:3] for row in rows
    ]
    if level != "state":  # HVite counts a word's pronunciation into its last state
        assert [part.score for _, part in segments] == pytest.approx([float(row[3]) for row in rows], abs=1e-3)


def test_a_transforms_parent_is_found_in_the_parents_folder(run, folder):
    def transform(name, bias, parent=""):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(
            f'~a "{name.split("/")[1]}" <ADAPTKIND> BASE <BASECLASS> ~b "global" {parent} <XFORMSET> <XFORMKIND> CMLLR'
            f" <NUMXFORMS> 1 <LINXFORM> 1 <VECSIZE> 2 <OFFSET> <BIAS> 2 {bias} <LOGDET> 0 <BLOCKINFO> 1 2"
            " <BLOCK> 1 <XFORM> 2 2 1 0 0 1 <XFORMWGTSET> <CLASSXFORM> 1 1\n"
        )

    transform("parents/fea.first", "1 -1")
    transform("own/fea.second", "-1 1", '<PARENTXFORM> ~a "fea.first"')
    (folder / "own/global").write_text(
        '~b "global" <MMFIDMASK> * <PARAMETERS> MIXBASE <NUMCLASSES> 1 <CLASS> 1 {*.state[2-4].mix[1-3]}\n'
    )
    run(*ALIGN, "dict", "list")
    plain = (folder / "out.mlf").read_text()
    adapt = ("decode", "-k", "-J", "own", "second", "-h", "%%.*", "*.%%%", *ALIGN[1:])
    assert "fea.first" in run(*adapt, "dict", "list", status=1).err
    run(*adapt, "-E", "parents", "first", "-a", "dict", "list")
    # The two cancel.
    assert_same((folder / "out.mlf").read_text(), plain)
