"""The stage of lm-build: estimate or reduce an n-gram model, write it, and measure its perplexity."""

from collections.abc import Sequence

import numpy as np

from hkutools.errors import log
from hkutools.formats.lm.arpa import write_arpa
from hkutools.formats.lm.sentences import read_sentences
from hkutools.language.corpus import Symbols
from hkutools.language.estimation import ModelLimits, estimate, evaluate, shrink
from hkutools.language.loading import load_ngram
from hkutools.language.ngram import NgramModel
from hkutools.language.perplexity import TextScore
from hkutools.runtime.files import PathLike


def estimate_from_files(texts: Sequence[str], limits: ModelLimits, named: bool = False) -> NgramModel:
    """Estimate a model from text files or MLFs. With `named`, each line starts with an utterance id."""
    sentences = (words for path in texts for words in read_sentences(path, named))
    return estimate(sentences, limits, ", ".join(texts))


def shrink_file(path: PathLike, limits: ModelLimits) -> NgramModel:
    """Load a model, and reduce it to the limits."""
    return shrink(load_ngram(path), limits)


def score_file(model: NgramModel, path: str, symbols: Symbols, named: bool = False) -> TextScore:
    """Score a text file or MLF, for the model's perplexity on it."""
    return evaluate(model, read_sentences(path, named), symbols, path)


def save(model: NgramModel, path: PathLike, htk_quotes: bool = False) -> None:
    """Write the model as ARPA text, gzipped if its name ends in .gz."""
    write_arpa(path, model.lists(), htk_quotes)
    sizes = (f"{size:,} {order}-grams" for order, size in enumerate(np.diff(model.order_starts).tolist(), 1))
    log.info("%s: %s", path, ", ".join(sizes))
