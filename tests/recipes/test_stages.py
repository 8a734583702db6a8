"""recipes/common/stages.sh: when a stage is redone, and how a step reads its options."""

import re
import subprocess

import pytest
from tiny_corpus import ROOT, environment

# In place of `begin`, which would start the toolkit twice for each run.
START = f'source "{ROOT}/recipes/common/stages.sh"; TOOLS_VERSION=1 DATA_VERSION=${{DATA_VERSION:-1}} DATA=data\n'


@pytest.fixture
def shell(tmp_path):
    def run(script, status=0, **settings):
        command = ["bash", "-c", START + script]
        done = subprocess.run(command, cwd=tmp_path, env=environment(**settings), capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done

    return run


def redone(done):
    return re.findall(r"^(\S+) +\d+ s", done.stderr, re.MULTILINE)


def test_a_stage_is_redone_when_its_options_its_code_or_a_stage_before_it_changes(shell):
    script = """helper() { echo CODE; }
        step() { local out value; read_options 'out value' "$@"; helper "$value" >"$out/result"; }
        stage first step --value "$FIRST"
        stage second step --value first/result
        stage other step --value "$OTHER"
    """
    assert redone(shell(script, FIRST=1, OTHER=1)) == ["first", "second", "other"]
    assert redone(shell(script, FIRST=1, OTHER=1, JOBS=2)) == []
    assert redone(shell(script, FIRST=2, OTHER=1)) == ["first", "second"]
    assert redone(shell(script.replace("CODE", "edited"), FIRST=2, OTHER=1)) == ["first", "second", "other"]


@pytest.mark.parametrize(
    ("setting", "use"),
    [
        ('QUICK_SEARCH=("$VALUE")', '"${QUICK_SEARCH[@]}"'),
        ('options=("$VALUE")', '"${options[@]}"'),
        ("beam=$VALUE", "$((beam + 0))"),
        ("export BEAM=$VALUE", '"${BEAM:-0}"'),
        ("chosen() { echo $VALUE; }; COMMAND=(chosen)", '"$("${COMMAND[@]}")"'),
        ('mkdir -p conf; echo "$VALUE" >conf/beam', '"$(<conf/beam)"'),
        ('echo "$VALUE" >beam; FILE=beam', '"$(<"$FILE")"'),
        ('make() { echo "$VALUE" >"$2/beam"; }; stage earlier make', '"$(<earlier/beam)"'),
        ('mkdir -p data; echo "$VALUE" >data/beam; export DATA', '"$(<"$DATA/beam")"'),
    ],
)
def test_whatever_a_step_reads_beside_its_options_is_in_its_key(shell, tmp_path, setting, use):
    script = f"""{setting}
        inner() {{ echo {use}; }}
        step() {{ inner >"$2/result"; }}
        unrelated() {{ local beam=0 options=(0); echo "$beam" "${{options[@]}}" >"$2/result"; }}
        stage one step
        stage two unrelated
    """
    shell(script, VALUE=150)
    assert redone(shell(script, VALUE=150)) == []
    assert "two" not in redone(shell(script, VALUE=200))
    assert (tmp_path / "one/result").read_text() == "200\n"


def test_a_variable_that_the_key_cannot_see_is_not_there_for_the_step(shell):
    script = 'beam=150; step() { local name=beam; echo "${!name}"; }; stage one step'
    assert "unbound variable" in shell(script, status=1).stderr


def test_a_file_among_the_options_stands_for_its_contents(shell, tmp_path):
    script = 'step() { :; }; stage one step --lexicon "$PWD/my lexicon"'
    for text, expected in (("a", ["one"]), ("a", []), ("b", ["one"])):
        (tmp_path / "my lexicon").write_text(text)
        assert redone(shell(script)) == expected


def test_options_are_read_by_name(shell):
    step = """step() {
            local states sil_mixtures passes=3 extra
            read_options 'states sil_mixtures? passes? ...' "$@"
            printf '%s|' "$states" "$sil_mixtures" "$passes" "${extra[@]}"
        }; step """
    assert shell(step + "--states 5").stdout == "5||3|"
    assert (
        shell(step + "--sil-mixtures '*' --passes 1 --states 'a b' -- -t '' --states").stdout == "a b|*|1|-t||--states|"
    )
    assert "step needs --states" in shell(step + "--passes 1", status=1).stderr
    assert "step has no option --state" in shell(step + "--state 5", status=1).stderr
    assert "step needs a value after --states" in shell(step + "--states", status=1).stderr
