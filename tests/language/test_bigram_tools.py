"""label-stats, lm-net and net-sample, where HTK's stored results cannot check them."""

import gzip
import math
from collections import Counter
from pathlib import Path
from random import Random

import pytest
from text_cases import language, mlf_text

from hkutools.formats.labels import runs as label_runs
from hkutools.formats.labels.store import LabelStore, read_mlf
from hkutools.formats.lm.bigram import read_matrix
from hkutools.formats.slf.networks import read_slf
from hkutools.language import label_counts, sampling
from hkutools.language.loading import load_ngram

LOOP = "N=4 L=5\nI=1 W=a\nI=2 W=b\nJ=0 S=0 E=1 l={}\nJ=1 S=0 E=2 l={}\nJ=2 S=1 E=1 l={}\nJ=3 S=1 E=3\nJ=4 S=2 E=3\n"


@pytest.fixture
def words(run):
    """Transcripts in which every word follows `a`."""
    Path("list").write_text("a\nb\nc\n!ENTER\n!EXIT\n")
    Path("words").write_text(mlf_text([("*/u.lab", "aabaca"), ("*/v.lab", "bbbc"), ("*/w.lab", "")]))


@pytest.mark.parametrize("odd_line", ["", "\\'em", '"a b"', "///", " a", "7", "1 a", "1 2 -3", "0 1.5 a", "a X", "é"])
@pytest.mark.parametrize("timed", [False, True])
def test_the_short_cut_reads_labels_as_the_parser_does(tmp_path, monkeypatch, odd_line, timed):
    monkeypatch.setattr(label_runs, "_CHUNK_BYTES", 60)
    random = Random(0)
    entries = [(f"*/{n}.lab", random.choices(["a", "x-b+c", "don't"], k=random.randint(0, 4))) for n in range(20)]
    if timed:
        entries = [(n, [f"{at}0 {at + 12}{'0' * 8} {w} -1.5" for at, w in enumerate(names)]) for n, names in entries]
    entries[12][1].append(odd_line)
    (tmp_path / "m").write_text(mlf_text(entries))
    runs = list(label_runs.read_label_runs([str(tmp_path / "m")], LabelStore([])))
    expected = label_runs.LabelRun.of(transcript for _, transcript in read_mlf(tmp_path / "m"))
    assert len(runs) > 2
    assert [name for run in runs for name in run.names] == expected.names
    assert [length for run in runs for length in run.lengths] == expected.lengths
    assert sum(run.durations.sum() for run in runs if run.durations is not None) == expected.durations.sum()


def test_counting_in_parts_changes_nothing(run, words, monkeypatch):
    run("label-stats", "-b", "whole", "list", "words", "words")
    monkeypatch.setattr(label_counts, "_MAX_PENDING", 1)
    monkeypatch.setattr(label_runs, "_BATCH", 1)
    run("label-stats", "-b", "parts", "list", "words", "words")
    assert Path("parts").read_text() == Path("whole").read_text()


def test_no_context_of_a_bigram_has_more_than_all_the_probability(run, words):
    run("label-stats", "-b", "bigram", "-o", "list", "words")
    model = load_ngram("bigram")
    sums = {}
    for first in ("!ENTER", "a", "b", "c"):
        state = model.state_after([model.word_ids[first]])
        sums[first] = sum(math.exp(model.step(state, word)[0]) for word in range(5))
    # After `a` there is nothing to back off to, so its discounts are lost.
    assert sums == pytest.approx({"!ENTER": 1, "a": 0.5, "b": 1, "c": 1}, abs=1e-3)


def test_the_entropy_is_that_of_the_matrix(run, words):
    printed = run("label-stats", "-T", 4, "-f", 0.05, "-b", "bigram", "list", "words").out
    rows = [[math.exp(value) for value in row] for row in read_matrix("bigram").log_probs.tolist()]
    bits = [-sum(p * math.log2(p) for p in row if p) for row in rows]
    assert f"entropy {(3 * bits[0] + 4 * bits[1] + 4 * bits[2] + 2 * bits[3]) / 13:.3f} " in printed


