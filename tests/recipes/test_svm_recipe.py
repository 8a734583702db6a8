import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from left_recogniser import check_recogniser
from tiny_corpus import ROOT, make_data, read_results, run_recipe

from hkutools.formats.labels.store import LabelStore

SYSTEMS = ["baseline", "baseline-mce", "joint-ml", "joint-mce", "affine-ml", "affine-mce"]


def stages(done):
    return re.findall(r"^(\S+) +\d+ s", done.stderr, re.MULTILINE)


@pytest.mark.slow
def test_it_runs_in_paths_with_spaces_and_redoes_only_what_changed(tmp_path):
    data, work = make_data(tmp_path / "my data"), tmp_path / "my work"
    done = run_recipe("svm", data, work)
    results = read_results(work)
    assert list(results) == SYSTEMS and all(len(tests) == 4 and tests["clean"] < 15 for tests in results.values())
    assert all(system in done.stdout for system in SYSTEMS) and "Left out" not in (work / "report.html").read_text()
    check_recogniser(work)

    table = (work / "results.tsv").read_bytes()
    (work / "test-baseline/.done").unlink()
    assert stages(run_recipe("svm", data, work)) == ["test-baseline"]
    assert (work / "results.tsv").read_bytes() == table

    failed = run_recipe("svm", data, work, status=2, FUNCTION="svm9")
    assert re.search(r"biases-1 +failed", failed.stderr) and "svm9" in failed.stderr and not stages(failed)
    assert (work / "results.tsv").read_bytes() == table

    (data / "train.mlf").write_text((data / "train.mlf").read_text().replace("\nup\n", "\nsil\n", 1))
    assert re.search(r"train.mlf:\d+: sil is the recipe's own", run_recipe("svm", data, work, status=1).stderr)


def test_a_folder_of_the_users_is_never_deleted(tmp_path):
    data = make_data(tmp_path / "data", train=2, dev=1, test=1)
    (tmp_path / "work/features").mkdir(parents=True)
    (tmp_path / "work/features/mine").touch()
    assert "not made by a recipe" in run_recipe("svm", data, tmp_path / "work", status=1).stderr
    assert (tmp_path / "work/features/mine").exists()


def test_lists_hold_out_dev_keep_recurring_names_apart_and_take_any_word(run, tmp_path):
    data = make_data(tmp_path / "data", train=20, dev=1, test=2)
    (data / "dev.scp").unlink()
    (data / "train.scp").write_text((data / "train.scp").read_text().replace(f"{data}/", ""))
    (data / "train.mlf").write_text((data / "train.mlf").read_text().replace("\nup\n", "\n'em($x)|é\n"))
    before = run("recipes", "fingerprint", data).out
    run("recipes", "lists", data, "task")
    train, dev, test = ((tmp_path / f"task/{name}.scp").read_text().split() for name in ("train", "dev", "test"))
    assert (len(train), len(dev), len(set(test))) == (18, 2, 8) and not set(train) & set(dev)
    run("net-build", "task/gram", "task/net")
    assert "em($x)|" in (tmp_path / "task/net").read_text()
    shutil.copy(data / "audio/train/train1.wav", data / "audio/train/train0.wav")
    assert run("recipes", "fingerprint", data).out != before


