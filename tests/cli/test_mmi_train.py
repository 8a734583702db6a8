import gzip
import os
import re
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from random import Random

import numpy as np
import pytest
from dask_cluster import LoopbackCluster
from mmi_cases import write_speech
from ngram_tasks import tiny_task
from robustness.mutation import BINARY, Target, mutated
from robustness.workbench import contents, succeed

from hkutools.errors import HkuError
from hkutools.formats.features import Features, write_features
from hkutools.formats.mmf import load_models
from hkutools.formats.native.state_lattice import read_state_lattice
from hkutools.formats.transforms.xform import Linear, Transform, format_transform
from hkutools.runtime.temporary import temporary_folder
from hkutools.training.mapping.file import write_mapping
from hkutools.training.mapping.model import Environments, Mapping

TASK = tiny_task(3)
COUNT = 20  # two batches of the search
SAMPLE = Path(__file__).parents[1] / "data" / "released" / "state-lattice-1"
USUAL = "-H models -S test.scp -I words.mlf -M out -s 1.5 -p 0 --acoustic-scale 0.5 -t 8 --tau 20 --iterations 2"


@pytest.fixture
def speech(run):
    return write_speech(TASK, COUNT)


@pytest.fixture
def train(run, speech):
    return lambda options="", status=0: run("mmi-train", *f"{USUAL} {options} dict list".split(), status=status)


def trained():
    return load_models(["out/models"], "list")


def assert_same_models(one, other):
    np.testing.assert_allclose(one.means, other.means, atol=2e-3)
    np.testing.assert_allclose(one.variances, other.variances, atol=2e-3)
    assert np.abs(one.means - load_models(["models"], "list").means).max() > 0.1


def rewrite(speech, change, folder="."):
    for number, frames in enumerate(speech):
        write_features(f"{folder}/u{number}.fea", Features(change(frames).astype(np.float32), TASK.hmms.kind, 100000))


def write_transform(kind, classes=("*.state[2-4].mix[1-2]",)):
    members = "".join(f"<CLASS> {number} {{{items}}}\n" for number, items in enumerate(classes, 1))
    Path("all").write_text(f'~b "all"\n<MMFIDMASK> *\n<PARAMETERS> MIXBASE\n<NUMCLASSES> {len(classes)}\n{members}')
    parts = [Linear(2 * np.eye(2), np.full(2, 3.0), (2,))] * len(classes)
    Path("u.xf").write_bytes(format_transform("u.xf", Transform(kind, "all", parts, range(len(classes)))))


def test_the_criterion_rises_and_unseen_speech_has_fewer_errors(run):
    def errors(models):
        succeed(f"lm-decode -H {models} -S test.scp -w lm -s 1.5 -i out.mlf dict list")
        scored = succeed("score -e ??? <s> -e ??? </s> -I words.mlf /dev/null out.mlf").out
        return sum(map(int, re.search(r"D=(\d+), S=(\d+), I=(\d+)", scored).groups()))

    task = tiny_task(3, order=1, words={"AB": ["a b"], "CA": ["c a"], "BCB": ["b c b"]})
    task.hmms.means *= 2
    write_speech(task, 60, shift=1.5)
    printed = run("mmi-train", *f"{USUAL} -w lm -t 40 --iterations 5 dict list".split()).out
    criteria = [float(value) for value in re.findall(r"criterion (\S+)", printed)]
    assert len(criteria) == 5 and (np.diff(criteria) > 0).all()
    write_speech(task, 100, seed=1, shift=1.5)
    assert errors("out/models") < 0.7 * errors("models")


def test_an_update_that_overshoots_is_made_again_with_a_smaller_step(train):
    done = train("-t 20 -e 0.3 --tau 0 --iterations 8")
    criteria = [float(value) for value in re.findall(r"criterion (\S+)", done.out)]
    assert "the criterion fell" in done.err and (np.diff(criteria) < 0).any()
    assert criteria[-1] > criteria[0]


def test_jobs_and_kept_lattices_change_no_byte(train):
    def models(options):
        train(f"-B -S many.scp {options}")
        return Path("out/models").read_bytes()

    Path("many.scp").write_text(Path("test.scp").read_text() * 7)  # two batches of a pass
    expected = models("--jobs 1")
    assert models("--jobs 2 --lattices kept") == expected
    first, *others = sorted(Path("kept").iterdir())
    first.unlink()
    times = [path.stat().st_mtime_ns for path in others]
    assert models("--lattices kept") == expected
    assert first.exists() and [path.stat().st_mtime_ns for path in others] == times


@pytest.mark.slow
def test_a_cluster_changes_no_byte(train, tmp_path_factory):
    pytest.importorskip("distributed")
    local = train("-B --lattices here")
    expected = contents("out"), contents("here")
    with LoopbackCluster(tmp_path_factory.mktemp("dask")) as cluster:
        cluster.staff(1)
        assert train(f"-B --lattices there --scheduler {cluster.address}") == local
        assert "give --lattices a folder" in train(f"--scheduler {cluster.address}", status=2).err
    assert (contents("out"), contents("there")) == expected


def test_copies_share_a_lattice_only_if_asked_and_of_one_length(train, speech):
    rewrite(speech, lambda frames: frames + 0.1, "noisy")
    rewrite(speech[:2], lambda frames: frames.repeat(2, axis=0), "slow")
    Path("all.scp").write_text(Path("test.scp").read_text() + "noisy/u0.fea\nnoisy/u1.fea\nslow/u1.fea\n")
    train("-S all.scp --lattices own")
    train("-S all.scp --lattices shared --copies")
    assert (len(os.listdir("own")), len(os.listdir("shared"))) == (COUNT + 3, COUNT + 1)


