"""Calls of HTK's text tools on made-up inputs, and what HTK 3.4.1 made of them.

To store HTK's results again, with HTK on PATH: PYTHONPATH=tests python -m text_peer
"""

import json
import re
import tempfile
from pathlib import Path
from random import Random

from live_htk import HtkError, run_htk
from text_cases import mlf_text, random_dictionary_case, random_edit_case, random_score_case

DATA = Path(__file__).parent / "data" / "text"
COUNTERPART = {"label-edit": "HLEd", "score": "HResults", "dict-edit": "HDMan"}
STORED_SEEDS = 25
NO_PHONES_LEFT = 1430  # HDMan's error number

LEVELS = mlf_text([("*/u.lab", ["0 10 x-a+b -1.5 ONE", "10 20 b -2", "20 35 'é' -3 TWO", "///", "0 35 c -9 SIX"])])
TIMIT = "0 2400 h#\n2400 3001 sh\n3001 5007 iy\n"
ESPS = "signal u\ncolor 121\nseparator ;\nnfields 1\n#\n   0.150000  121 h#\n   0.187563  122 sh\n   0.3 121 iy\n"


def call(line, **files):
    return {"arguments": line.split(), "files": {name.replace("_", "."): text for name, text in files.items()}}


def edit(script, labels, config=""):
    config = f"NONUMESCAPES = T\n{config}\n"
    return call("-C c -i out.mlf e m", c=config, e=script, m=labels)


def random_edit_call(seed):
    script, labels, options = random_edit_case(Random(seed))
    return call(" ".join([*options, "-i out.mlf -n out.list e m"]), e=script, m=labels)


def random_score_call(seed):
    reference, recognised, labels, options = random_score_case(Random(seed))
    return call(" ".join([*map(str, options), "-I ref list rec"]), ref=reference, rec=recognised, list=labels)


def random_dictionary_call(seed):
    files, arguments = random_dictionary_case(Random(seed))
    return {"arguments": " ".join(arguments).split(), "files": files}


def dictionary_calls():
    source = "Made up\nfor a test\n; note\n% note\nONE  W AH1 N\n  one\tHH W AH1 N\n\nTwo [2] T UW1\n"
    scripts = {"ded/s.ded": "LW\nLP\n", "ded/g": "RS cmu\nAS sp\nUW\n"}
    yield call("-a ;% -h 2 1 -e ded -g elsewhere/g -i -l log new s", s=source, **scripts)
    yield call("-o -T 1 -w words -l log new s", s="a a\nb b\nc c\n", words="b\naa\n")
    yield call("-C c -n phones new s", s="caf\u00e9 k \u00e9\n", c="NONUMESCAPES = T\n")
    yield call("-i -j new s", s='!ENTER [] sil\n"\\"q" 0.3333333 [q] k\nnone\nsome 1 s\n')
    yield call("-i -w words new s", s="A [A] ax\nA(2) [A] ey\nB [B] b iy\n", words="A\nB\n")
    yield call("-n phones new s", s="A ax\nA(2) ey\n")
    yield call("-n phones new s", s="AB a b # c d\nC c\n", global_ded="TC\n")
    yield call("-m -i new s t", s="a x\nb y\n", t="c z\n", s_ded="RW aa a\nDD b z\n")
    yield call("-S list new", s="a x\n", t="b y\n", list="s\nt\n", global_ded="IR DP # x\n")


def edit_calls():
    plain = mlf_text([("*/u.lab", ["a", "b", "sp", "'\"c'", "d"])])
    yield from (edit("", LEVELS, key) for key in ("TRANSALT = 2", "TRANSLEV = 1", "TRANSLEV = 2", "STRIPTRIPHONES = T"))
    yield from (edit("", LEVELS, key) for key in ("LABELSQUOTE = '\"'", 'LABELSQUOTE = "\'"', "NONUMESCAPES = F"))
    yield edit("EX\n", mlf_text([("*/u.lab", ["1 7 a_b"])]), "HTKLABELTIMESCALE = 100000")
    yield edit("WB sp NB sp # both\nEX IS s e\nDELETE d\nDE\nTC\n", plain.replace("'\"c'", "c"))
    yield edit("CH x V b *\nDC V d\nDC V a\n", plain, 'LABELSQUOTE = "\\\\"')
    yield edit("SP\nY 2\nRE 1 ONE\n", LEVELS)
    yield edit("", '#!MLF!#\n# by a script\n"*/u.lab" # first\n-5 -3 a\n.\n.\n"*/x*" -> "x"\n"*/v.lab"\n0 10 "7"\n')
    yield call("-G TIMIT -i out.mlf e u.phn", e="RE sil h#\n", u_phn=TIMIT)
    yield call("-C c -i out.mlf e u.phn", e="", u_phn=ESPS, c="SOURCELABEL = ESPS\n")
    yield call("-G TIMIT -P ESPS -X out e u.phn", e="DE sh\n", u_phn=TIMIT)
    yield call("-C c -G ESPS -X out e u.phn", e="", u_phn=ESPS, c="HLABEL: TARGETLABEL = ESPS\n")
    words = "a 0.5 [A] x y\nb [] 1 z\nc [c w\n"
    yield call("-d d -i out.mlf e m", e="EX\n", d=words, m=mlf_text([("*/u.lab", "abc")]))