def test_speakers_who_are_not_in_training_are_scored_apart(run, tmp_path):
    data = make_data(tmp_path / "data", train=2, dev=1, test=2)
    speakers = (data / "utt2spk").read_text()
    (data / "utt2spk").write_text(speakers.replace("test1 speaker0", "test1 stranger"))
    run("recipes", "lists", data, "work/features")
    store, names = LabelStore(["work/features/words.mlf"]), Path("work/features/test.scp").read_text().split()
    # Only the stranger's clean utterance is wrong.
    right = ("\n".join([f'"{name[:-3]}rec"', *store.names(name), ".\n"]) for name in names if "clean/test1" not in name)
    Path("said.mlf").write_text("#!MLF!#\n" + "".join(right))
    header, row = run("recipes", "table", "-o", "work/results.tsv", "work/features", "one=said.mlf").out.splitlines()
    assert header.split()[-4:] == ["new:clean", "new:mean", "mean", "change"]
    assert row.split()[-3:] == ["100.00", "0.00", "0.00"]
    words = len(store.names(next(name for name in names if "clean/test1" in name)))
    assert f"one\tclean\t{words}\t0\t{words}\t0\t100.00\n" in Path("work/new-voices.tsv").read_text()
    run("report", "--tables-only", "work")
    assert re.search(r"new:clean.*>100\.00<", Path("work/report.html").read_text(), re.DOTALL)

    (data / "utt2spk").write_text(speakers)
    run("recipes", "lists", data, "known")
    assert "new:" not in run("recipes", "table", "-o", "work/results.tsv", "known", "one=said.mlf").out
    assert not Path("work/new-voices.tsv").exists()


@pytest.mark.parametrize(
    ("sizes", "wanted"), [("1 3", 2), ("3 3", 6), ("12 20 36", 24), ("18 20 30", 30), ("2 2 9", 9)]
)
def test_sil_grows_with_the_words_up_to_its_own_size(sizes, wanted):
    script = f'source "{ROOT}/recipes/common/backend.sh"; sil_size {sizes}'
    assert subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True).stdout == f"{wanted}\n"


def test_the_mean_is_auroras():
    from hkutools.evaluation.results import mean_wer
    from hkutools.language.word_alignment import Counts

    rates = {"clean": 90, "A_x_-5": 90, "A_x_0": 10, "A_x_20": 20, "B_y_5": 30, "C_x_10": 60}
    assert mean_wer({name: Counts(100 - rate, rate) for name, rate in rates.items()}) == pytest.approx(30)
    assert mean_wer({"one": Counts(9, 1), "two": Counts(7, 3)}) == pytest.approx(20)


def test_the_code_version_follows_the_code(tmp_path):
    package = shutil.copytree(ROOT / "hkutools", tmp_path / "hkutools", ignore=shutil.ignore_patterns("__pycache__"))

    def version():
        command = [sys.executable, "-m", "hkutools", "recipes", "code-version"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    before = version()
    assert version() == before
    with open(package / "errors.py", "a") as stream:
        stream.write("# changed\n")
    assert version() != before


@pytest.fixture
def for_htk(run, tmp_path):
    """Lists in which test0 recurs with the same words, and test1 with other words."""
    data = make_data(tmp_path / "data", train=2, dev=1, test=2)
    mlf = data / "test/clean.mlf"
    mlf.write_text(mlf.read_text().replace('test1.lab"', 'test1.lab"\nhigh\nhigh'))
    run("recipes", "lists", data, "plain")
    run("recipes", "lists", "--for-htk", data, "task")
    names = [name for part in ("train", "dev", "test") for name in Path(f"task/{part}.scp").read_text().split()]
    return {name: LabelStore(["plain/words.mlf"]).names(name) for name in names}


def test_patterns_for_htk_find_the_same_words(for_htk):
    assert {name: LabelStore(["task/words.mlf"]).names(name) for name in for_htk} == for_htk
    patterns = re.findall(r'^"(.*)"$', Path("task/words.mlf").read_text(), re.MULTILINE)
    assert "*/test0.lab" in patterns and "*/test-clean/test1.la?" in patterns
    assert Path("task/audio.cfg").read_text() == "SOURCEFORMAT = WAV\nHIFREQ = 4000\n"


def test_htk_reads_the_lists(for_htk, htk):
    entries = ("\n".join([f'"{name[:-3]}rec"', *words, ".\n"]) for name, words in for_htk.items())
    Path("said.mlf").write_text("#!MLF!#\n" + "".join(entries))
    assert "Acc=100.00" in htk("HResults", "-I", "task/words.mlf", "task/hmmlist", "said.mlf")
    Path("sil.led").write_text("IS sil sil\n")
    htk("HLEd", "-l", "*", "-i", "sil.mlf", "sil.led", "task/train.mlf")
    assert Path("sil.mlf").read_text().count("sil") == 4
