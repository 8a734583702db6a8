"""Rewrites other toolkits' lexicon lines in HTK's dictionary syntax, so that one parser reads them all.

The differences are Montreal Forced Aligner's (MFA's) columns of silence probabilities, X-SAMPA's backslash and quote,
headwords that contain spaces, and stray carriage returns and no-break spaces. Regular expressions over the whole text
find the few lines that need work, so a large dictionary in HTK's own syntax costs little extra time.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from hkutools.errors import located, log
from hkutools.formats.lexicon.spelling import has_letter_case
from hkutools.formats.lexicon.spreadsheet import from_spreadsheet
from hkutools.formats.text import (
    NAME,
    decode_characters,
    escape_trail_bytes,
    quote_name,
    split_blanks,
    unescape,
    with_newlines,
)
from hkutools.runtime.files import PathLike, read_bytes

COMMENT_MARKS = ("#", ";;;")

_WIDE_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"
_WIDE_SPACE = re.compile(f"[{_WIDE_SPACES}]")
_CR_AFTER_WORD = re.compile(r"^([ \t]*+\S++[ \t]*+)\r(?=[^\r\n]++\r?\n)", re.MULTILINE)
_NUMBER = re.compile(r"[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?|[0-9]+\.")
_OUTPUT = re.compile(r"\[.*\]")
_PAUSES = {"sp", "sil"}
_MFA_COLUMNS = 4  # the pronunciation probability, that of silence after the word, and two corrections
_USUAL_MFA_COLUMNS = re.compile(r"(\t[01]\.[0-9]++)\t[01]\.[0-9]++(?:\t[0-9]++\.[0-9]++){2}(?=\t)")
_DECIMAL = re.compile(r"-?[0-9]*\.[0-9]+(?:[eE][-+]?[0-9]+)?")
_MISSING_NUMBERS = {"NA", "N/A", "#N/A", "NaN", "nan", "None", "NULL", "null", "inf", "-inf"}
_IN_APOSTROPHES = re.compile(r"^(?='[^\s'\\]++'\t)", re.MULTILINE)

_HTK_ESCAPE = re.compile(r"\\\\|\\[0-3][0-7][0-7]|^\\.")
_MODIFIABLE = r"[BGHIJKLMNOUX3?<>@|!=:hjlprsvxz-]"  # the X-SAMPA symbols that a backslash may follow
_X_SAMPA_BACKSLASH = re.compile(rf"""\\(?:\s|$)|{_MODIFIABLE}\\[^'"]|^["%]?[td]?_?{_MODIFIABLE}\\'$""")
# Stress marks and diacritics that happen to pair up like quotes around a name.
_X_SAMPA_QUOTES = re.compile(r"""'.*\s.*'|"\s.*"|".*\s"|"(?:.|.*\s.*)_\"""")

# Each of these finds lines that may need work, if the text contains one of the strings beside it.
_SUSPECTS = (
    ("\\", re.compile(r"\\(?![0-3][0-7][0-7])")),
    ('"', re.compile(r'"(?<=[ \t]")')),
    ("'", re.compile(r"'(?<=[ \t]')")),
    (".", re.compile(r"\.[0-9][-+eE0-9]*+[ \t]++[0-9.]")),
    ("\t", re.compile(r"\.[0-9]++\t(?:[^ \t\n]++\t){3}")),
    ("\t", re.compile(r"\t[01]\t[01]\t")),
    ("\t", re.compile(r"\n *+[^ \t\n]++(?: ++[^ \t\n\[][^ \t\n]*+)++ *+\t")),
    ("  ", re.compile(r"\n[^ \t\n]++(?: [^ \t\n\[][^ \t\n]*+)++  ")),
)
_LONG_FIRST_PHONE = re.compile(r"\n[^ \t\n]++ [^\W\d_]{3}")
_HEAD = re.compile(r"(?P<words>[^\t]+?) *(?P<gap>\t|  )[ \t]*(?P<rest>\S.*)")


class DictionaryText(NamedTuple):
    """A dictionary file's text in HTK's syntax. Each line keeps its number."""

    text: str
    rewritten: list[int]  # the indices of the lines that were given HTK's quoting


