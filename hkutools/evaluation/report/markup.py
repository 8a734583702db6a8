"""HTML building blocks. They escape all text, so that nothing from a user's files becomes markup."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 62em; margin: 2em auto;
  padding: 0 1em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #d0d7de } p { max-width: 48em } img { max-width: 100% }
.note { color: #59636e; font-style: italic } .wide { overflow-x: auto } summary { cursor: pointer; margin: .4em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5em 0 }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #e4e8ec; white-space: nowrap }
th { border-bottom-color: #59636e } .text { text-align: left } .strong { font-weight: 600 }
td.text:last-child { white-space: normal }
"""
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


class Cell(NamedTuple):
    """A table cell. `shade` is the strength of its background, from 0 (white) to 1."""

    text: str
    shade: float = 0.0
    strong: bool = False


def printable(name: str) -> str:
    """The name with its control characters, and any bytes that are not UTF-8, shown as escapes."""
    text = name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def escaped(text: str) -> str:
    """The text in a form that HTML shows as it is."""
    return html.escape(printable(text))


def element(tag: str, text: str, attributes: str = "") -> str:
    """An element that holds `text`, escaped."""
    return f"<{tag}{attributes}>{escaped(text)}</{tag}>"


def note(text: str) -> str:
    """A paragraph of explanation."""
    return element("p", text, ' class="note"')


def collapsible(title: str, content: str, shown: bool) -> str:
    """HTML under a title that opens and closes it."""
    return f"<details{' open' if shown else ''}>{element('summary', title)}\n{content}</details>"


def table(header: Sequence[str], rows: Iterable[Sequence[str | Cell]], text_columns: Sequence[int] = (0,)) -> str:
    """A table whose columns hold numbers, apart from the `text_columns`."""

    def cell(tag: str, column: int, value: str | Cell) -> str:
        text, shade, strong = Cell(value) if isinstance(value, str) else value
        classes = " ".join(["text"] * (column in text_columns) + ["strong"] * strong)
        style = f' style="background:rgba(230,120,30,{0.6 * min(shade, 1):.2f})"' if shade else ""
        return element(tag, text, (f' class="{classes}"' if classes else "") + style)

    def line(tag: str, values: Sequence[str | Cell]) -> str:
        return "<tr>" + "".join(cell(tag, column, value) for column, value in enumerate(values)) + "</tr>\n"

    return f'<div class="wide"><table>\n{line("th", header)}{"".join(line("td", row) for row in rows)}</table></div>'


def document(title: str, parts: Iterable[str]) -> str:
    """A whole page around the HTML `parts`."""
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>"
    )
    return "\n".join([head, element("h1", title), *parts, "</body>\n</html>\n"])
