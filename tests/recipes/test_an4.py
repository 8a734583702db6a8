import subprocess
import sys
import tarfile

import numpy as np
import pytest
import soundfile
from left_recogniser import check_recogniser
from tiny_corpus import ROOT, environment, read_results, run_recipe

PHONES = {"AA": 400, "B": 1100, "K": 2400}
WORDS = {"AB": "AA B", "BACK": "B AA K", "CAB": "K AA B"}
SMALL = {"MIXTURES": 1, "MIN_COUNT": 3, "NH": 1}


@pytest.fixture(scope="module")
def an4(tmp_path_factory):
    """AN4's layout, with tones for phones."""
    root, rng = tmp_path_factory.mktemp("corpora") / "an4 copy", np.random.default_rng(0)
    (root / "etc").mkdir(parents=True)
    (root / "etc/an4.dic").write_text("".join(f"{word}  {phones}\n" for word, phones in WORDS.items()) + "CAB(2) K B\n")
    for part, folder, speakers in [("train", "an4_clstk", "abcdefgh"), ("test", "an4test_clstk", "z")]:
        lines = []
        for speaker in (letter * 4 for letter in speakers):
            (root / "wav" / folder / speaker).mkdir(parents=True)
            for take in range(3):
                words, name = rng.permutation(list(WORDS)), f"an{take}-{speaker}-b"
                pitches = [0, *(hertz for word in words for hertz in [*map(PHONES.get, WORDS[word].split()), 0]), 0]
                samples = 0.2 * np.sin(2 * np.pi * np.cumsum(np.repeat(pitches, 1600)) / 16000)
                samples = samples * (np.repeat(pitches, 1600) > 0) + rng.normal(0, 0.01, len(samples))
                soundfile.write(root / "wav" / folder / speaker / f"{name}.wav", samples, 16000, "PCM_16")
                lines.append(f"<s> {' '.join(words)} </s> ({name})\n")
        (root / f"etc/an4_{part}.transcription").write_text("".join(lines))
    return root


@pytest.mark.slow
def test_the_recipe(an4, tmp_path):
    check_recipe(an4, tmp_path, "ours")


@pytest.mark.slow
@pytest.mark.usefixtures("htk_peer")
def test_the_toolkits_can_take_turns(an4, tmp_path):
    try:
        check_recipe(an4, tmp_path, "alternate")
    except AssertionError:
        try:
            run_recipe("an4", an4, tmp_path / "alone", TOOLS="htk", **SMALL)
        except AssertionError as failure:
            pytest.skip(f"HTK fails on this recipe by itself: {str(failure)[-500:]}")
        raise


def check_recipe(an4, tmp_path, tools):
    run_recipe("an4", an4, tmp_path / "my work", TOOLS=tools, **SMALL)
    work = tmp_path / "my work"
    results = read_results(work)
    assert list(results) == ["monophone", "triphone", "triphone-lattices", "triphone-cmllr", "triphone-mapping"]
    assert all(tests["an4"] < 25 for tests in results.values())
    assert {line.split("/")[2] for line in (work / "an4-data/dev.scp").read_text().split()} == {"hhhh"}
    assert '~s "aa_2_1"' in (work / "triphone/models").read_text()
    log = (work / "log/triphone-1.log").read_text()
    assert ("+ our HERest" in log and "+ HTK's HERest" in log) == (tools == "alternate")
    assert check_recogniser(work) in ("monophone", "triphone", "triphone-mapping")
    assert "triphone-mapping" in (work / "report.html").read_text("utf-8")


def test_bad_settings(an4, tmp_path):
    assert "expected ours, htk or alternate" in run_recipe("an4", an4, tmp_path, 2, TOOLS="both").stderr
    assert "etc/an4.dic: no such file" in run_recipe("an4", tmp_path, tmp_path / "work", 1).stderr


def test_the_download_has_the_dictionary(an4, tmp_path):
    archive = tmp_path / "mirror/cmusphinx/an4/archive/b567d132f43304e70a2b2eca6077f22255311812.tar.gz"
    archive.parent.mkdir(parents=True)
    with tarfile.open(archive, "w:gz") as tar:
        tar.add(an4, "an4-b567d13")
    fetch = [
        sys.executable,
        ROOT / "recipes/an4/fetch.py",
        tmp_path / "got",
        "--mirror",
        (tmp_path / "mirror").as_uri(),
    ]
    subprocess.run(fetch, env=environment(), check=True)
    assert (tmp_path / "got/an4/etc/an4.dic").read_text() == (an4 / "etc/an4.dic").read_text()
    assert len(list(tmp_path.glob("got/an4/wav/*/*/*.wav"))) == 27