def read_dictionary_text(
    path: PathLike, *, published: bool = False, raw: bool = False, comment_marks: tuple[str, ...] = COMMENT_MARKS
) -> DictionaryText:
    """Read a dictionary or lexicon, and rewrite the lines that HTK's syntax would misread.

    A `published` lexicon is known to have phones, not whole-word models, so a headword with a space is recognised even
    if no tab follows it, and it may come from a spreadsheet. With `raw`, quotes and backslashes have no meaning.
    """
    text = decode_characters(read_bytes(path), path)
    if "\r" in text and text.count("\r") > text.count("\r\n"):
        text = _CR_AFTER_WORD.sub(r"\1 ", text)
    text = from_spreadsheet(with_newlines(text)) if published else with_newlines(text)
    if "\t" in text and "." in text:
        text, mfa_lines = _USUAL_MFA_COLUMNS.subn(r"\1", text)
        if mfa_lines and not raw:  # MFA has no quoting, so the apostrophes of 'n' are its spelling
            text = _IN_APOSTROPHES.sub(r"\\", text)
    suspects = sorted(set(_suspect_lines(text, published)))
    if not suspects:
        return DictionaryText(text, [])
    rewriter = _Rewriter(text.split("\n"), set(suspects), path, published, raw)
    lines, rewritten = rewriter.lines.copy(), []
    for index in suspects:
        if not lines[index].lstrip().startswith(comment_marks) and (line := rewriter.rewrite(index)):
            lines[index] = line
            rewritten.append(index)
    return DictionaryText("\n".join(lines), rewritten)


def _suspect_lines(text: str, published: bool) -> Iterator[int]:
    """The indices of the lines that may not be in HTK's syntax."""
    patterns = [pattern for needed, pattern in _SUSPECTS if needed[0] in text and needed in text]
    if not text.isascii() and any(space in text for space in _WIDE_SPACES):
        patterns.append(_WIDE_SPACE)
    if published:
        patterns.append(_LONG_FIRST_PHONE)
    text = "\n" + text
    for pattern in patterns:
        index, counted = -1, 0
        for match in pattern.finditer(text):
            index += text.count("\n", counted, match.start() + 1)
            counted = match.start() + 1
            yield index


