import pickle
from pathlib import Path

import numpy as np
import pytest
from ngram_tasks import tiny_task, untied, write_task

from hkutools.formats.features import Features, write_features
from hkutools.formats.labels.store import read_mlf
from hkutools.formats.lexicon.dictionary import read_dictionary
from hkutools.formats.slf.reader import read_lattice
from hkutools.formats.transforms.xform import Linear, Transform, format_transform
from hkutools.language.loading import load_ngram
from hkutools.pipeline import decode as stage
from hkutools.pipeline.inputs import Inputs
from hkutools.search.ngram import static_network
from hkutools.search.options import SearchOptions
from hkutools.training.mapping.file import write_mapping
from hkutools.training.mapping.model import Environments, Mapping

LENGTHS = [40, 50, 60, *[25] * 7]  # two batches
TASK = tiny_task(3)


@pytest.fixture
def decode(run):
    write_task(TASK, LENGTHS)

    def call(*options, status=0):
        usual = ["-H", "models", "-S", "test.scp", "-w", "lm", "-s", "1.5", "-p", "-0.5", "-i", "out.mlf"]
        outcome = run("lm-decode", *usual, *options, "dict", "list", status=status)
        return outcome.err if status else Path("out.mlf").read_text()

    return call


def labels(name="out.mlf"):
    return [transcript.labels for _, transcript in read_mlf(name)]


def assert_same_paths(ours, theirs, per_frame=0.0):
    for own, other in zip(ours, theirs, strict=True):
        assert [label[:3] for label in own] == [label[:3] for label in other]
        expected = [label.score + per_frame * (label.end - label.start) / 1e5 for label in other]
        assert [label.score for label in own] == pytest.approx(expected, abs=0.02)


def rewrite_features(change):
    for number, length in enumerate(LENGTHS):
        frames = change(TASK.frames(number, length)).astype(np.float32)
        write_features(f"u{number}.fea", Features(frames, TASK.hmms.kind, 100000))


def test_the_paths_and_scores_are_hdecodes(decode):
    # HDecode joins contexts that share a physical model, and so finds paths that the contexts forbid.
    write_task(untied(TASK), [40, 50, 60, 70, 80])
    decode("-p", "3.0", "-a", "0.9", "-t", "1000.0", "-n", "256", "-r", "0")
    stored = labels(Path(__file__).parents[1] / "data" / "hdecode" / "trigram.mlf")
    # Times are left out, as a boundary between two like states is a tie.
    for ours, theirs in zip(labels(), stored, strict=True):
        assert [label.name for label in ours] == [label.name for label in theirs]
        assert sum(label.score for label in ours) == pytest.approx(sum(label.score for label in theirs), abs=1e-3)


def test_jobs_and_lattices_change_no_byte(decode):
    assert decode("--jobs", "1") == decode("--jobs", "2", "-z", "lat", "--lattice-beam", "5")


def test_lattice_rescore_finds_the_same_paths(decode, run):
    decode("-z", "lat", "--lattice-beam", "8")
    Path("cfg").write_text("STARTWORD = <s>\nENDWORD = </s>\n")
    lattices = [f"u{number}.lat" for number in range(len(LENGTHS))]
    run("lattice-rescore", "-C", "cfg", "-f", "-s", "1.5", "-p", "-0.5", "-i", "again.mlf", "dict", *lattices)
    assert_same_paths(labels("again.mlf"), labels())


def test_the_configuration_thins_lattices(decode):
    sizes = []
    for line in ("LATPRUNEBEAM = 9", "HDECODE: LATPRUNEBEAM = 4", "LATPRUNEBEAM = 9\nLATPRUNEAPS = 20"):
        Path("cfg").write_text(line)
        decode("-C", "cfg", "-z", "lat", "-l", "*", "--lattice-dir", "lattices")
        sizes.append(len(read_lattice("lattices/u2.lat").source))
    assert sizes[0] > sizes[1] and sizes[0] > 12 >= sizes[2]


def test_n_best_lists_start_with_the_best_path(decode):
    best = decode("-o", "ST").split("\n.\n")[0]
    alternatives = decode("-o", "ST", "-n", "32", "3", "--lattice-beam", "9").split("\n.\n")[0].split("\n///\n")
    assert len(set(alternatives)) == 3 and alternatives[0] == best


