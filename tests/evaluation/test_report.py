import base64
import html
import re
import sys
import xml.etree.ElementTree as ET
from collections import Counter

import numpy as np
import pytest
from tiny_corpus import ROOT

from hkutools.evaluation.report.bootstrap import differences
from hkutools.evaluation.report.plots import snr_points
from hkutools.evaluation.report.systems import System, read_systems
from hkutools.evaluation.report.tables import MATRIX_WORDS, confusion_matrix
from hkutools.evaluation.report.training import TrainingHistory
from hkutools.evaluation.results import format_results, score_tests
from hkutools.language.word_alignment import Counts

TESTS = ("A_hum_5", "A_hum_15", "A_hum_-5", "C_wind_5", "clean")
ODD = "_<b>$x^$&"
WORD = "<i>\udce9"


def make_work(work, tests=TESTS, systems=("plain", ODD)):
    """Ten strings "one WORD". The first system says "one one" for four of them in set A, and the second for one."""
    files = {"features/words.mlf": f'#!MLF!#\n"*.lab"\none\n{WORD}\n.\n'}
    for test in tests:
        files[f"features/test/{test}.scp"] = "".join(f"mfc/{test}/s{n}.mfc\n" for n in range(10))
    for system, wrong in zip(systems, (4, 1), strict=False):
        files[f"test-{system}/test.mlf"] = "#!MLF!#\n" + "".join(
            f'"mfc/{test}/s{n}.rec"\nsil\none\n{"one" if n < wrong and test[0] == "A" else WORD}\n.\n'
            for test in tests
            for n in range(10)
        )
    for name, value in [("biases-1", -9), ("hmms-1", -8), ("hmms-2", -7), ("hmms-10", -6), ("hmms-svm2-1-5-1", -5)]:
        files[f"log/{name}.log"] = f"complete - average log prob per frame = {value:e}\n"
    files["log/mce.log"] = "round 1 biases epoch 1: loss 0.5, string\nround 1 means epoch 1: loss 0.25, string\n"
    files["classes/contents"] = "class utterances frames components holds\nenv1 7 700 2  <hum> 100%\n"
    for name, text in files.items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        (work / name).write_bytes(text.encode("utf-8", "surrogateescape"))
    results = score_tests(work / "features", {system: work / f"test-{system}/test.mlf" for system in systems})
    (work / "results.tsv").write_text(format_results(results.all_speakers))
    return work


