"""No output replaces an input or a recording, and a bad output path stops a command before its work.

The first tests go through every command of the workbench, and find its inputs by watching which files it opens.
"""

import contextlib
import gzip
import os
import re
import shutil
import sys
from pathlib import Path

import media
import numpy as np
import pytest
import soundfile
from robustness.workbench import COMMANDS, DATA, PRINTERS, TRAIN, attempt, contents, succeed, tone

from hkutools.cli import hku
from hkutools.cli.outputs import OUTPUTS
from hkutools.data.extraction import FILES_PER_TASK
from hkutools.errors import HkuError
from hkutools.runtime.files import read_bytes, write_bytes
from hkutools.runtime.overwrite_guard import guarding_inputs
from hkutools.runtime.parallel.processes import TASKS_EACH

WRITERS = [name for name in COMMANDS if name not in PRINTERS]
# These replace only the files that they wrote themselves, and have their own tests.
OWN_FOLDER = {"import", "kaldi", "links"}
# Pairs of an input and an output that may be the same file, as patterns.
IN_PLACE = [
    ("models|proto", "models|proto"),
    ("map|affine", "map"),
    (r".*\.(fea|bands|wide)", r".*\.fea"),
    (r".*\.lat", r".*\.lat"),
    ("hmmlist", "tied"),
    ("xforms/.*", r".*(mllr|\.base|\.tree)"),
]
_watchers = []


def _watch(event, arguments):
    if _watchers and event == "open" and not isinstance(arguments[0], int):
        _watchers[-1].append(os.fsdecode(arguments[0]))


sys.addaudithook(_watch)


@contextlib.contextmanager
def opened_files():
    """Yields a list, which ends up with the files of the working folder that were there and were opened."""
    before, opened = set(contents(".")), []
    _watchers.append(opened)
    try:
        yield opened
    finally:
        _watchers.pop()
    opened[:] = [path for path in dict.fromkeys(map(os.path.relpath, opened)) if path in before]


def one_of_each(paths):
    """Of files whose names differ only in their digits, the first."""
    return list({re.sub(r"\d+", "", path): path for path in reversed(paths)}.values())[::-1]


def command_names():
    """Every command, as its name or as `group name`."""
    groups = {name: getattr(hku.main.get_command(None, name), "commands", None) for name in hku.COMMANDS}
    return {f"{name} {member}".strip() for name, members in groups.items() for member in members or [""]}


def refused(line, kept):
    before = Path(kept).read_bytes()
    done = attempt(line)
    assert Path(kept).read_bytes() == before, f"{line} replaced {kept}"
    assert done.status in (1, 2) and "error: " in done.err.lower(), f"{line} went on, with {kept} as an output"
    return done.err


def test_every_command_says_where_it_writes():
    assert OUTPUTS.keys() == command_names(), "give the new command a rule in cli/outputs.py"


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in WRITERS if name not in OWN_FOLDER])
def test_an_output_that_is_a_link_to_an_input_or_a_recording(bench, name):
    line = COMMANDS[name]
    with opened_files() as inputs:
        succeed(line)
    outputs = one_of_each(list(contents("out", hidden=False)))
    assert inputs and outputs
    for turn, kept in enumerate([*one_of_each(inputs), "a.flac"]):
        output = outputs[turn % len(outputs)]
        if any(re.fullmatch(read, kept) and re.fullmatch(written, output) for read, written in IN_PLACE):
            continue
        shutil.rmtree("out")
        Path("out", output).parent.mkdir(parents=True)
        Path("out", output).symlink_to(os.path.abspath(kept))
        refused(line, kept)


@pytest.mark.parametrize("name", WRITERS)
def test_a_bad_output_path_is_found_before_any_speech_is_read(bench, name):
    Path("out").touch()
    with opened_files() as opened:
        done = attempt(COMMANDS[name])
    assert done.status == 1 and "cannot write it" in done.err and "out" in done.err
    # Two need their network or mapping before they come to their list of targets.
    assert not [path for path in opened if not re.search(r"cfg$|\.scp$", path)] or name in ("through", "apply")


@pytest.mark.parametrize(
    ("line", "kept"),
    [
        ("lm-build -o words.mlf words.mlf", "words.mlf"),
        ("lm-build -o ./data/../words.mlf words.mlf", "words.mlf"),
        ("lm-build -o hard words.mlf", "hard"),
        ("lm-build --from lm -o lm", "lm"),
        ("lm-build -o a.flac words.mlf", "a.flac"),
        ("lm-build -o a.htk words.mlf", "a.htk"),
        ("net-build grammar grammar", "grammar"),
        ("dict-edit dict dict", "dict"),
        ("label-edit -d dict -i words.mlf edit.led words.mlf", "words.mlf"),
        ("label-edit -d dict -i u0.lab edit.led u0.lab", "u0.lab"),
        ("hmm-edit -H models -w hmmlist empty.hed hmmlist", "hmmlist"),
        (f"hmm-reest {TRAIN} -M out -s models hmmlist", "models"),
        (f"hmm-reest {TRAIN} -M out -s u5.fea hmmlist", "u5.fea"),
        (f"hmm-reest {TRAIN} -M out --metrics train.mlf hmmlist", "train.mlf"),
        (f"svm-estimate {TRAIN} --mapping map -o models hmmlist", "models"),
        (f"decode {DATA} -H models -w net -y fea dict hmmlist", "u0.fea"),
        (f"decode {DATA} -H models -w net -I words.mlf -i words.mlf dict hmmlist", "words.mlf"),
        ("feat-extract -C audio.cfg a.wav a.wav", "a.wav"),
        ("feat-extract -C audio.cfg a.htk ./a.htk", "a.htk"),
        ("feat-extract -C audio.cfg a.wav audio.cfg", "audio.cfg"),
        ("feat-extract a.wav noise.wav", "noise.wav"),
        ("transcribe -o aligner/recogniser.json aligner a.wav", "aligner/recogniser.json"),
        ("transcribe -o noise.wav aligner a.wav", "noise.wav"),
        ("align -o typed.txt aligner noise.wav typed.txt", "typed.txt"),
    ],
)
def test_slips_of_the_hand(bench, line, kept):
    os.link("words.mlf", "hard")
    assert "would overwrite" in refused(line, kept)


