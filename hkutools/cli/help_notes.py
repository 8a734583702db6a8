"""The notes that end a command's --help: its keys, files, limits and differences from HTK's tool.

They are kept in notes/COMMAND.md, as Markdown that docs/commands.md takes as it is. Blank lines separate its blocks:
headings, paragraphs, lists, tables, and examples that are fenced or indented. Links are relative to docs/.
"""

import re
from pathlib import Path

import click

_BLOCK = re.compile(r"```.*?\n```|(?:.+?)(?=\n\n|\Z)", re.DOTALL)
_LINK = re.compile(r"\[([^]]+)\]\(([\w.-]*)(?:#([\w-]+))?\)")
_CELL_BORDER = re.compile(r"(?<!\\)\|")


def notes_of(command: str) -> str:
    """A command's notes as Markdown, or "" if it has none."""
    path = Path(__file__).with_name("notes") / f"{command}.md"
    return path.read_text("utf-8") if path.exists() else ""


def write_notes(notes: str, formatter: click.HelpFormatter) -> None:
    """Format Markdown notes for a terminal."""
    rest = notes.strip("\n")
    while found := _BLOCK.match(rest):
        block, rest = found[0], rest[found.end() :].lstrip("\n")
        formatter.write_paragraph()
        if block.startswith("#"):
            formatter.write_heading(block.lstrip("# "))
        else:
            with formatter.indentation():
                _write_block(block, formatter)


def _write_block(block: str, formatter: click.HelpFormatter) -> None:
    if block.startswith("```"):
        formatter.write("".join(f"    {line}\n" for line in block.split("\n")[1:-1]))
    elif block.startswith("    "):
        formatter.write(f"{block}\n")
    elif block.startswith("|"):
        formatter.write_dl(_definitions(_plain(block)))
    elif re.match(r"(-|\d+\.) ", block):
        items = re.findall(r"^(-|\d+\.) (.*(?:\n .*)*)", _plain(block), re.MULTILINE)
        formatter.write_dl([(mark, " ".join(text.split())) for mark, text in items], col_spacing=1)
    else:
        formatter.write_text(_plain(block))


def _plain(text: str) -> str:
    """Strip Markdown's emphasis, and follow each link's text with its page or command in brackets."""

    def spelt_out(link: re.Match[str]) -> str:
        return f"{link[1]} (docs/{link[2]})" if link[2] else f"{link[1]} (hku {link[3]} --help)"

    return _LINK.sub(spelt_out, text).replace("**", "")


def _definitions(table: str) -> list[tuple[str, str]]:
    """Turn a Markdown table into (term, definition) pairs. With over two columns, each cell gets its column's name."""
    cells = [[cell.strip().replace("\\|", "|") for cell in _CELL_BORDER.split(row)[1:-1]] for row in table.split("\n")]
    names, _, *rows = cells
    if len(names) == 2:
        return [(term, meaning) for term, meaning in (names, *rows)]
    return [
        (term, "; ".join(f"{name}: {cell}" for name, cell in zip(names[1:], rest, strict=True) if cell))
        for term, *rest in rows
    ]
