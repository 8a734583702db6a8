"""The manual's command reference, made from the commands' own help. `make docs` writes it."""

import re
from collections.abc import Iterator

import click

from hkutools.cli import hku
from hkutools.cli.help_notes import notes_of

_HEAD = """# Command reference

Generated from `--help` by `make docs`. Each command's options are followed by its keys, files, limits and differences
from HTK's tool. `hku decode …` is the same as `decode …`; commands whose examples begin with `hku` exist only under it.
Results go to stdout and diagnostics to stderr. The exit status is 0 for success,
1 for bad data, 2 for bad usage and 130 after Ctrl-C. The same input and seed give the same bytes, whatever `--jobs` is.

For completion, put `eval "$(_HKU_COMPLETE=bash_source hku)"` in `~/.bashrc`. For one command it is, for example,
`eval "$(_HMM_REEST_COMPLETE=bash_source hmm-reest)"`. `zsh_source` and `fish_source` work likewise.
"""


def _commands(group: click.Group, parent: click.Context) -> Iterator[click.Context]:
    for name in group.list_commands(parent):
        command = group.get_command(parent, name)
        assert command is not None
        context = click.Context(command, parent, name, terminal_width=110, max_content_width=110)
        yield from _commands(command, context) if isinstance(command, click.Group) else [context]


def reference() -> str:
    """The text of docs/commands.md: every command's --help."""
    contexts = list(_commands(hku.main, click.Context(hku.main, info_name="hku")))
    names = [context.command_path.removeprefix("hku ") for context in contexts]
    index = " · ".join(f"[{name}](#{name.replace(' ', '-')})" for name in names)
    return "\n".join([_HEAD, index + "\n", *map(_section, names, contexts)])


def _section(name: str, context: click.Context) -> str:
    options = f"## {name}\n\n```text\n{context.get_help()}\n```\n"
    notes = re.sub(r"(?m)^## ", "### ", notes_of(str(context.command.name)))
    return f"{options}\n{notes}" if notes else options


if __name__ == "__main__":
    print(reference(), end="")
