"""Text for language models: a sentence on each line, or the transcripts of an MLF."""

import os
import re
from collections.abc import Iterator

from hkutools.errors import HkuError
from hkutools.formats.labels.mlf import is_mlf, split_entries
from hkutools.formats.labels.runs import label_runs
from hkutools.formats.lexicon.dialects import read_dictionary_text
from hkutools.formats.lexicon.published import CMU_COMMENT, unnumbered
from hkutools.formats.text import numbered_lines, read_text, split_names, split_words
from hkutools.runtime.files import PathLike

_LINE = re.compile(r"[^\n]+")


def read_sentences(path: PathLike, named: bool = False) -> Iterator[list[str]]:
    """Read each sentence's words, unnormalised. With `named`, a line starts with an utterance id, which is dropped."""
    text = read_text(path)
    if is_mlf(text):
        for run in label_runs(entry for entry in split_entries(text, os.fspath(path)) if not entry.arrow):
            first = 0
            for length in run.lengths:
                yield run.names[first : first + length]
                first += length
        return
    split = str.split if text.isascii() else split_words
    for line in _LINE.finditer(text):
        if words := split(line[0]):
            yield words[1:] if named else words


def read_vocabulary(path: PathLike) -> list[str]:
    """Read the headwords of a word list or a dictionary. CMUdict's `WORD(2)` and comments are understood."""
    lines = [text for _, text in numbered_lines(read_dictionary_text(path).text) if not text.startswith(CMU_COMMENT)]
    if not lines:
        raise HkuError("the vocabulary is empty; write a word on each line", path)
    return list(dict.fromkeys(unnumbered(split_names(text)[0]) for text in lines))
