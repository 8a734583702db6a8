"""Every command line of the manual's task pages, run as it stands on the tiny corpus.

Each test lays out the files that its page takes for granted.
"""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
import tone_corpus
from dask_cluster import wait_until
from tiny_corpus import RATE, ROOT, environment, make_data, read_results

from hkutools.formats.labels.store import read_mlf

pytestmark = pytest.mark.slow

# Runs a job at once, or each job of an array in turn, and prints its number.
SBATCH = """#!/bin/bash
range=1-1
for word; do [[ $word == --array=* ]] && range=${word#*=}; done
for n in $(seq ${range/-/ }); do SLURM_ARRAY_TASK_ID=$n bash -ec "${!#}" >&2 || exit; done
echo 1
"""
# Stand-ins for a microphone, and for the targets that download a corpus.
STAND_INS = f"""
arecord() {{ cat a.wav; }}
make() {{ grep -q "^$1:" "{ROOT}/Makefile"; }}
"""
FIRST_MODELS = """
hku recipes lists data task
printf '%s\\n' 'TARGETKIND = MFCC_0' 'TARGETRATE = 100000' 'WINDOWSIZE = 250000' > extract.cfg
feat-extract -C extract.cfg -S task/extract.scp
echo 'TARGETKIND = MFCC_0_D_A_Z' > cfg
cp task/{train.scp,test.scp,dict,hmmlist} data/utt2spk .
net-build task/gram net
echo 'IS sil sil' > sil.led
label-edit -l '*' -i train.mlf sil.led task/train.mlf
hmm-init -C cfg -S train.scp -f 0.01 -M hmm0 --models hmmlist --states 5 --states sil=3 --states sp=1
hmm-reest -C cfg -S train.scp -I train.mlf -H hmm0/models -M hmm1 --iterations 5 hmmlist
"""


