import configparser
import re

import pytest
from tiny_corpus import ROOT

from hkutools.cli import decode
from hkutools.cli.help_notes import notes_of
from hkutools.cli.hku import COMMANDS
from hkutools.cli.reference import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_command_reference_is_current():
    def words(text):
        # click's releases wrap lines and lay out usage differently.
        return re.findall(r"\w+", re.sub(r"(?m)^Usage: .*$", "", text))

    assert words((ROOT / "docs/commands.md").read_text()) == words(reference()), "run `make docs`"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    # The reference is made afresh, so that a bad link in a command's notes shows before `make docs`.
    texts = {page: page.read_text() for page in PAGES} | {ROOT / "docs/commands.md": reference()}
    for page, text in texts.items():
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", texts[path.resolve()], re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_source_names_only_pages_that_exist():
    files = [
        path for top in ("hkutools", "recipes") for kind in ("py", "sh") for path in ROOT.glob(f"{top}/**/*.{kind}")
    ]
    named = {name for path in files for name in re.findall(r"docs/([\w-]+\.md)", path.read_text())}
    assert named and named <= {page.name for page in PAGES}


def test_the_manual_can_be_read_in_an_hour():
    assert sum(len(page.read_text().split()) for page in PAGES if page.name != "commands.md") < 15_000


def test_all_notes_belong_to_a_command():
    corpora = {path.parent.name for path in ROOT.glob("recipes/*/prepare.py")}
    assert {path.stem for path in (ROOT / "hkutools/cli/notes").iterdir()} <= {*COMMANDS, *corpora}


@pytest.mark.parametrize("name", [name for name in COMMANDS if notes_of(name)])
def test_help_shows_every_word_of_the_notes(name, run):
    def words(text):
        return set(re.findall(r"[A-Za-z]{4,}", re.sub(r"\]\(.*?\)|```\w*", " ", text)))

    # A wide table's first heading is not shown.
    notes = re.sub(r"(?m)^\|.*\n\|---.*$", "", notes_of(name))
    assert words(notes) <= words(run(name, "--help").out)


def test_a_command_without_arguments_leaves_its_notes_out(capsys):
    with pytest.raises(SystemExit):
        decode.main([])
    shown = "".join(capsys.readouterr())
    assert "--network" in shown and "Differences from HVite" not in shown


def test_every_command_is_installed():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    scripts = set(re.findall(r"(\S+) =", setup["options.entry_points"]["console_scripts"]))
    assert scripts == {path.name for path in (ROOT / "bin").iterdir()}
    only_under_hku = {"import-data", "vts-train", "report", "recipes", "htk-links", "pack", "transcribe", "align"}
    only_under_hku |= {"encoder-export"}
    only_under_hku |= {"feat-warp", "scp", "worst-fits"}
    assert scripts - {"hku"} == set(COMMANDS) - only_under_hku
