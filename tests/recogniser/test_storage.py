"""A recogniser works wherever it is put, names what is wrong with it, and leads nowhere else."""

import json
import os
import shutil
import stat
import zipfile
from pathlib import Path
from random import Random

import pytest
from packed import WORDS, forge, heard, say_words
from robustness.mutation import BINARY, Target, mutated
from tiny_corpus import ROOT

from hkutools.errors import HkuError
from hkutools.recogniser.bundle.contents import open_bundle

pytestmark = pytest.mark.usefixtures("words")
SAID = ["down", "up", "high"]


def use(path):
    return heard(open_bundle(path), say_words(SAID))


def refusal(path):
    with pytest.raises(HkuError) as error:
        use(path)
    return str(error.value)


def edit_manifest(old, new):
    path = Path("rec/recogniser.json")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_it_works_moved_or_zipped_with_its_sources_gone(run, tmp_path_factory, monkeypatch):
    away = tmp_path_factory.mktemp("a new home")
    run("pack", "-o", away / "packed.zip", *WORDS.split())
    shutil.make_archive(away / "inside", "zip", "rec")
    shutil.make_archive(away / "around", "zip", ".", "rec")
    shutil.move("rec", away / "moved")
    for path in Path().iterdir():
        path.unlink()
    Path("other.cfg").write_text("NUMCHANS = 3\n")
    monkeypatch.setenv("HCONFIG", "other.cfg")
    for name in ("moved", "moved/recogniser.json", "packed.zip", "inside.zip", "around.zip"):
        assert use(away / name) == SAID


def test_the_released_recogniser_still_opens():
    assert use(ROOT / "tests/data/released/recogniser-1") == SAID


def test_an_archive_leaves_nothing_behind(run, tmp_path, monkeypatch):
    run("pack", "-o", "rec.zip", *WORDS.split())
    folder = open_bundle("rec.zip")
    unpacked = Path(folder.system.models_file).parent
    assert unpacked.is_dir()
    del folder
    assert not unpacked.exists()


@pytest.mark.parametrize("zipped", [False, True])
def test_every_missing_or_changed_file_is_named(zipped):
    os.unlink("rec/mapping")
    Path("rec/dict").write_text(Path("rec/dict").read_text().replace("up up", "up sp"))
    Path("rec/net").write_text("")
    path = os.path.relpath(shutil.make_archive("rec", "zip", "rec")) if zipped else "rec"
    mapping, dictionary, network = refusal(path).split("\n")
    assert mapping.startswith(f"{path}/mapping: it is missing")
    assert dictionary.startswith(f"{path}/dict: it has changed: its checksum")
    assert network.startswith(f"{path}/net: it has changed: it has 0 bytes")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 3', "it has version 3, and this hkutools reads 1 to 2"),
        ('"dict"', '"../dict"', "'../dict' is not a plain file name"),
        ('"dict"', '"/dict"', "'/dict' is not a plain file name"),
        ('"dict"', r'"..\\dict"', "is not a plain file name"),
        ('"network": "net"', '"network": "other"', "other has no checksum"),
        ('"penalty": -15.0', '"penalty": NaN', "system.search.penalty must be finite"),
        ('"penalty": -15.0', '"penalty": "-15"', "system.search.penalty must be a number"),
        ('"penalty"', '"penalti"', "no such field as system.search.penalti (did you mean penalty?)"),
        ('"width": 0.0', '"width": -1', "system.search.beam.width must be from 0"),
        ('"network": "net"', '"network": "net", "lm": "net"', "either a network or an n-gram"),
        ('"sample_rate": 8000', '"sample_rate": 16000', "rec/coding:6: SOURCERATE = 1250: the recogniser is for 16000"),
        ('"sample_rate": 8000,', "", "sample_rate is missing"),
        ("}", "", "it is not JSON"),
    ],
)
def test_a_faulty_manifest(old, new, cause):
    edit_manifest(old, new)
    assert cause in refusal("rec")


def test_a_manifest_may_be_edited_on_windows():
    path = Path("rec/recogniser.json")
    path.write_text(path.read_text().replace("-15.0", "-20"), "utf-16", newline="\r\n")
    assert open_bundle("rec").system.search.penalty == -20


