"""Lattice operations against an enumeration of all paths, and lattice-rescore where it goes beyond HLRescore."""

import gzip
import re
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pytest
from lattice_cases import DICTIONARY, WORDS, all_paths, random_lattice, scored_paths, words_on
from ngram_cases import arpa_text, backed_off, random_ngrams
from text_cases import language, mlf_text

from hkutools.formats.config.reader import Config
from hkutools.formats.grammar.network import ArcTable, WordNetwork
from hkutools.formats.labels.store import read_mlf
from hkutools.formats.slf.lattice import NO_WORD
from hkutools.formats.slf.reader import read_lattice
from hkutools.formats.slf.writer import write_lattice
from hkutools.language.loading import load_ngram
from hkutools.search.lattice.expansion import SentenceMarks, expand
from hkutools.search.lattice.merging import merge
from hkutools.search.lattice.paths import best_path, sort_arcs
from hkutools.search.lattice.pruning import prune


@pytest.fixture
def lattices(tmp_path):
    for seed in range(12):
        (tmp_path / f"u{seed}.lat").write_text(random_lattice(Random(seed), layers=5, nulls=True))
    (tmp_path / "scp").write_text("".join(f"u{seed}.mfc\n" for seed in range(12)))
    (tmp_path / "dict").write_text(DICTIONARY)
    return [read_lattice(tmp_path / f"u{seed}.lat") for seed in range(12)]


def total(lattice, arcs):
    """By the weights in the header of `random_lattice`."""
    scores = lattice.acoustic + 3 * lattice.language + lattice.pronunciation - (lattice.word >= 0)
    return scores[arcs].sum()


def as_network(lattice):
    lattice = lattice.with_one_word_a_node()
    word, _ = lattice.node_labels()
    names = [None if index == NO_WORD else lattice.words[index] for index in word.tolist()]
    arcs = ArcTable(lattice.source, lattice.target, lattice.language.astype(np.float64))
    return WordNetwork(names, arcs, lattice.start, lattice.end, lattice.path)


def test_best_path_and_pruning(lattices):
    for lattice in lattices:
        paths = sorted(all_paths(lattice), key=lambda arcs: -total(lattice, arcs))
        arcs, scores = best_path(sort_arcs(lattice), lattice.header)
        assert arcs.tolist() == paths[0] and scores.sum() == pytest.approx(total(lattice, paths[0]))
        for beam in (0, 6):
            near = {arc for path in paths if total(lattice, path) >= total(lattice, paths[0]) - beam for arc in path}
            assert prune(lattice, beam).acoustic.tolist() == lattice.acoustic[sorted(near)].tolist()
        assert len(paths[0]) <= len(prune(lattice, 1000, arcs_per_second=5).source) <= 12


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_a_new_model_scores_every_path(lattices, tmp_path, order):
    table = random_ngrams(Random(order), ["<s>", "</s>", *WORDS[:3]], order, share=0.7)
    (tmp_path / "lm").write_text(arpa_text(table))
    model = load_ngram(tmp_path / "lm")
    for lattice in lattices[:6]:
        expanded, unknown = expand(lattice, model, SentenceMarks(), fillers={"'em"})
        rows = scored_paths(expanded)
        assert [row[:3] for row in rows] == [row[:3] for row in scored_paths(lattice)] and not unknown
        for words, _, _, score in rows:
            words = [word for word in words if word != "'em"]
            assert score == pytest.approx(sum(backed_off(table, words[:at], words[at]) for at in range(1, len(words))))


@pytest.mark.parametrize("backward", [False, True])
def test_merging_keeps_every_sentence_and_leaves_no_twins(lattices, backward):
    for lattice in lattices:
        merged = merge(lattice, backward)
        assert language(as_network(merged), 7).keys() >= {words_on(lattice, arcs) for arcs in all_paths(lattice)}
        word, _ = merged.node_labels()
        near, far = (merged.target, merged.source) if backward else (merged.source, merged.target)
        assert len(set(zip(near, far, strict=True))) == len(set(zip(near, word[far], strict=True)))
    assert sum(len(merge(one, backward).times) for one in lattices) < sum(len(one.times) for one in lattices)


@pytest.mark.parametrize("fields", ["tvalr", "Atvaldmn", "Btvaldmn", "ABtval"])
@pytest.mark.parametrize("config", [{}, {"NATURALWRITEORDER": "T"}])
def test_a_written_lattice_reads_back(lattices, tmp_path, fields, config):
    for lattice in lattices[:3]:
        # Different words now enter one node, which a file may not say.
        mixed = replace(lattice, word=np.where(np.arange(len(lattice.word)) % 3, lattice.word, 1))
        write_lattice(tmp_path / "out", mixed, fields, Config.of(**config))
        found, expected = scored_paths(read_lattice(tmp_path / "out")), scored_paths(mixed)
        assert [row[:3] for row in found] == [row[:3] for row in expected]
        assert [row[3] for row in found] == pytest.approx([row[3] for row in expected])


