"""Lexicons that were saved from a spreadsheet, as CSV or with quoted cells."""

import csv
import re

_LINES_CHECKED = 20
_QUOTED_PHONES = re.compile(r'\t"(?:[^"\t\n]|"")*+(?<!_)"$', re.MULTILINE)  # _" is a diacritic in X-SAMPA
_DECIMAL_COMMA = re.compile(r"(\t[0-9]++),(?=[0-9]++\t)")


def from_spreadsheet(text: str) -> str:
    """The lexicon with tabs between its cells, no quotes around its phones, and decimal points. Lines stay in place."""
    if "\t" not in text:
        first = list(filter(str.strip, text.split("\n", _LINES_CHECKED)[:_LINES_CHECKED]))
        for delimiter in ";,":
            if first and all(re.match(rf'(?:"[^"]+"|[^\s,;"][^,;]*?(?<![0-9])){delimiter}\S', line) for line in first):
                text = "\n".join("\t".join(_cells(line, delimiter)) for line in text.split("\n"))
                break
    elif '"' in text:
        text = _QUOTED_PHONES.sub(lambda cell: "\t" + cell[0][2:-1].replace('""', '"'), text)
    return _DECIMAL_COMMA.sub(r"\1.", text) if "\t" in text and "," in text else text


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:  # a cell of over 128 KiB
        return [line]
