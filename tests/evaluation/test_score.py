import itertools
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from text_cases import mlf_text

from hkutools.errors import HkuError
from hkutools.evaluation.scoring import vectorised
from hkutools.evaluation.scoring.significance import paired_bootstrap, wer_interval
from hkutools.formats.labels.store import LabelStore, Transcript
from hkutools.language.word_alignment import Counts, align, count_errors, moves_of
from hkutools.pipeline import score as stage

DATA = Path(__file__).parent.parent / "data" / "scoring"


def undated(text):
    return re.sub(r"\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}", "", text)


@pytest.fixture
def score(run, tmp_path):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)

    def call(*options, file="rec.mlf", status=0):
        return run("score", "-e", "???", "sil", "-I", "ref.mlf", *options, "list", file, status=status)

    return call


def cheapest(a, b, substitution, gap):
    if not a or not b:
        return gap * (len(a) + len(b))
    return min(
        cheapest(a[1:], b[1:], substitution, gap) + substitution * (a[0] != b[0]),
        cheapest(a[1:], b, substitution, gap) + gap,
        cheapest(a, b[1:], substitution, gap) + gap,
    )


@given(st.text("abc", max_size=5), st.text("abc", max_size=5), st.booleans())
def test_alignment_equals_brute_force(a, b, nist):
    pairs, counts = align(a, b, nist), count_errors(a, b, nist)
    assert ["".join(pair[side] or "" for pair in pairs) for side in (0, 1)] == [a, b]
    substitution, gap = (4, 3) if nist else (10, 7)
    cost = substitution * counts.substitutions + gap * (counts.deletions + counts.insertions)
    assert cost == cheapest(a, b, substitution, gap)


@pytest.mark.parametrize(("saved", "options"), [("plain.txt", ["-p"]), ("nist.txt", ["-h", "-n"])])
def test_hresults_saved_output(score, saved, options):
    assert undated(score("-f", "-t", "-k", "%%%_*", *options).out) == undated((DATA / saved).read_text())