def test_the_grid_gives_the_errors_of_separate_runs(run, lattices):
    random = Random(0)
    references = [(f"*/u{n}.lab", random.choices(["a", "A", "b", "c"], k=4)) for n in range(len(lattices))]
    Path("ref").write_text(mlf_text(references))
    Path("list").write_text("a\n")
    grid = ["--tune", "ref", "--scales", "1,9", "--penalties", "-20:20:20", "--ignore", "c"]
    header, *rows, best = (
        line.split("\t") for line in run("lattice-rescore", *grid, "-S", "scp", "dict").out.splitlines()
    )
    assert header == ["setting", "scale", "penalty", "words", "sub", "del", "ins", "wer"]
    assert [row[1:3] for row in rows] == [[scale, penalty] for scale in "19" for penalty in ("-20", "0", "20")]
    for _, scale, penalty, words, substituted, deleted, inserted, _ in rows:
        run("lattice-rescore", "-f", "-s", scale, "-p", penalty, "-i", "rec", "-S", "scp", "dict")
        printed = run("score", "-e", "???", "c", "-I", "ref", "list", "rec").out
        assert f"D={deleted}, S={substituted}, I={inserted}, N={words}]" in printed
    rates = [float(row[-1]) for row in rows]
    assert ["tried", *best[1:]] in rows and float(best[-1]) == min(rates) < max(rates)


def test_jobs_and_gzip_change_nothing(run, lattices):
    run("lattice-rescore", "--jobs", 1, "-f", "-w", "-t", 9, "-l", "one", "-S", "scp", "dict")
    Path("u3.lat.gz").write_bytes(gzip.compress(Path("u3.lat").read_bytes()))
    Path("u3.lat").unlink()
    run("lattice-rescore", "--jobs", 3, "-f", "-w", "-t", 9, "-l", "three", "-S", "scp", "dict")
    one, three = ({path.name: path.read_bytes() for path in Path(name).iterdir()} for name in ("one", "three"))
    assert one == three and len(one) == 2 * len(lattices)


def test_scores_for_each_frame_and_centred_times(run, lattices):
    run("lattice-rescore", "-f", "-i", "plain", "dict", "u0")
    run("lattice-rescore", "-f", "-o", "NC", "-i", "flagged", "dict", "u0")
    plain, flagged = (read_mlf(name)[0][1].labels[0] for name in ("plain", "flagged"))
    assert (flagged.start, flagged.end) == (plain.start + 50000, plain.end - 50000)
    assert flagged.score == pytest.approx(plain.score / (plain.end - plain.start) * 100000)


def test_words_that_the_model_lacks_are_named_once(run, lattices):
    Path("lm").write_text(arpa_text(random_ngrams(Random(0), ["<s>", "</s>", "a", "b"], 2)))
    warnings = run("lattice-rescore", "-f", "-n", "lm", "-S", "scp", "dict").err.splitlines()
    assert len(warnings) == 1 and re.search(r"impossible: (c 'em|'em c);", warnings[0])


@pytest.mark.parametrize(
    ("options", "lattice", "status", "message"),
    [
        ("-f", "N=2 L=1;J=0 S=0 E=1 W=bb", 1, "x.lat: dict lacks these words: bb"),
        ("-f", "N=3 L=3;J=0 S=0 E=1;J=1 S=1 E=1 W=a;J=2 S=1 E=2", 1, "x.lat: this has a loop"),
        ("-f", "N=2 L=1;I=1 W=a;J=0 S=0 E=1 W=b", 1, "x.lat:3: this arc has W=b"),
        ("-f -d", "N=2 L=1;J=0 S=0 E=1 W=b v=2", 1, "b has v=2"),
        ("-w -q tx", "", 2, "-q has no letter x"),
        ("-w -l *", "", 2, "needs a folder"),
        ("-f --scales 1", "", 2, "--tune"),
        ("--tune ref --scales 5:1", "", 2, "no range"),
        ("-t 5", "", 2, "nothing to do"),
    ],
)
def test_mistakes(run, options, lattice, status, message):
    Path("dict").write_text(DICTIONARY)
    Path("x.lat").write_text(lattice.replace(";", "\n"))
    assert message in run("lattice-rescore", *options.split(), "dict", "x", status=status).err
