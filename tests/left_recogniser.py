"""What every recipe's test asks of WORK/recogniser."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from tiny_corpus import environment, read_results

import hkutools
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lists.script import read_copies, read_script


def transcribed(recogniser, recordings, options):
    """The words of each recording, from a zipped copy of the recogniser that lies far from WORK."""
    with tempfile.TemporaryDirectory() as away:
        archive = shutil.make_archive(f"{away}/moved", "zip", recogniser)
        # The test corpora's words are tones, which a detector of speech may rightly drop.
        command = ["hku", "transcribe", "--jobs", "1", "--no-speech-detector", *options, archive, *recordings]
        done = subprocess.run(command, cwd=away, env=environment(), capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return [line.partition("\t")[2].split() for line in done.stdout.splitlines()]


def check_recogniser(work, system=None, within=0.2, options=()):
    """On each test set's audio it has the WER that results.tsv gives its system. Returns that system's name."""
    work = Path(work)
    system = system or json.loads((work / "recogniser/recogniser.json").read_text())["description"]
    expected = read_results(work)[system]
    audio = {target.path: sources[0].path for sources, target in read_copies(work / "features/extract.scp")}
    sets = {test: [source.path for source in read_script(work / f"features/test/{test}.scp")] for test in expected}
    features = [path for paths in sets.values() for path in paths]
    recordings = [audio[path] for path in features]
    heard = dict(zip(features, transcribed(work / "recogniser", recordings, options), strict=True))
    said = LabelStore([str(work / "features/words.mlf")])
    found = {
        test: hkutools.score([said.names(path) for path in paths], [heard[path] for path in paths]).wer
        for test, paths in sets.items()
    }
    assert found == pytest.approx(expected, abs=within)
    return system