@pytest.mark.parametrize("classes", [["*.state[2-4].mix[1-2]"], ["*.state[2-4].mix[1]", "*.state[2-4].mix[2]"]])
def test_a_speakers_transform_undoes_a_change_of_the_features(train, speech, classes):
    train("--lattices kept")
    plain = trained()
    rewrite(speech, lambda frames: (frames - 3) / 2)
    write_transform("CMLLR", classes)
    for options in ("--lattices kept", "-E . xf"):
        train(f"-a -J . xf -h %*.fea {options}")
        assert_same_models(trained(), plain)


def test_a_mapping_undoes_a_bias(train, speech):
    train()
    plain = trained()
    rewrite(speech, lambda frames: frames - 3)
    one_class = Environments(np.array([0, 1]), np.ones(1), np.zeros((1, 2)), np.ones((1, 2)))
    write_mapping("map", Mapping(TASK.hmms.kind, one_class, np.full((1, 2), 3.0)))
    train("--mapping map")
    assert_same_models(trained(), plain)


def test_an_utterance_too_short_for_its_words_is_named_and_skipped(train, speech):
    rewrite(speech[:1], lambda frames: frames[:4])
    assert re.search(f"u0.fea: no path.*\n.*skipped 1 of {COUNT}", train().err)
    rewrite(speech, lambda frames: frames[:4])
    assert f"none of the {COUNT} utterances has a path" in train(status=1).err


@pytest.mark.parametrize(
    ("file", "old", "new", "options", "message"),
    [
        ("words.mlf", "CAB", "CABB", "", "CABB is not in the dictionary dict (did you mean CAB"),
        ("words.mlf", "CAB", "a-b+c", "", "these look like models, but mmi-train needs transcripts of words"),
        ("lm", "CAB", "CAR", "-w lm", "lm: the language model lacks these words of the transcripts: CAB"),
        ("dict", " c a b a", "", "", "dict: these words of the transcripts have no phones: CAB"),
        ("dict", "", "", "--lattices dict", "dict: this is not a folder"),
        ("dict", "", "", "-a -J . xf -h %*.fea", "through CMLLR transforms alone, and this has MLLRMEAN"),
    ],
)
def test_bad_input_is_named(train, file, old, new, options, message):
    write_transform("MLLRMEAN")
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert message in train(options, status=1).err
    assert not os.path.exists("out")


def test_bad_usage_is_named(train):
    write_transform("CMLLR")
    os.mkdir("other")
    shutil.copy("u.xf", "other")
    assert "-E needs -a -J" in train("-E . xf -h %*.fea", status=2).err
    assert "leave out -E" in train("-a -J . xf -E other xf -h %*.fea", status=2).err
    assert "choose from m, v and w" in train("-u tm", status=2).err
    assert "no effect without -a" in train("-J . xf -h %*.fea").err


def test_lattices_of_other_models_and_damaged_ones_are_refused(train, run):
    train("--lattices kept")
    Path("tie.hed").write_text("TI s {(a0,b0).state[2]}\n")
    run("hmm-edit", "-H", "models", "-w", "tied", "tie.hed", "list")
    other = run("mmi-train", *f"{USUAL.replace('-H models', '-H tied')} --lattices kept dict list".split(), status=1)
    assert "made for models with other states" in other.err
    path = min(Path("kept").iterdir())
    path.write_bytes(path.read_bytes()[:-9])
    assert f"{path}: the lattice is cut short or damaged; delete it" in train("--lattices kept", status=1).err


def test_the_first_version_of_the_format_opens():
    lattice, _ = read_state_lattice(SAMPLE)
    assert (lattice.n_frames, len(lattice.source), len(lattice.reference)) == (35, 9, 4)


def test_a_damaged_lattice_is_refused_or_sound(tmp_path):
    whole = gzip.decompress(SAMPLE.read_bytes())
    header = whole.index(b"\n") + 1
    damaged = [mutated(Random(seed), Target("", "", BINARY), whole) for seed in range(200)]
    damaged += [whole[:at] + struct.pack("<i", -1) + whole[at + 4 :] for at in range(header, len(whole), 4)]
    accepted = 0
    for data in damaged:
        (tmp_path / "lattice").write_bytes(data)
        try:
            lattice, _ = read_state_lattice(tmp_path / "lattice")
        except HkuError:
            continue
        accepted += 1
        assert lattice.state.min() >= 0 and np.isfinite([lattice.language, lattice.transitions]).all()
        for arc, (source, target) in enumerate(zip(lattice.source, lattice.target, strict=True)):
            lengths = lattice.length[slice(*lattice.first_run[arc : arc + 2])]
            assert 0 <= source < target and lengths.sum() == lattice.times[target] - lattice.times[source] > 0
    assert 0 < accepted < len(damaged) / 2


def test_a_killed_runs_lattices_are_cleared_up_and_a_running_ones_are_not(train, tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with temporary_folder("lattices") as running:
        Path(running, "a.lat").write_text("in use")
        killed = (
            "import os; from hkutools.runtime.temporary import temporary_folder;"
            "folder = temporary_folder('lattices'); open(folder.name + '/b.lat', 'w'); os.kill(os.getpid(), 9)"
        )
        subprocess.run([sys.executable, "-c", killed], check=False)
        assert sorted(path.name for path in scratch.glob("*/*")) == ["a.lat", "b.lat"]
        train()
        assert list(scratch.glob("*/*")) == [Path(running, "a.lat")]


def test_an_output_that_cannot_be_written_stops_it_before_the_search(train):
    result = train("-M dict/out --lattices lat", status=1)
    assert "dict is not a folder" in result.err and not result.out and not Path("lat").exists()
