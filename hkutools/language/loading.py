"""Load an n-gram language model from a file in any supported format, through the disk cache."""

import os

from hkutools.formats.compression import expanded
from hkutools.formats.lm.arpa import parse_arpa
from hkutools.formats.lm.sphinx import MAGIC, parse_sphinx_lm
from hkutools.language.cache import cache_path, read_cached_model, write_cached_model
from hkutools.language.ngram import NgramModel
from hkutools.runtime.files import PathLike, read_bytes

MIN_CACHED_BYTES = 2**20  # a smaller file is parsed in a moment


def load_ngram(path: PathLike) -> NgramModel:
    """Load an ARPA, iARPA or Sphinx binary model, plain or gzipped. A large one is quicker the second time."""
    data = read_bytes(path)
    cached = cache_path(data) if len(data) >= MIN_CACHED_BYTES else None
    if cached and (model := read_cached_model(cached, os.fspath(path))):
        return model
    data = expanded(data, path)
    lists = parse_sphinx_lm(data, path) if data.startswith(MAGIC) else parse_arpa(data, path)
    del data
    model = NgramModel.from_lists(lists, path)
    if cached:
        write_cached_model(cached, model)
    return model