def test_model_labels_can_be_trained_on(decode, run):
    decode()
    words = labels()
    decode("--models", "-y", "lab")
    for own, models in zip(words, labels(), strict=True):
        assert [(label.name, label.start) for label in own] == [(m.aux[0][0], m.start) for m in models if m.aux]
    run("hmm-reest", "-H", "models", "-S", "test.scp", "-I", "out.mlf", "-m", "1", "-M", "new", "list")


def test_a_speakers_transform_undoes_a_change_of_the_features(decode):
    decode()
    plain = labels()
    rewrite_features(lambda frames: (frames - 3) / 2)
    Path("all").write_text(
        '~b "all"\n<MMFIDMASK> *\n<PARAMETERS> MIXBASE\n<NUMCLASSES> 1\n<CLASS> 1 {*.state[2-4].mix[1-2]}'
    )
    transform = Transform("CMLLR", "all", [Linear(2 * np.eye(2), np.full(2, 3.0), (2,))], [0])
    Path("u.cmllr").write_bytes(format_transform("u.cmllr", transform))
    decode("-m", "-J", ".", "cmllr", "-h", "%*.fea")
    assert_same_paths(labels(), plain, per_frame=np.log(4))


def test_a_mapping_undoes_a_bias(decode):
    decode()
    plain = labels()
    rewrite_features(lambda frames: frames - 3)
    one_class = Environments(np.array([0, 1]), np.ones(1), np.zeros((1, 2)), np.ones((1, 2)))
    write_mapping("map", Mapping(TASK.hmms.kind, one_class, np.full((1, 2), 3.0)))
    decode("--mapping", "map")
    assert_same_paths(labels(), plain)


def test_dictionaries_as_others_write_them(decode):
    plain = decode("-o", "S")
    lines = Path("dict").read_text().splitlines()[2:]
    assert lines[3].startswith("ABC ")
    lines[3] = lines[3].replace("ABC", "ABC(2)")
    Path("dict").write_text("\r\n".join(["UNUSED z z", *reversed(lines)]))
    assert decode("-o", "S").splitlines() == [line for line in plain.splitlines() if "s>" not in line]


def test_a_start_from_the_networks_copy_gives_the_same(decode, run, monkeypatch):
    def outputs():
        arguments = ["-H", "models", "-w", "lm", "-z", "lat", "-q", "tvalrd", "--lattice-beam", "3", "--models"]
        warnings = run("lm-decode", *arguments, "dict", "list", "u0.fea").err
        return warnings, Path("u0.rec").read_text(), Path("u0.lat").read_text()

    whole = Path("dict").read_text()
    with_all_words = outputs()
    Path("dict").write_text(whole.replace("CAB", "TAXI"))
    plain = outputs()
    assert "cannot be recognised: CAB" in plain[0]
    monkeypatch.setenv("XDG_CACHE_HOME", "cache")
    monkeypatch.setattr(static_network, "MIN_CACHED_SIZE", 0)
    assert outputs() == plain
    with monkeypatch.context() as patch:
        patch.delattr(static_network, "read_dictionary")
        assert outputs() == plain
    Path("dict").write_text(whole)
    assert outputs()[1:] == with_all_words[1:] != plain[1:]
    Path("list").write_text(Path("list").read_text().replace("c-a+b ", "x "))
    assert "lacks: c-a+b" in run("lm-decode", "-H", "models", "-w", "lm", "dict", "list", "u0.fea", status=1).err


def test_other_marks_of_a_sentence(decode):
    plain = decode()
    for name in ("dict", "lm"):
        Path(name).write_text(Path(name).read_text().replace("<s>", "!ENTER").replace("</s>", "!EXIT"))
    assert "lm: the language model lacks <s>; set STARTWORD" in decode(status=1)
    Path("cfg").write_text("STARTWORD = !ENTER\nENDWORD = !EXIT\n")
    assert decode("-C", "cfg") == plain.replace("<s>", "!ENTER").replace("</s>", "!EXIT")


