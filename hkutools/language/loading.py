"""A language model from a file of any kind that we read."""

from __future__ import annotations

from hkutools.formats.arpa import read_arpa
from hkutools.formats.files import PathLike
from hkutools.language.ngram import NgramModel


def load_ngram(path: PathLike) -> NgramModel:
    """Load an ARPA model, plain or gzipped."""
    return NgramModel.from_lists(read_arpa(path), path)