@pytest.mark.parametrize(
    ("name", "addition", "cause"),
    [
        ("config", '#include "../cfg"', "#include is not allowed"),
        ("config", "MATTRANFN = ../models", "may not set MATTRANFN"),
        ("coding", "HPARM: VARSCALEFN = ../models", "may not set VARSCALEFN"),
        ("hmmlist", "other proto", "proto is not in rec/models"),
    ],
)
def test_no_file_leads_to_another_outside(name, addition, cause):
    shutil.copy("models", "proto")
    forge("rec", name, Path("rec", name).read_bytes() + addition.encode())
    assert cause in refusal("rec")


@pytest.mark.parametrize("name", ["dict", "recogniser.json", "unlisted", ".hku-previous/models"])
def test_no_link_leads_outside(name):
    link = Path("rec", name)
    link.parent.mkdir(exist_ok=True)
    shutil.move(link if link.exists() else "models", "outside")
    link.symlink_to(Path("outside").resolve())
    assert refusal("rec").startswith(f"rec/{name}: this link leads outside")


def test_packing_does_not_write_through_a_link(run):
    os.unlink("rec/dict")
    os.symlink("../gram", "rec/dict")
    run("pack", "-o", "rec", *WORDS.split())
    assert Path("gram").read_text().startswith("$word") and use("rec") == SAID


def archive_with(member, data, method=zipfile.ZIP_DEFLATED):
    name = getattr(member, "filename", member)
    with zipfile.ZipFile("rec.zip", "w") as archive:
        for path in Path("rec").iterdir():
            if path.name != name:
                archive.write(path, path.name)
        archive.writestr(member, data, method)
    return "rec.zip"


def test_unsafe_archives_are_refused():
    link = zipfile.ZipInfo("dict")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    assert "rec.zip/dict: this is a link" in refusal(archive_with(link, "../dict"))
    assert "'../escaped' leads outside" in refusal(archive_with("../escaped", "x"))
    assert "it expands to 20," in refusal(archive_with("dict", bytes(20_000_000)))
    assert "another method than deflate" in refusal(archive_with("dict", "x", zipfile.ZIP_BZIP2))
    assert "it holds 2 recogniser.json" in refusal(archive_with("old/recogniser.json", "{}"))


def test_what_is_no_recogniser():
    os.renames("rec", "work/recogniser")
    assert "did you mean work/recogniser?" in refusal("work")
    assert "no such folder or zip file" in refusal("rec")
    assert "expected a folder or a whole zip file" in refusal("models")


def test_packing_replaces_a_recogniser_and_nothing_else(run):
    Path("rec/README").write_text("mine")
    run("pack", "-o", "rec", *WORDS.replace("--mapping mapping", "").split())
    listed = json.loads(Path("rec/recogniser.json").read_text())["files"]
    assert set(os.listdir("rec")) == {*listed, "recogniser.json", "README"} and "mapping" not in listed
    assert "its file models would be lost" in run("pack", "-o", ".", *WORDS.split(), status=1).err


def test_a_stopped_writer_leaves_the_earlier_recogniser(run, monkeypatch):
    def stop_after_the_dictionary(source, target):
        replace(source, target)
        if target.endswith("/dict"):
            shutil.copytree("rec", "stopped", dirs_exist_ok=True)

    replace = os.replace
    monkeypatch.setattr(os, "replace", stop_after_the_dictionary)
    Path("dict").write_text(Path("dict").read_text().replace("up up", "up [UP] up"))
    run("pack", "-o", "rec", *WORDS.split())
    assert use("rec") == ["down", "UP", "high"] and "[UP]" in Path("stopped/dict").read_text()
    assert use("stopped") == SAID


@pytest.mark.parametrize("target", [Target("rec/recogniser.json", ""), Target("rec.zip", "", BINARY)])
def test_seeded_damage_gives_a_recogniser_or_a_cause(run, target):
    run("pack", "-o", "rec.zip", *WORDS.split())
    path, refused = Path(target.pattern), 0
    whole = path.read_bytes()
    for seed in range(150):
        path.write_bytes(mutated(Random(seed), target, whole))
        try:
            open_bundle(path)
        except HkuError:
            refused += 1
    assert refused > 75
