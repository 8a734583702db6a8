"""decode's lattices: what they hold, and that both toolkits can search them again."""

import gzip
import shutil

import pytest
from htk.cases import DATA, LATTICES, assert_same

from hkutools.formats.slf.reader import read_lattice

COMMON = ("-H", "macros", "-H", "hmmdefs", "-H", "cross", "-S", "test.scp", "-s", 2, "-p", -1, "-r", 3, "-l", "out")
SYSTEMS = {"monophones": ("dict", "list"), "cross-word": ("-C", "cross.cfg", "dict", "cross.list")}
MAKE = ("decode", *COMMON, "-w", "net", "-n", 4, "-t", 40, "-z", "lat", "-i", "first.mlf")
RESCORE = (*COMMON, "-w", "-L", "out", "-X", "lat", "-i", "second.mlf")


@pytest.fixture(autouse=True)
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    return shutil.copytree(DATA / "inputs", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_lattice_holds_the_best_strings(run, folder, system):
    run(*MAKE, *SYSTEMS[system])
    run("decode", *COMMON, "-w", "net", "-i", "plain.mlf", *SYSTEMS[system])
    assert_same((folder / "first.mlf").read_text(), (folder / "plain.mlf").read_text())
    run("decode", *COMMON, "-w", "net", "-n", 9, 3, "-i", "plain.mlf", *SYSTEMS[system])
    run("decode", *RESCORE, "-n", 9, 3, *SYSTEMS[system])
    assert_same((folder / "second.mlf").read_text(), (folder / "plain.mlf").read_text())


@pytest.mark.parametrize("system", SYSTEMS)
def test_htk_finds_our_best_path_in_our_lattices(run, htk, folder, system):
    run(*MAKE, *SYSTEMS[system])
    htk("HVite", *RESCORE, *SYSTEMS[system])
    assert_same((folder / "first.mlf").read_text(), (folder / "second.mlf").read_text())


def test_the_header_and_the_best_arcs_are_those_of_hvite(run):
    run("decode", *LATTICES.split(), "-l", "out", "dict", "list")
    ours, theirs = (read_lattice(f"{place}/u0.lat") for place in ("out", "lattices"))
    assert ours.header == theirs.header

    def arcs(lattice):
        ends = zip(lattice.times[lattice.source].round(2), lattice.times[lattice.target].round(2), strict=True)
        rows = zip(ends, lattice.word, lattice.variant, lattice.language.round(2), lattice.acoustic, strict=True)
        return {(times, lattice.words[word], v, lm): score for times, word, v, lm, score in rows if word >= 0}

    ours, theirs = arcs(ours), arcs(theirs)
    shared = ours.keys() & theirs.keys()
    assert len(shared) > len(theirs) / 2
    assert all(ours[arc] == pytest.approx(theirs[arc], abs=0.02) for arc in shared)


def test_fields_models_and_gzip(run, folder):
    (folder / "gzip.cfg").write_text('HNETOFILTER = "gzip -c > $"\n')
    run(*MAKE, "-m", "-q", "Atdm", "-C", "gzip.cfg", *SYSTEMS["cross-word"])
    text = gzip.decompress((folder / "out/u0.lat").read_bytes()).decode()
    arc = next(line for line in text.split("\n") if line.startswith("J=") and "W=AB" in line)
    assert "d=:a" in arc and " a=" not in arc and " l=" not in arc


def test_missing_lattices_are_listed_before_any_work(run, folder):
    err = run("decode", *RESCORE, "dict", "list", status=1).err
    assert all(f"out/u{u}.lat: no such lattice" in err for u in range(3)) and not (folder / "second.mlf").exists()


def test_a_word_that_the_dictionary_lacks_is_named_with_its_lattice(run, folder):
    run(*MAKE, "dict", "list")
    (folder / "out/u1.lat").write_text((folder / "out/u1.lat").read_text().replace("W=AB ", "W=ABE "))
    err = run("decode", *RESCORE, "dict", "list", status=1).err
    assert "out/u1.lat:" in err and "ABE is not in the dictionary" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-w -a", "either -a"),
        ("-w net -n 2 -z lat -l *", "cannot be '*'"),
        ("-w net -n 2 -z rec", "overwrite"),
        ("-w net -n 2 -z lat -q x", "no letter x"),
        ("-w net -P ESPS -i out.mlf", "leave out -i"),
    ],
)
def test_bad_usage(run, options, message):
    assert message in run("decode", *COMMON, *options.split(), "dict", "list", status=2).err