def test_a_recording_too_short_for_a_sentence_gets_a_warning(decode, run):
    write_features("short.fea", Features(TASK.frames(0, 1), TASK.hmms.kind, 100000))
    outcome = run("lm-decode", "-H", "models", "-w", "lm", "-z", "lat", "dict", "list", "short.fea")
    assert "warning: short.fea: no path reached the end of a sentence" in outcome.err
    assert Path("short.rec").read_text().split()[:3] == ["0", "100000", "<s>"]


def test_letter_case_is_named_as_the_cause(decode):
    Path("dict").write_text(Path("dict").read_text().lower())
    assert "the two files differ in letter case" in decode(status=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-z", "lat", "-l", "*"], "--lattice-dir"),
        (["-z", "lat", "-q", "tx"], "-q has no letter x"),
        (["--sessions", "table"], "needs -m"),
    ],
)
def test_bad_usage(decode, options, message):
    assert message in decode(*options, status=2)


def test_a_recogniser_can_be_sent_to_another_process(decode):
    decode()
    inputs = Inputs(script="test.scp", mmfs=["models"], model_list="list", jobs=1)
    task = stage.ngram_task(inputs, read_dictionary("dict"), load_ngram("lm"), SearchOptions(1.5, -0.5))
    list(stage.decode(inputs, task))  # it now holds a searcher, which must stay behind
    results = stage.decode(inputs, pickle.loads(pickle.dumps(task)))
    words = [[word.name for word in decoded.paths[0].words] for decoded in results]
    assert words == [[label.name for label in own] for own in labels()]


def test_a_search_within_its_own_lattices_finds_the_same_paths(decode):
    decode("-z", "lat", "--lattice-beam", "6", "--lattice-dir", "first")
    plain = labels()
    decode("-w", "-L", "first")
    assert_same_paths(labels(), plain)


def test_the_beam_spares_a_rare_word_that_is_the_only_choice(decode, run):
    Path("u0.lat").write_text("N=3 L=2\nI=0 W=!NULL\nI=1 W=AB\nI=2 W=CAB\nJ=0 S=0 E=1 l=-1\nJ=1 S=1 E=2 l=-500\n")
    outcome = run("lm-decode", "-H", "models", "-w", "-t", "100", "-i", "out.mlf", "dict", "list", "u0.fea")
    assert [label.name for label in labels()[0]] == ["<s>", "AB", "CAB", "</s>"] and not outcome.err
    assert labels()[0][2].score < -500 < labels()[0][0].score


def test_a_search_within_a_lattice_keeps_to_its_strings(decode, run):
    nodes = ["!NULL", "A", "A", "BEE", "CAB", "!NULL"]
    arcs = [(0, 1, -1), (0, 2, -2), (1, 3, -3), (2, 3, -1), (2, 4, -4), (3, 5, -0.5), (4, 5, 0), (1, 5, -2)]
    text = f"N={len(nodes)} L={len(arcs)}\n" + "".join(f"I={i} W={word}\n" for i, word in enumerate(nodes))
    text += "".join(f"J={j} S={start} E={end} l={score}\n" for j, (start, end, score) in enumerate(arcs))
    Path("0.in").write_text(text)
    Path("cfg").write_text("LATFILEMASK = u%.fea\n")
    usual = ["-C", "cfg", "-H", "models", "-w", "-X", "in", "-t", "0", "-n", "1", "9", "-o", "ST", "-z", "lat"]
    run("lm-decode", *usual, "dict", "list", "u0.fea")
    strings = {" ".join(part.split()[1:-1]) for part in Path("u0.rec").read_text().split("///")}
    assert strings == {"A", "A BEE", "A CAB"}
    lattice = read_lattice("u0.lat")
    assert {lattice.words[word]: score for word, score in zip(lattice.word, lattice.language, strict=True)}["BEE"] == -2
    Path("0.in").write_text(text.replace("CAB", "TAXI"))
    assert "lacks these words: TAXI" in run("lm-decode", *usual, "dict", "list", "u0.fea", status=1).err
    assert "1.in: no such lattice" in run("lm-decode", *usual, "dict", "list", "u1.fea", status=1).err
