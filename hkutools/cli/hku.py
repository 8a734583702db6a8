"""hku: every command under one name."""

import importlib

import click

from hkutools.cli.base import Guarded
from hkutools.version import __version__

# In pipeline order.
COMMANDS = (
    "import-data",
    "add-noise",
    "feat-extract",
    "feat-warp",
    "feat-list",
    "scp",
    "dict-edit",
    "label-edit",
    "label-stats",
    "hmm-init",
    "hmm-bootstrap",
    "hmm-refine",
    "hmm-edit",
    "hmm-reest",
    "hmm-project",
    "bottleneck-train",
    "encoder-export",
    "projection-train",
    "env-cluster",
    "svm-estimate",
    "svm-apply",
    "mce-train",
    "mmi-train",
    "sn-train",
    "mllr-adapt",
    "vts-compensate",
    "vts-train",
    "net-build",
    "lm-build",
    "lm-net",
    "net-sample",
    "decode",
    "lm-decode",
    "lattice-rescore",
    "kernel-train",
    "kernel-rescore",
    "score",
    "worst-fits",
    "pack",
    "transcribe",
    "align",
    "report",
    "recipes",
    "htk-links",
)


class _LazyGroup(Guarded, click.Group):
    """A command group that imports a command's module only when the command is used."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        found: click.Command = importlib.import_module(f"hkutools.cli.{cmd_name.replace('-', '_')}").main
        return found


@click.group("hku", cls=_LazyGroup, epilog="Example:\n\n\b\n  hku decode --help")
@click.version_option(__version__, message="hku (hkutools) %(version)s")
def main() -> None:
    """Train and run noise-robust GMM-HMM speech recognisers with HTK's files.

    `hku decode ...` is the same as `decode ...`.
    """
