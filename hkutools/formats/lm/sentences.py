"""Text for language models: a sentence on each line, or the transcripts of an MLF."""

import os
import re
from collections.abc import Iterator

from hkutools.errors import HkuError
from hkutools.formats.labels.mlf import is_mlf, split_entries
from hkutools.formats.labels.runs import label_runs
from hkutools.formats.lexicon.published import unnumbered
from hkutools.formats.text import read_lines, read_text, split_names
from hkutools.runtime.files import PathLike

_LINE = re.compile(r"[^\n]+")
_WORD = re.compile(r"[^ \t\f\v]+")


def read_sentences(path: PathLike, named: bool = False) -> Iterator[list[str]]:
    """Each sentence's words, as they are written. With `named`, a line starts with a name, which is left out."""
    text = read_text(path)
    if is_mlf(text):
        for run in label_runs(entry for entry in split_entries(text, os.fspath(path)) if not entry.arrow):
            first = 0
            for length in run.lengths:
                yield run.names[first : first + length]
                first += length
        return
    split = str.split if text.isascii() else _WORD.findall
    for line in _LINE.finditer(text):
        if words := split(line[0]):
            yield words[1:] if named else words


def read_vocabulary(path: PathLike) -> list[str]:
    """The first word of each line of a word list or a dictionary. CMUdict's `WORD(2)` and comments are understood."""
    lines = [text for _, text in read_lines(path) if not text.startswith(";;;")]
    if not lines:
        raise HkuError("the vocabulary is empty; write a word on each line", path)
    return list(dict.fromkeys(unnumbered(split_names(text)[0]) for text in lines))
