import configparser
import re
import subprocess

import pytest
from tiny_corpus import ROOT, environment, make_data

from hkutools.cli.hku import COMMANDS
from hkutools.cli.reference import reference
from hkutools.formats.labels import read_mlf

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.slow
def test_the_tutorials_commands_give_a_recogniser(tmp_path):
    source = make_data(tmp_path / "recordings")
    for table, name in (("train.csv", "train"), ("test.csv", "test/A_hum_15")):
        paths = (source / f"{name}.scp").read_text().splitlines()
        words = [" ".join(found.names) for _, found in read_mlf(source / f"{name}.mlf")]
        (tmp_path / table).write_text("audio,text\n" + "".join(f"{p},{w}\n" for p, w in zip(paths, words, strict=True)))
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "joint-mce\tmine" in (tmp_path / "work/results.tsv").read_text()
    assert float(re.search(r"Acc=([-\d.]+)", done.stdout)[1]) > 80


def test_the_command_reference_is_current():
    def words(text):
        # click's releases wrap lines and lay out usage differently.
        return re.findall(r"\w+", re.sub(r"(?m)^Usage: .*$", "", text))

    assert words((ROOT / "docs/commands.md").read_text()) == words(reference()), "run `make docs`"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], page.name
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_every_command_is_installed():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    scripts = set(re.findall(r"(\S+) =", setup["options.entry_points"]["console_scripts"]))
    assert scripts == {path.name for path in (ROOT / "bin").iterdir()}
    assert scripts - {"hku"} == set(COMMANDS) - {"import-data", "vts-train", "report", "recipes", "htk-links"}
