"""The manual's table of HTK's error numbers. Each mistake is made, and the message must be the one in the table."""

import re

import numpy as np
import pytest
from live_htk import HtkError, run_htk
from tiny_corpus import ROOT

from hkutools.formats.features import Features, write_features
from hkutools.model.kind import Kind

MODEL = """~h "{}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 1 0 <VARIANCE> 1 1
<TRANSP> 3 0 1 0 0 0.5 0.5 0 0 0 <ENDHMM>
"""
MODELS = "~o <VECSIZE> 1 <USER>\n" + MODEL.format("a")
TIED = MODELS.replace("<MEAN> 1 0 <VARIANCE> 1 1", '~s "s"').replace("~h", '~s "s" <MEAN> 1 0 <VARIANCE> 1 1 ~h')
TREES = 'QS "left" { "a-*" }\n\na[2]\n   "s"\n\n'
NETWORK = "N=3 L=2\nI=0 W=!NULL\nI=1 W={}\nI=2 W=!NULL\nJ=0 S=0 E=1\nJ=1 S=1 E=2\n"


def transcript(*labels, name="one"):
    return "\n".join(["#!MLF!#", f'"{name}.lab"', *labels, ".\n"])


SOUND = {
    "models": MODELS,
    "list": "a\n",
    "dict": "A a\n",
    "net": NETWORK.format("A"),
    "labels": transcript("a"),
    "expand.led": "EX\n",
}
TRAIN = "HERest -H models -I labels -M out list one.fea"
DECODE = "HVite -H models -w net -i out/mlf dict list one.fea"
# For each number, the call and the files that differ from the sound ones.
MISTAKES = {
    "1232": ("HLEd -d dict -i out/mlf expand.led labels", {"labels": transcript("B")}),
    "1452": ("HDMan out/dict dict", {"dict": "B a\nA a\n"}),
    "2635": ("HHEd -H models -M out edit.hed list", {"edit.hed": "CL more\n", "more": "a-b+a\n"}),
    "2662": (
        "HHEd -H models -M out edit.hed list",
        {"models": TIED, "trees": TREES, "edit.hed": "LT trees\nAU more\n", "more": "a\na-b+a\n"},
    ),
    "3231": (DECODE, {"models": MODELS.replace("<USER>", "<MFCC>")}),
    "5010": ("HERest -H absent -I labels -M out list one.fea", {}),
    "6313": (TRAIN, {"one.fea": "\x7f" * 999}),
    "6510": (TRAIN, {"labels": transcript("a", name="other")}),
    "7031": (TRAIN, {"models": MODELS.replace("0.5 0.5", "0.5 0.9")}),
    "7050": (TRAIN, {"models": MODELS.replace("<MEAN>", "<MAEN>")}),
    "7321": (TRAIN, {"labels": transcript("b")}),
    "7324": (TRAIN, {"labels": transcript(*"a" * 20)}),
    "8231": (DECODE, {"dict": "A b\n"}),
    "8251": (DECODE, {"net": NETWORK.format("B")}),
}


OURS = {"HLEd": "label-edit", "HDMan": "dict-edit", "HHEd": "hmm-edit", "HERest": "hmm-reest", "HVite": "decode"}
MESSAGES = dict(
    re.findall(r"(?m)^\| [-+](\d{4}) .*? \| (.*?) \|", (ROOT / "hkutools/cli/notes/htk-links.md").read_text())
)


def make_mistake(number, folder):
    """Write the files, and return HTK's call."""
    call, changed = MISTAKES[number]
    (folder / "out").mkdir()
    write_features(folder / "one.fea", Features(np.arange(9.0)[:, None], Kind.parse("USER"), 100000))
    for name, text in (SOUND | changed).items():
        (folder / name).write_text(text)
    return call.split()


def test_every_row_is_tried():
    assert MESSAGES.keys() == MISTAKES.keys()


@pytest.mark.parametrize("number", MISTAKES)
def test_our_message_is_the_tables(number, run, tmp_path):
    tool, *arguments = make_mistake(number, tmp_path)
    quoted = re.fullmatch("`(.*)`", MESSAGES[number])
    outcome = run(OURS[tool], *arguments, status=1 if quoted else 0)
    assert quoted[1] in outcome.err if quoted else not outcome.err


@pytest.mark.usefixtures("htk_peer")
@pytest.mark.parametrize("number", MISTAKES)
def test_htk_gives_the_tables_number(number, tmp_path):
    try:
        printed = run_htk(make_mistake(number, tmp_path), tmp_path).stdout
    except HtkError as error:
        if error.number is None:
            raise
        printed = error.printed
    assert re.search(rf"\[[-+]{number}\]", printed)
