"""Under filters with $.gz, commands read and write NAME.gz, and give the results of the plain files."""

import gzip
import shutil
from pathlib import Path

import pytest
from htk.cases import DATA, MODELS

INPUT_FILTERS = "HNET HDICT HMMDEF HMMLIST HPARM HLABEL HLANGMOD"
OUTPUT_FILTERS = "HNET HMMDEF HMMLIST HPARM HLANGMOD"
GZIPPED = "net dict macros hmmdefs list lm speech/* labels/* lattices/* single/*"
TEST = f"{MODELS} -S test.scp -i out/r.mlf"
# Each call, and the outputs that no filter applies to.
CALLS = {
    f"decode {TEST} -w net -n 3 -z lat -l out dict list": "r.mlf",
    f"decode {TEST} -w -L lattices -X lat dict list": "r.mlf",
    f"decode {TEST} -a -L labels -X wrd dict list": "r.mlf",
    f"lm-decode {TEST} -w lm -z lat -l out dict list": "r.mlf",
    "lattice-rescore -f -w -L lattices -l out -i out/r.mlf -S test.scp dict": "r.mlf",
    f"hmm-reest {MODELS} -S test.scp -m 1 -L labels -X phn -M out list": "",
    "hmm-edit -H macros -d single -x hmm -M out edit.hed list": "",
    "feat-extract speech/u0.fea out/u0.fea": "",
    "net-build grammar out/net": "",
    "lm-net -n lm -s <s> </s> dict out/net": "",
    "label-stats -b out/bigram list labels/u0.phn": "",
    "label-edit -d dict -i out/r.mlf edit.led labels/u0.wrd": "r.mlf",
    "dict-edit out/dict dict": "dict",
}


def outputs():
    files = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    shutil.rmtree("out")
    return files


@pytest.fixture(autouse=True)
def inputs(run, tmp_path):
    shutil.copytree(DATA / "inputs", tmp_path, dirs_exist_ok=True)
    Path("dict").write_text(Path("dict").read_text() + "<s> [] sil\n</s> [] sil\n")
    texts = {"grammar": "( AB | C )", "edit.led": "EX\n", "edit.hed": "CO out/tied\n", "text": "AB C\nBAC AB\n"}
    for name, text in texts.items():
        Path(name).write_text(text)
    run("lm-build", "--order", 2, "--closed", "-o", "lm", "text")


@pytest.mark.parametrize("call", CALLS)
def test_every_kind_of_file(run, monkeypatch, call):
    run(*call.split())
    plain = outputs()
    for path in [path for pattern in GZIPPED.split() for path in Path().glob(pattern)]:
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.write_text("an older file, which the filter hides")
    for kind in INPUT_FILTERS.split():
        monkeypatch.setenv(f"{kind}FILTER", "gzip -d -c $.gz")
    for kind in OUTPUT_FILTERS.split():
        monkeypatch.setenv(f"{kind}OFILTER", "/usr/local/bin/gzip -c > $.gz")
    run(*call.split())
    filtered = outputs()
    assert filtered.keys() == {name if name == CALLS[call] else f"{name}.gz" for name in plain}
    for name, data in plain.items():
        found = filtered.get(name) or gzip.decompress(filtered[f"{name}.gz"])
        assert found.replace(b".gz\n", b"\n") == data, name  # a lattice's header names its inputs


def test_a_configuration_sets_it_too_and_a_missing_file_is_named(run):
    Path("cfg").write_text("HNETFILTER = 'gunzip -c $.gz'\n")
    assert run("net-sample", "-C", "cfg", "-n", 1, "net", "dict").out
    assert "absent.gz: no such file" in run("net-sample", "-C", "cfg", "absent", "dict", status=1).err