class _Rewriter:
    """Rewrites single lines. The rest of the file decides those that can be read in two ways."""

    def __init__(self, lines: list[str], suspects: set[int], path: PathLike, published: bool, raw: bool) -> None:
        self.lines = lines
        self._suspects = suspects
        self._path = path
        self._published = published
        self._raw = raw
        self._has_warned_of_column = False

    def rewrite(self, index: int) -> str | None:
        """The line in HTK's syntax, or None if HTK's syntax reads it correctly as it is."""
        original = self.lines[index].strip(" \t\f\v")
        line = self._with_plain_spaces(original)
        fields, has_x_sampa = self._fields(line)
        if len(fields) < 2:
            return None
        length = self._headword_length(line, fields, index)
        word, rest = " ".join(fields[:length]), fields[length:]
        if (bad := _bad_column(rest, line)) is None:
            kept = _without_silence_columns(rest, line)
        else:
            kept = [*filter(_NUMBER.fullmatch, rest[:1]), *rest[_MFA_COLUMNS:]]
            self._warn_of_column(bad, index)
        if line == original and not has_x_sampa and length == 1 and len(kept) == len(rest):
            return None
        return " ".join(map(quote_name, [word, *kept]))

    def _warn_of_column(self, field: str, index: int) -> None:
        if not self._has_warned_of_column:
            self._has_warned_of_column = True
            problem = f"{field!r} stands where a probability should; it is ignored, as are any others like it"
            log.warning("%s", located(problem, self._path, index + 1))

    def _with_plain_spaces(self, line: str) -> str:
        """Replace no-break and ideographic spaces between fields. One inside the headword, as in 10 000, stays."""
        if line.isascii() or not _WIDE_SPACE.search(line):
            return line
        first, *others = split_blanks(line)
        if line.startswith('"'):
            return line
        parts = _WIDE_SPACE.split(first)
        has_tab = line[len(first) :].startswith("\t")
        if others and all(parts) and (has_tab or not self._phones.issuperset(parts[1:])):
            return first + _WIDE_SPACE.sub(" ", line[len(first) :])
        return _WIDE_SPACE.sub(" ", line).strip()

    def _fields(self, line: str) -> tuple[list[str], bool]:
        """The line's fields, and whether a backslash or quote in its phones was kept as X-SAMPA."""
        if self._raw or not ("\\" in line or '"' in line or "'" in line):
            return split_blanks(line), False
        line = escape_trail_bytes(line)
        fields: list[str] = []
        has_x_sampa = has_output = False
        headword, position = "", 0
        while match := NAME.search(line, position):
            written, quoted = match[0], bool(match[1])
            name = unescape(match[2] if quoted else written)
            if not fields:
                headword, is_literal = written, "\\\t" in written
            elif written == headword or _OUTPUT.fullmatch(name):  # a whole-word model is spelt like its word
                has_output, is_literal = has_output or written != headword, False
            elif quoted:
                is_literal = not has_output and bool(_X_SAMPA_QUOTES.fullmatch(written))
            else:
                is_literal = bool(_X_SAMPA_BACKSLASH.search(_HTK_ESCAPE.sub("", written)))
            if is_literal:
                name = written = split_blanks(written)[0]
                has_x_sampa = True
            fields.append(name)
            position = match.start() + len(written)
        return fields, has_x_sampa

    def _headword_length(self, line: str, fields: list[str], index: int) -> int:
        """How many of the fields make up the headword: more than one for an entry such as `new york<TAB>n uw ...`."""
        if head := _HEAD.fullmatch(line if "\t" not in line else re.sub("  +", " ", line)):
            words = split_blanks(head["words"])
            others, rest = words[1:], fields[len(words) :]
            if not others or words != fields[: len(words)] or not rest or _PAUSES.issuperset(rest):
                return 1
            if rest[0].startswith("#") or others[0].startswith("[") or "#" in others or _is_probability(others[0]):
                return 1
            if head["gap"] == "\t" and self._is_tab_separated:
                return len(words)
            return len(words) if any(map(self._is_word, others)) else 1
        if not self._published or not has_letter_case(fields[0]):
            return 1
        length = next((at for at, field in enumerate(fields) if at and not self._is_word(field)), 1)
        phones = fields[length:]
        if length == 1 or len(phones) <= len(fields[0]) or any(len(phone.rstrip("012")) > 2 for phone in phones):
            return 1
        problem = f"'{' '.join(fields[:length])}' is read as one entry; put a tab before its phones to confirm that"
        log.warning("%s", located(problem, self._path, index + 1))
        return length

    def _is_word(self, field: str) -> bool:
        """Whether a field looks like a word and not like one of the file's phones."""
        return len(field) >= 3 and field.replace("'", "").replace("-", "").isalpha() and field not in self._phones

    @cached_property
    def _phones(self) -> set[str]:
        """The fields that are certainly phones. On a suspect line, that is only the second half of the fields."""
        phones = {*_PAUSES, "spn"}
        for index, line in enumerate(self.lines):
            fields = line.split()
            phones.update(fields[max(2, len(fields) // 2 + 1) :] if index in self._suspects else fields[1:])
        return phones

    @cached_property
    def _is_tab_separated(self) -> bool:
        """Whether most of the entries have a tab."""
        entries = [line for line in self.lines if line.strip() and not line.startswith(COMMENT_MARKS)]
        with_tabs = sum("\t" in line for line in entries)
        return 2 * with_tabs > len(entries)


def _is_probability(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field)) and (field == "1" or not field.isdigit()) and float(field) <= 1


def _bad_column(fields: list[str], line: str) -> str | None:
    """The first of MFA's four columns that holds no probability, if the fields after a headword start with those."""
    columns = fields[:_MFA_COLUMNS]
    bad = [field for field in columns if not _NUMBER.fullmatch(field)]
    decimals = [field for field in columns if _DECIMAL.fullmatch(field)]
    if len(fields) <= _MFA_COLUMNS or not bad or not decimals or "#" in bad or _OUTPUT.fullmatch(bad[0]):
        return None
    ends_in_number = len(decimals) > 1 and _DECIMAL.fullmatch(columns[-1])
    phones = " ".join(fields[_MFA_COLUMNS:])
    is_set_apart = " " in phones and line.endswith("\t".join(["", *columns, phones]))
    return bad[0] if ends_in_number or is_set_apart or _MISSING_NUMBERS.issuperset(bad) else None


def _without_silence_columns(fields: list[str], line: str) -> list[str]:
    """The fields after a headword, without the silence probabilities that MFA and Kaldi put after the first number.

    Whole numbers alone are model names or X-SAMPA's vowels, unless tabs set four of them apart from the phones.
    """
    if len(fields) == _MFA_COLUMNS and all(map(_DECIMAL.fullmatch, fields)):
        return fields[:1]  # the phones are missing
    numbers = []
    for field in fields[:-1][:_MFA_COLUMNS]:
        if not _NUMBER.fullmatch(field):
            break
        numbers.append(field)
    if len(numbers) < 2 or not _is_probability(numbers[0]) or float(numbers[1]) > 1:
        return fields
    decimals = [at for at, number in enumerate(numbers) if at and not number.isdigit()]
    if len(numbers) == _MFA_COLUMNS and (decimals or "\t".join(["", *numbers, ""]) in line):
        return [fields[0], *fields[_MFA_COLUMNS:]]
    return [fields[0], *fields[decimals[-1] + 1 :]] if decimals else fields