@pytest.mark.parametrize("nist", [False, True])
def test_batches_make_the_same_choices_as_single_alignments(nist, monkeypatch):
    monkeypatch.setattr(vectorised, "_BATCH_CELLS", 5000)
    random = Random(0)
    sizes = [*range(12)] * 30 + [90, 200]  # the gains of the longest overflow a byte
    strings = [[random.choices("abc", k=random.randint(size // 3, size)) for _ in "rt"] for size in sizes]
    assert vectorised.batch_moves(strings, nist) == [moves_of(*pair, nist) for pair in strings]


def test_a_large_set_has_the_planted_errors():
    words = [f"w{number}" for number in range(600)]
    heard = {"same": words, "worse": ["new", *words[:100], "wrong", *words[101:-2]], "none": []}
    references = LabelStore.of(dict.fromkeys(heard, words))
    results = stage.score(references, [(name, Transcript.of(found)) for name, found in heard.items()])
    assert [result.counts for result in results] == [(600, 0, 0, 0), (597, 1, 2, 1), (0, 0, 600, 0)]
    assert results[1].pairs[101] == ("w100", "wrong")


@pytest.mark.parametrize(
    ("heard", "cause"),
    [
        ("cafe\u0301", "another Unicode form"),
        ("caf\u00e9\u200b", "invisible U+200B"),
        ("caf\udce9", "another encoding"),
    ],
)
def test_words_that_only_look_the_same_get_a_warning(caplog, heard, cause):
    (result,) = stage.score(LabelStore.of({"u": ["caf\u00e9"]}), [("u", Transcript.of([heard]))])
    assert result.counts.substitutions == 1 and cause in caplog.text


def test_the_keys_that_stand_for_options(score, tmp_path):
    # HResults itself crashes on these, so its output for the options is the reference.
    (tmp_path / "c").write_text("PHRASELABEL = P\nPHONELABEL = Q\nSPEAKERMASK = %%%_*\n")
    assert undated(score("-C", "c", "-b", "W").out) == undated(score("-a", "P", "-b", "W", "-k", "%%%_*").out)


def test_json(score):
    found = json.loads(score("--json", "-t", "-k", "%%%_*").out)
    expected = {"version": 1, "sentences": 4, "sentence_errors": 3, "words": 9, "hits": 5, "sub": 1, "del": 3, "ins": 2}
    assert expected.items() <= found.items()
    assert found["wer"] == pytest.approx(100 * 6 / 9)
    assert found["speakers"]["ann"]["wer"] == 50
    assert found["utterances"][1]["alignment"] == [["seven", "seven"]]
    assert {"reference": "seven", "recognised": None, "count": 1} in found["confusions"]


def test_empty_transcripts_give_no_nan(score, tmp_path):
    (tmp_path / "ref.mlf").write_text(mlf_text([("*/a.lab", []), ("*/b.lab", ["one"])]))
    (tmp_path / "rec.mlf").write_text(mlf_text([("*/a.rec", ["new"]), ("*/b.rec", [])]))
    outcome = score("-f", "-p")
    assert "[H=0, D=1, S=0, I=1, N=1]" in outcome.out and "nan" not in outcome.out
    assert "the label list lacks new" in outcome.err and "b.rec, are empty and count as deleted" in outcome.err


def test_statistics_follow_the_usual_layout(score, tmp_path):
    (tmp_path / "other.mlf").write_text(mlf_text([("x/bob_1.rec", ["one", "two"]), ("x/ann_2.rec", ["seven"])]))
    plain, outcome = score().out, score("--interval", "--compare", "other.mlf")
    added = undated(outcome.out).removeprefix(undated(plain)).splitlines()
    assert added[0].startswith("WER: 66.67, 95% interval")
    assert added[1] == "PAIRED: WER 66.67 against 66.67 for other.mlf"
    assert "2 utterances, such as ann_1.rec, are in one system only" in outcome.err
    assert json.loads(score("--json", "--interval", "--group-mask", "%%%_*").out)["interval"]["units"] == 2


def test_mistakes(score, tmp_path):
    assert "--seed needs --interval" in score("--seed", 1, status=2).err
    assert "word spotting" in score("-w", status=2).err
    assert "does not match ann_1.rec" in score("--interval", "--group-mask", "z%", status=1).err
    assert "no transcript for ann_1.txt" in score("-X", "txt", status=1).err
    assert "its own reference" in score(file="ref.mlf").err
    (tmp_path / "none.mlf").write_text("#!MLF!#\n")
    assert "no transcripts" in score(file="none.mlf", status=1).err


def counts_of(errors, words=5):
    return [Counts(words - int(wrong), int(wrong)) for wrong in errors]


def test_interval_matches_the_binomial_formula():
    interval = wer_interval(counts_of([1] * 400 + [0] * 1600, words=1))
    half = 196 * (0.2 * 0.8 / 2000) ** 0.5
    assert interval[:3] == pytest.approx((20, 20 - half, 20 + half), abs=0.1)


def test_copies_in_a_group_add_no_certainty():
    first, second = (counts_of(row) for row in np.random.default_rng(0).binomial(5, 0.2, (2, 100)))
    once = paired_bootstrap(first, second)
    grouped = paired_bootstrap(first * 9, second * 9, groups=list(range(100)) * 9)
    loose = paired_bootstrap(first * 9, second * 9).difference
    assert grouped.difference == pytest.approx(once.difference) and grouped.p_value == once.p_value
    assert loose.high - loose.low == pytest.approx((once.difference.high - once.difference.low) / 3, rel=0.1)


def test_p_value_equals_enumeration():
    first, second = [0, 1, 0, 2, 0, 1, 0, 0, 3, 1], [2, 1, 1, 1, 3, 2, 0, 1, 4, 0]
    differences = np.subtract(first, second)
    signs = np.array(list(itertools.product([-1, 1], repeat=10)))
    exact = np.mean(np.abs(signs @ differences) >= abs(differences.sum()))
    comparison = paired_bootstrap(counts_of(first), counts_of(second), resamples=100_000)
    assert comparison.p_value == pytest.approx(exact, abs=0.005)
    assert (comparison.first, comparison.second, comparison.difference.value) == (16, 30, -14)


def test_what_cannot_be_resampled():
    with pytest.raises(HkuError, match="same references"):
        paired_bootstrap(counts_of([0, 1]), counts_of([0, 1], words=4))
    with pytest.raises(HkuError, match="at least two"):
        wer_interval(counts_of([0, 1]), groups="aa")
    with pytest.raises(HkuError, match="no words"):
        wer_interval([Counts(), Counts(insertions=1)])


@pytest.mark.parametrize("line", ["score -I ref.mlf list rec.mlf", "label-edit -i out e ref.mlf", "net-build g net"])
def test_text_tools_run_without_numpy(tmp_path, line):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    (tmp_path / "e").write_text("IS sil sil")
    (tmp_path / "g").write_text("(a)")
    code = (
        f"import sys; sys.path[:0] = {sys.path!r}; sys.modules['numpy'] = None; import hkutools.cli.hku as h; h.main()"
    )
    done = subprocess.run([sys.executable, "-c", code, *line.split()], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