def score_calls():
    yield call("-G TIMIT -g ESPS -X phn -t list u.rec", list="h#\n", u_phn=TIMIT, u_rec=ESPS.replace("sh", "s"))
    yield call("-G TIMIT -X phn list u.rec", list="", u_phn=TIMIT, u_rec=TIMIT.replace("iy", "ih"))
    files = {
        "list": "ONE\nTWO\nTHREE\n",
        "ref": mlf_text([("*/s_u.lab", ["x-one ONE", "b", "c TWO"])]),
        "rec": mlf_text([("*/s_u.rec", ["One+y ONE", "c THREE"])]),
    }
    yield call("-j 1 -I ref ref rec", **files)
    yield call(f"-I {'./' * 40}ref list rec", **files)
    yield call("-C c -t -p -I ref list rec", c="REFLEVEL = 1\nHRESULTS: TESTLEVEL = 1\nMAXWORDLEN = 2\n", **files)
    yield call("-C c -t -I ref list rec", c="STRIPCONTEXT = T\nIGNORECASE = T\nNISTSCORE = T\n", **files)
    # Counts of three digits move the columns of the confusion matrix.
    reference, recognised = mlf_text([("*.lab", "a" * 104 + "bbc")]), mlf_text([("u.rec", "a" * 101 + "bbbbbb")])
    yield call("-p -I ref list rec", list="a\nb\nc\n", ref=reference, rec=recognised)
    # A final 5 is rounded as it is in single precision.
    reference = mlf_text([("*.lab", "a" * 160)])
    recognised = mlf_text([(f"{speaker}_u.rec", "a" * (159 - 2 * speaker)) for speaker in range(6)])
    yield from (
        call(f"{nist} -k %_* -I ref list rec", list="a\n", ref=reference, rec=recognised) for nist in ("", "-h")
    )


CALLS = {
    "label-edit": (edit_calls, random_edit_call),
    "score": (score_calls, random_score_call),
    "dict-edit": (dictionary_calls, random_dictionary_call),
}


def outcome(case, folder, run):
    """What `run(*arguments)` prints, less dates, and the files that it writes in `folder`."""
    for name, text in case["files"].items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text.encode())
    printed = re.sub(r"\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}", "", run(*case["arguments"]))
    files = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        files[str(path.relative_to(folder))] = path.read_bytes().decode()
        path.unlink()
    return {"printed": printed, "written": {name: text for name, text in files.items() if name not in case["files"]}}


def stored(command):
    """Each call, with HTK's outcome under "expected"."""
    return [json.loads(line) for line in (DATA / f"{command}.jsonl").read_text().splitlines()]


def htk_outcome(command, case):
    with tempfile.TemporaryDirectory() as folder:

        def run(*arguments):
            printed = run_htk([COUNTERPART[command], *arguments], folder).stdout
            return re.sub(r"(?m)^ WARNING \[-\d+\].*\n", "", printed)  # ours go to stderr

        return outcome(case, Path(folder), run)


def random_results(command, seeds):
    """Each random call with HTK's outcome. HDMan refuses the few that add contexts to a word with no phones left."""
    _, random_call = CALLS[command]
    for case in map(random_call, seeds):
        try:
            yield case | {"expected": htk_outcome(command, case)}
        except HtkError as error:
            if error.number != NO_PHONES_LEFT:
                raise


def main():
    for command, (fixed_calls, _) in CALLS.items():
        cases = [case | {"expected": htk_outcome(command, case)} for case in fixed_calls()]
        cases += random_results(command, range(STORED_SEEDS))
        (DATA / f"{command}.jsonl").write_text("".join(json.dumps(case) + "\n" for case in cases))


if __name__ == "__main__":
    main()
