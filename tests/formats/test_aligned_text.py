"""An alignment's three forms. Praat itself reads the TextGrid if it is on PATH."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from hkutools.formats.labels.aligned_text import AlignedText, AlignedWord, Doubt
from hkutools.formats.labels.timed_words import TimedWord
from hkutools.formats.text import write_text

ALIGNED = AlignedText(
    duration=2.0,
    words=(
        AlignedWord("5'10\"", 0.0, 0.5, (TimedWord("f", 0.0, 0.2), TimedWord("aɪ", 0.2, 0.5)), "5'10\",", 0, "guessed"),
        AlignedWord("Zoë北京", 0.75, 1.0, (TimedWord("spn", 0.75, 1.0),), "“Zoë北京”", 2, "unknown"),
    ),
    doubts=(Doubt(0.49, 0.76, "unspoken", "so!", 1),),
    guessed={"5'10\"": "f aɪ"},
    unknown=("Zoë北京",),
)
TIERS = {
    "words": [(0, 0.5, "5'10\""), (0.5, 0.75, ""), (0.75, 1, "Zoë北京"), (1, 2, "")],
    "phones": [(0, 0.2, "f"), (0.2, 0.5, "aɪ"), (0.5, 0.75, ""), (0.75, 1, "spn"), (1, 2, "")],
    "doubts": [(0, 0.49, ""), (0.49, 0.76, 'unspoken: "so!"'), (0.76, 2, "")],
}
LISTING = """
Read from file: "a.TextGrid"
tiers = Get number of tiers
for tier to tiers
    name$ = Get tier name: tier
    count = Get number of intervals: tier
    for i to count
        left = Get start time of interval: tier, i
        right = Get end time of interval: tier, i
        label$ = Get label of interval: tier, i
        appendInfoLine: name$, tab$, left, tab$, right, tab$, label$
    endfor
endfor
"""


def test_the_textgrid_has_the_values_that_praats_manual_asks_for():
    # The manual's rule: only quoted strings, free-standing numbers and flags count.
    found = re.findall(r'"(?:[^"]|"")*"|(?<= )[0-9.]+(?=\s)|<exists>', ALIGNED.textgrid())
    values = [one[1:-1].replace('""', '"') if one[0] in '"<' else float(one) for one in found]
    expected = ["ooTextFile", "TextGrid", 0, 2, "exists", 3]
    for name, intervals in TIERS.items():
        expected += ["IntervalTier", name, 0, 2, len(intervals), *(value for one in intervals for value in one)]
    assert values == expected


@pytest.mark.skipif(not shutil.which("praat"), reason="needs Praat")
def test_praat_opens_the_textgrid(tmp_path):
    write_text(tmp_path / "a.TextGrid", ALIGNED.textgrid())
    write_text(tmp_path / "list.praat", LISTING)
    line = ["praat", "--no-pref-files", "--utf8", "--run", tmp_path / "list.praat"]
    rows = [row.split("\t") for row in subprocess.check_output(line, encoding="utf-8", timeout=60).splitlines()]
    listed = [(name, float(start), float(end), label) for name, start, end, label in rows]
    assert listed == [(name, *interval) for name, intervals in TIERS.items() for interval in intervals]


def test_ctm():
    comment = ';; 0.490 0.760 unspoken: "so!"\n'
    assert ALIGNED.ctm("a") == comment + "a 1 0.000 0.500 5'10\"\na 1 0.750 0.250 Zoë北京\n"
    assert ALIGNED.ctm("a", phones=True).splitlines()[2] == "a 1 0.200 0.300 aɪ"


def test_json_is_still_that_of_version_1():
    stored = Path(__file__).parents[1] / "data/released/alignment-1"
    assert json.loads(ALIGNED.json("a")) == json.loads(stored.read_text("utf-8"))
