import os
import subprocess
from pathlib import Path

from hkutools.cli.hku import COMMANDS
from hkutools.pipeline.htk_links import COUNTERPARTS


def call(*command):
    environment = os.environ | {"PATH": f"{os.path.abspath('my links')}:/usr/bin:/bin"}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_links_run_our_commands_with_only_themselves_on_the_path(run):
    assert "export PATH='" in run("htk-links", "my links").out
    Path("click.py").write_text("raise SystemExit('a module of the working directory was imported')")
    Path("my grammar").write_text("( yes | no )")
    done = call("HParse", "-A", "my grammar", "linked")
    assert (done.returncode, done.stdout) == (0, "HParse -A 'my grammar' linked\n\n"), done.stderr
    run("net-build", "my grammar", "direct")
    assert Path("linked").read_bytes() == Path("direct").read_bytes()
    done = call("HParse", "absent", "net")
    assert done.returncode == 1 and "absent" in done.stderr


def test_a_tool_succeeds_when_a_script_only_looks_for_it(run):
    run("htk-links", "my links")
    assert "Usage: HVite" in call("HVite").stdout and "hkutools" in call("HVite", "-V").stdout
    assert call("HVite").returncode == call("HVite", "-A", "-V").returncode == 0
    assert set(COUNTERPARTS.values()) <= set(COMMANDS)


def test_a_tool_that_we_lack_says_so(run):
    run("htk-links", "my links")
    done = call("HQuant", "codebook")
    assert done.returncode == 1 and "hkutools has no HQuant" in done.stderr and "my links/HQuant" in done.stderr


def test_links_are_replaced_but_a_real_htk_is_not(run):
    run("htk-links", "links")
    run("htk-links", "links")
    Path("real").mkdir()
    Path("real/HVite").write_bytes(b"\x7fELF")
    assert "it holds HVite" in run("htk-links", "real", status=1).err
    assert os.listdir("real") == ["HVite"] and Path("real/HVite").read_bytes() == b"\x7fELF"


def test_every_failure_has_the_word_that_wrappers_look_for(run):
    run("htk-links", "my links")
    failures = {("HParse", "absent", "net"): 1, ("HParse", "one"): 2, ("HParse", "-Z"): 2, ("HQuant", "x"): 1}
    for command, status in failures.items():
        done = call(*command)
        assert done.returncode == status and ": ERROR: " in done.stderr, command
    assert "ERROR" not in run("net-build", "absent", "net", status=1).err