@pytest.mark.parametrize(
    ("line", "updated"),
    [
        (f"hmm-reest {TRAIN} -m 1 hmmlist", "models"),
        (f"hmm-reest {TRAIN} -m 1 -M data/.. hmmlist", "models"),
        ("hmm-edit -B -H models -w ./models empty.hed hmmlist", "models"),
        ("hmm-edit -H models -M out compact.hed hmmlist", "hmmlist"),
        (f"hmm-init {DATA} -m proto", "proto"),
        (f"svm-estimate {TRAIN} --mapping map -o map hmmlist", "map"),
        ("feat-extract -C packed.cfg u0.fea ./u0.fea", "u0.fea"),
        ("label-edit sort.led u0.lab", "u0.lab"),
        ("decode -C cfg -H models -a -y lab dict hmmlist u2.fea --jobs 1", "u2.lab"),
        ("lattice-rescore --jobs 1 -w -n lm lm-dict lattices/u0.lat", "lattices/u0.lat"),
    ],
)
def test_what_htk_updates_in_place(bench, line, updated):
    Path("compact.hed").write_text("CO hmmlist\n")
    Path("sort.led").write_text("RE c a\n")
    Path("u2.lab").write_text("a\n")
    before = os.stat(updated).st_ino
    succeed(line)
    assert os.stat(updated).st_ino != before


def test_conversions_can_be_chained_and_repeated(bench):
    Path("chain.scp").write_text("a.wav copy.sig\ncopy.sig again.sig\n")
    Path("zipped.fea").write_bytes(gzip.compress(Path("u0.fea").read_bytes()))
    for _ in range(2):
        succeed("feat-extract -S chain.scp")
    succeed("feat-extract zipped.fea zipped.fea")
    # A call that forgot its configuration leaves samples, which the corrected call replaces.
    succeed("feat-extract a.wav a.mfc")
    succeed("feat-extract -C audio.cfg a.wav a.mfc")


@pytest.mark.parametrize("container", ["WAV", "W64", "RF64", "AIFF", "AU", "CAF", "FLAC", "OGG", "NIST", "MP3", "VOC"])
def test_a_recording_is_known_by_its_contents(tmp_path, container):
    path = tmp_path / "take"
    soundfile.write(path, tone(), 8000, format=container)
    recording = path.read_bytes()
    with pytest.raises(HkuError, match="would overwrite this recording"):
        write_bytes(path, b"text\n")
    assert contents(tmp_path) == {"take": recording}
    write_bytes(path, recording[:-2])


@pytest.mark.parametrize("kind", media.KINDS)
def test_compressed_audio_and_video_are_known_by_their_contents(tmp_path, kind):
    pytest.importorskip("av")
    (tmp_path / "take").write_bytes(media.encoded(kind, tone()))
    with pytest.raises(HkuError, match="would overwrite this recording"):
        write_bytes(tmp_path / "take", b"text\n")


def test_a_network_that_only_worker_processes_read(bench):
    lines = [f"a.wav out/{number}.fea\n" for number in range(2 * TASKS_EACH * FILES_PER_TASK)]
    Path("many.scp").write_text("".join(lines) + "a.wav network\n")
    assert "would overwrite" in refused("feat-extract --jobs 2 -C coding.cfg -C network.cfg -S many.scp", "network")


def test_headerless_audio_is_known_by_its_name(tmp_path):
    write_bytes(tmp_path / "a.raw", (tone() * 2**15).astype(np.int16).tobytes())
    with pytest.raises(HkuError, match="would overwrite this recording"):
        write_bytes(tmp_path / "a.raw", b"text\n")


@pytest.mark.parametrize("text", ["ID3 is a word", "MAC ADDRESS\n", "FORM of words", "OggS", "é"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_is_not_taken_for_a_recording(tmp_path, text, encoding):
    write_bytes(tmp_path / "a", text.encode(encoding))
    write_bytes(tmp_path / "a", b"new")
    assert read_bytes(tmp_path / "a") == b"new"


def test_a_command_may_rewrite_what_it_wrote_itself(tmp_path):
    with guarding_inputs():
        write_bytes(tmp_path / "a", b"first")
        write_bytes(tmp_path / "a", read_bytes(tmp_path / "a") + b" and second")
    with guarding_inputs(), pytest.raises(HkuError, match="would overwrite this input"):
        write_bytes(tmp_path / "a", read_bytes(tmp_path / "a") + b" and third")
    assert (tmp_path / "a").read_bytes() == b"first and second"