def blocks(page):
    """The page's shell examples."""
    return re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def shell(script, folder, **settings):
    command = ["bash", "-eo", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment(**settings), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def first_models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-models")
    make_data(folder / "data")
    shell(FIRST_MODELS, folder)
    return folder


@pytest.fixture
def trained(first_models, tmp_path):
    """A folder of an HTK user's, with features, lists and the models hmm1."""
    return shutil.copytree(first_models, tmp_path / "user")


def test_tutorial(tmp_path):
    source = make_data(tmp_path / "recordings")
    for table, name in (("train.csv", "train"), ("test.csv", "test/A_hum_15")):
        paths = (source / f"{name}.scp").read_text().splitlines()
        words = [" ".join(found.names) for _, found in read_mlf(source / f"{name}.mlf")]
        (tmp_path / table).write_text("audio,text\n" + "".join(f"{p},{w}\n" for p, w in zip(paths, words, strict=True)))
    shutil.copy(paths[0].strip('"'), source / "0001.wav")
    printed = shell("".join(blocks("tutorial.md")), tmp_path)
    assert "joint-mce\tmine" in (tmp_path / "work/results.tsv").read_text()
    assert float(re.search(r"Acc=([-\d.]+)", printed)[1]) > 80
    assert printed.splitlines()[-1].partition("\t")[2] == words[0]


def test_phones(tmp_path):
    data = tone_corpus.make_data(tmp_path / "DATA")
    shutil.copy(data / "lexicon", tmp_path / "lexicon.txt")
    before = "hku recipes copy recipes; lm-build --closed -o trigram.arpa.gz DATA/train.mlf"
    shell(before + STAND_INS + "".join(blocks("phones.md")), tmp_path)
    assert read_results(tmp_path / "WORK")["sat"]["new"] < 10


def test_transcribe(trained):
    said = " ".join(next(iter(read_mlf(trained / "data/train.mlf")))[1].names)
    samples, _ = soundfile.read(trained / "data/audio/train/train0.wav")
    (trained / "corpus").mkdir()
    for name in ("a.wav", "b.mp3", "talk.wav", "corpus/one.wav"):
        soundfile.write(trained / name, samples, RATE)
    for name in ("talk.txt", "corpus/one.txt"):
        (trained / name).write_text(f"{said.capitalize()}.\n")
    options, first, rest = (trained / "hmm1/models").read_text().partition("~h")
    (trained / "macros").write_text(options)
    (trained / "hmmdefs").write_text(first + rest)
    pack = "hku pack -C extract.cfg -C cfg --rate 8000 -H hmm1/models -w net -p -20 -o WORK/recogniser dict hmmlist"
    printed = shell(pack + STAND_INS + "".join(blocks("transcribe.md")), trained).splitlines()
    assert printed[0] == f"a.wav\t{said}" and printed[1].startswith("b.mp3\t")
    assert said in (trained / "talk.srt").read_text()
    assert (trained / "recogniser/recogniser.json").exists()
    assert "IntervalTier" in (trained / "talk.TextGrid").read_text()
    aligned = json.loads((trained / "aligned/one.json").read_text())
    assert [word["text"].lower() for word in aligned["words"]] == said.split()


def test_data(tmp_path):
    make_data(tmp_path / "DATA")
    for seed, name in enumerate(("babble.wav", "volvo.flac")):
        soundfile.write(tmp_path / name, np.random.default_rng(seed).normal(0, 0.05, 2 * RATE), RATE)
    shell("".join(blocks("data.md")), tmp_path)
    assert "car_10" in (tmp_path / "WORK/features/train.conditions").read_text()
    assert read_results(tmp_path / "WORK")["joint-ml"]["clean"] < 30


def test_htk(trained):
    printed = shell("".join(blocks("htk.md")) + "HERest -V --version", trained)
    assert "hkutools" in printed
    assert (trained / "hmm2/models").read_text() != (trained / "hmm1/models").read_text()


def test_methods(trained):
    shell("".join(blocks("methods.md")), trained)
    assert {path.name for path in (trained / "xforms").glob("*.mllr")} == {"speaker0.mllr", "speaker1.mllr"}
    assert len(list(read_mlf(trained / "out.mlf"))) == len((trained / "test.scp").read_text().splitlines())


def test_clusters_as_separate_jobs(trained):
    (trained / "sbatch").write_text(SBATCH)
    (trained / "sbatch").chmod(0o755)
    by_hand, under_slurm, *_ = blocks("clusters.md")
    parts = "head -n 30 train.scp > part1.scp; tail -n +31 train.scp > part2.scp; PATH=$PWD:$PATH\n"
    shell(parts + by_hand + under_slurm, trained)
    assert len(list((trained / "acc2").glob("HER*.acc"))) == 10
    assert (trained / "hmm3/models").read_text() != (trained / "hmm2/models").read_text()


def test_clusters_with_dask(trained):
    """With one worker, and with this machine's own address and a free port in place of the page's."""
    distributed = pytest.importorskip("distributed")
    _, _, start, use = blocks("clusters.md")
    address = f"127.0.0.1:{distributed.utils.open_port('127.0.0.1')}"

    def local(script):
        script = script.replace("10.0.0.1:8786", address).replace("--nworkers 8", "--nworkers 1 --no-nanny")
        script = script.replace("--host 10.0.0.1 --port 8786", "--host " + address.replace(":", " --port "))
        assert "10.0.0.1" not in script
        return script

    lines = [f"exec {line.removesuffix('&')}" for line in local(start).splitlines()]
    servers = [subprocess.Popen(["bash", "-c", line], cwd=trained, env=environment()) for line in lines]
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            wait_until(client.nthreads)
        shell(local(use), trained)
    finally:
        for server in servers:
            server.kill()
            server.wait()
    shell("hmm-reest -C cfg -S train.scp -I train.mlf -H hmm1/models -M alone hmmlist", trained)
    assert (trained / "hmm2/models").read_bytes() == (trained / "alone/models").read_bytes()