def test_binary_and_gzipped_files_hold_the_same(run, words):
    Path("cfg").write_text("HLANGMODOFILTER = 'gzip -c > $'\n")
    run("label-stats", "-b", "plain", "list", "words")
    run("label-stats", "-C", "cfg", "-b", "packed", "list", "words")
    assert gzip.decompress(Path("packed").read_bytes()) == Path("plain").read_bytes()
    run("lm-net", "-m", "plain", "list", "text")
    run("lm-net", "-m", "packed", "-b", "list", "binary")
    assert b"J~" in Path("binary").read_bytes()
    assert language(read_slf("binary"), 5) == pytest.approx(language(read_slf("text"), 5), abs=0.02)


def test_word_pairs_that_no_sentence_can_use_are_left_out(run, words):
    Path("pairs").write_text(">SENTENCE-END\n a\n>a\n SENTENCE-END\n>b\n a\n")
    assert "no sentence can hold these words: b" in run("lm-net", "-w", "pairs", "list", "net").err
    assert language(read_slf("net"), 3) == {("a",): 0}


def test_sentences_come_as_often_as_their_scores_say(run, monkeypatch):
    monkeypatch.setattr(sampling, "_BATCH", 5)  # so that sentences span batches
    Path("dict").write_text("a x\nb [B] y\n")
    Path("net").write_text(LOOP.format(math.log(3) - 900, -900, 0))
    *sentences, _, _, lengths = run("net-sample", "--seed", 1, "-n", 2000, "-s", "net", "dict").out.splitlines()
    shares = [Counter(sentences)[words] / 2000 for words in ("B ", "a ", "a a ", "a a a ")]
    assert shares == pytest.approx([1 / 4, 3 / 8, 3 / 16, 3 / 32], abs=0.03)
    assert lengths.startswith("2000 Sentences") and lengths.endswith(f"min=1, max={max(map(len, sentences)) // 2}")


def test_accents_match_whether_composed_or_not(run):
    Path("dict").write_text("\u00e9 [E] x\n")
    Path("u.lat").write_text("N=2 L=1\nJ=0 S=0 E=1 W=e\u0301 v=1\n")
    assert run("net-sample", "-n", 1, "u.lat", "dict").out == "E \n"
    run("lattice-rescore", "-f", "-d", "dict", "u")
    assert Path("u.rec").read_text() == "0 0 E\n"


def test_only_a_seed_repeats_the_sentences(run):
    Path("dict").write_text("a\nb\n")
    Path("net").write_text(LOOP.format(0, 0, 0))
    assert len({run("net-sample", *seed, "net", "dict").out for seed in 2 * [(), ("--seed", 3)]}) == 3


@pytest.mark.parametrize(
    ("line", "text", "status", "message"),
    [
        ("net-sample x list", LOOP.format(0, -999, 999), 1, "has not ended after"),
        ("net-sample x list", "N=2 L=1\nJ=0 S=0 E=1 W=A\n", 1, "lacks these words: A (did you mean a?)"),
        ("label-stats -b out -f 0.5 list words", "", 2, "lower -f"),
        ("label-stats -b out -o -C x list words", "DISCOUNT = 2", 2, "DISCOUNT must be"),
        ("label-stats -b out list x", "#!MLF!#\n", 1, "no transcripts"),
        ("label-stats list words", "", 2, "nothing to do"),
        ("lm-net -m x list out", "!ENTER 0 1 0\na 0*2\n!EXIT 0*3", 1, "x:2: this row has 2 entries"),
        ("lm-net -m x list out", "!ENTER 0 -1\n!EXIT 0*2", 1, "x:1: expected a probability"),
        ("lm-net -m x list out", "s 0 1 0\na 0 0 1\ne 0 1 0", 1, "name them with -s"),
        ("lm-net -m x list out", "\\data\\\n", 1, "give it with -n"),
        ("lm-net -n x list out", "\\data\\\nngram 1=1\n\\1-grams:\n-1 <s>\n\\end\\\n", 1, "give -s '<s>' '</s>'"),
        ("lm-net -w x list out", ">SENTENCE-END\n a\n", 1, "x:2: nothing may follow a"),
        ("lm-net -w x -n x list out", "", 2, "only one of"),
    ],
)
def test_mistakes(run, words, line, text, status, message):
    Path("x").write_text(text)
    assert message in run(*line.split(), status=status).err
    assert not Path("out").exists()
