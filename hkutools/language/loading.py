"""A language model from a file of any kind that we read."""

import os

from hkutools.formats.compression import expanded
from hkutools.formats.lm.arpa import parse_arpa
from hkutools.formats.lm.sphinx import MAGIC, parse_sphinx_lm
from hkutools.language.compiled_copy import copy_path, read_copy, write_copy
from hkutools.language.ngram import NgramModel
from hkutools.runtime.files import PathLike, read_bytes

WORTH_A_COPY = 2**20  # bytes; a smaller file is parsed in a moment


def load_ngram(path: PathLike) -> NgramModel:
    """Load an ARPA model or Sphinx's binary one, plain or gzipped. A large one is quicker the second time."""
    data = read_bytes(path)
    copy = copy_path(data) if len(data) >= WORTH_A_COPY else None
    if copy and (model := read_copy(copy, os.fspath(path))):
        return model
    data = expanded(data, path)
    lists = parse_sphinx_lm(data, path) if data.startswith(MAGIC) else parse_arpa(data, path)
    del data
    model = NgramModel.from_lists(lists, path)
    if copy:
        write_copy(copy, model)
    return model