def rows(page):
    lines = re.findall(r"<tr>(.*)</tr>", page)
    return [[html.unescape(cell) for cell in re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", line)] for line in lines]


def test_tables(run, tmp_path):
    run("report", "--tables-only", make_work(tmp_path / "w"))
    page = (tmp_path / "w/report.html").read_text("utf-8")
    found = rows(page)
    assert found[:2] == [["system", "clean", "set A", "set C", "mean"], ["plain", "0.00", "20.00", "0.00", "13.33"]]
    assert [ODD, "plain", "-10.00"] in [row[:3] for row in found]
    assert ["A", "hum", "20.00", "20.00", "20.00", "20.00"] in found
    assert ["env1", "7", "700", "2", "<hum> 100%"] in found
    assert ["<i>\\xe9", "22", "8", ""] in found
    assert not re.search("<b>|<i>|<hum>|<img", page)


def test_plots_keep_names_as_text_and_their_bytes(run, tmp_path):
    pytest.importorskip("matplotlib")
    work = make_work(tmp_path / "w")
    run("report", work)
    page = (work / "report.html").read_text("utf-8")
    images = [base64.b64decode(data) for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)]
    assert len(images) == page.count("src=") == 3 and "href" not in page
    assert ODD in ET.fromstring(images[0]).itertext()
    run("report", work, "--plot", "snr", "-o", "snr.svg")
    assert (tmp_path / "snr.svg").read_bytes() == images[0]
    run("report", work, "--plot", "mce", "-o", "mce.PNG")
    assert (tmp_path / "mce.PNG").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    work = make_work(tmp_path / "w")
    assert "install 'matplotlib>=" in run("report", work, status=1).err
    assert not (work / "report.html").exists()
    assert "warning: the plots are left out" in run("report", work, "--plots-if-possible").err
    assert "<table>" in (work / "report.html").read_text("utf-8")


def test_metrics_files_take_the_place_of_logs(run, tmp_path):
    work = make_work(tmp_path / "w")
    (work / "hmms-1").mkdir()
    stored = (ROOT / "tests/data/released/metrics-1.json").read_text()
    (work / "hmms-1/metrics.json").write_text(stored)
    history = TrainingHistory(work)
    assert history.likelihood_curves() == [("joint", [-61.5], [False])]
    assert history.loss_curves() == [("hmms-1", [0.25], [True])]
    assert history.class_tables() == {"hmms-1": [("env1", 40, 4000, 2, "clean 100%")]}
    for damaged, cause in ((stored[:60], "not JSON"), (stored.replace("0.25", "NaN"), "wrong type")):
        (work / "hmms-1/metrics.json").write_text(damaged)
        assert cause in run("report", "--tables-only", work, status=1).err


def test_rounds_are_in_numeric_order_within_each_configuration(tmp_path):
    curves = {curve.name: curve for curve in TrainingHistory(make_work(tmp_path)).likelihood_curves()}
    assert curves["joint"][1:] == ([-9, -8, -7, -6], [True, False, False, False]) and curves["svm2-1-5"].values == [-5]
    assert TrainingHistory(tmp_path).loss_curves() == [("mce", [0.5, 0.25], [True, False])]


def test_an_epoch_is_marked_whichever_part_of_the_mapping_it_trained(tmp_path):
    stages = ["biases+means", "matrices", "means+variances"]
    (tmp_path / "log").mkdir()
    (tmp_path / "log/mce.log").write_text("".join(f"round 1 {stage} epoch 1: loss 0.5, string\n" for stage in stages))
    assert TrainingHistory(tmp_path).loss_curves()[0].updates_mapping == [True, True, False]


def test_several_works_are_compared_where_their_strings_agree(run, tmp_path):
    works = [make_work(tmp_path / name, systems=["s"]) for name in ("a/w", "b/w")]
    run("report", "--tables-only", *works, make_work(tmp_path / "c", ["clean"], ["s"]), "-o", "all.html")
    found = rows((tmp_path / "all.html").read_text("utf-8"))
    assert [row[:2] for row in found if row[-1] == "no clear difference"] == [["b/w/s", "a/w/s"]]


def test_a_system_with_only_some_sets_is_compared_on_those_alone(run, tmp_path):
    work = make_work(tmp_path / "w", ["A_hum_5", "C_fan_5", "C_fan_15", "C_wind_5"], ["all", "some"])
    (work / "test-some/test.sets").write_text("C_fan_5\nC_fan_15\n")
    run("recipes", "table", "-o", "w/results.tsv", "w/features", "all=w/test-all/test.mlf", "some=w/test-some/test.mlf")
    run("report", "--tables-only", work)
    page = (work / "report.html").read_text("utf-8")
    rates, changes, _ = page.split("<h2>", 3)[1:]
    whole, part = rates.split("On 2 of the 4 test sets:")
    assert rows(whole)[1:] == [["all", "20.00", "0.00", "13.33"]] and '"strong">13.33' in whole
    assert rows(part)[1:] == [["all", "0.00", "0.00"], ["some", "0.00", "0.00"]]
    assert "On 2 of the 4" in changes and [row[:3] for row in rows(changes)[1:]] == [["some", "all", "+0.00"]]
    assert set(re.findall(r"<details open><summary>(all|some)<", page)) == {"all"}
    assert snr_points(read_systems(work)) == {"set A": {0: {5: 20}}, "set C": {0: {5: 0, 15: 0}, 1: {15: 0}}}


def test_absent_or_stale_data_is_left_out(run, tmp_path):
    work = make_work(tmp_path / "w")
    (work / "test-plain/test.mlf").write_bytes((work / f"test-{ODD}/test.mlf").read_bytes())
    assert ["does not give the errors" in system.absent for system in read_systems(work)] == [True, False]
    (tmp_path / "results.tsv").write_text("system\ttest\twords\tsub\tdel\tins\twer\ns\tt\t4\t1\t0\t0\t25.00\n")
    run("report", "--tables-only", ".")
    assert (tmp_path / "report.html").read_text().count("Left out") == 7


@pytest.mark.parametrize("row", ["s\tt\t4", "s\tt\tnan\t0\t0\t0\t0", "s\tt\t1\t2\t0\t0\t0", "s\tu\t1\t0\t0\t0\t0"])
def test_bad_results(run, tmp_path, row):
    (tmp_path / "results.tsv").write_text(f"system\ttest\twords\tsub\tdel\tins\twer\ns\tu\t1\t0\t0\t0\t0\n{row}\n")
    assert "results.tsv:3: " in run("report", "--tables-only", ".", status=1).err


def test_the_interval_is_that_of_the_strings_however_often_they_recur():
    errors = np.random.default_rng(0).integers(0, 4, (2, 400))

    def interval(tests):
        systems = []
        for row in errors:
            cells = {(test, str(string)): int(count) for test in tests for string, count in enumerate(row)}
            counts = dict.fromkeys(tests, Counts(2000 - row.sum(), row.sum()))
            systems.append(System("s", counts, Counter(cells), Counter(dict.fromkeys(cells, 5))))
        (found,) = differences(systems)
        return found.low, found.high

    change = 100 * (errors[1] - errors[0]) / 5
    normal = change.mean() + np.array([-1.96, 1.96]) * change.std() / 20
    assert interval(["A_a_5"]) == pytest.approx(normal, abs=0.25)
    assert interval([f"A_{noise}_5" for noise in "abcdefgh"]) == pytest.approx(interval(["A_a_5"]))


def test_a_large_vocabulary_loses_no_errors():
    confusions = Counter({(f"w{n}", f"w{n + 1}"): n + 1 for n in range(60)})
    confusions.update({(None, "w0"): 1, ("w1", None): 1})
    found = rows(confusion_matrix(System("s", {}, confusions=confusions)))
    assert len(found) == MATRIX_WORDS + 3
    assert sum(int(cell or 0) for row in found[1:] for cell in row[1:]) == confusions.total()
