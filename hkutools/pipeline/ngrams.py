"""The stage of lm-build: an n-gram model is estimated from text, or an existing one is made smaller, and tested."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, UsageError, log
from hkutools.formats.lm.arpa import MAX_ORDER, write_arpa
from hkutools.language import shrinking
from hkutools.language.corpus import Corpus, Symbols
from hkutools.language.kneser_ney import kneser_ney
from hkutools.language.ngram import NgramModel
from hkutools.language.perplexity import Fit, text_fit
from hkutools.language.vocabulary import check_marks, some_words
from hkutools.runtime.files import PathLike

DEFAULT_ORDER = 3

Sentences = Iterable[Sequence[str]]


@dataclass(frozen=True)
class Design:
    """The model that is wanted. None sets no limit; a model from text then has DEFAULT_ORDER."""

    order: int | None = None
    vocabulary: Collection[str] | None = None
    most_words: int | None = None  # the commonest, besides the symbols
    closed: bool = False  # no unknown word
    threshold: float = 0.0  # of entropy pruning
    most_ngrams: int | None = None
    symbols: Symbols = field(default_factory=Symbols)

    def __post_init__(self) -> None:
        if self.order is not None and not 1 <= self.order <= MAX_ORDER:
            raise UsageError(f"the order must be from 1 to {MAX_ORDER}")
        if len(set(self.symbols)) < len(self.symbols):
            raise UsageError("the two sentence marks and the unknown word must all differ")


def estimate(sentences: Sentences, design: Design, name: str = "the text") -> NgramModel:
    """A modified Kneser-Ney model of some sentences, each a list of words. Messages call them `name`."""
    corpus = _corpus(sentences, design.symbols, name)
    if design.vocabulary is not None or design.most_words is not None:
        words = _chosen_words(corpus.vocabulary, np.bincount(corpus.tokens), design, name)
        if design.most_words is None:
            words.update(design.vocabulary or ())  # those that the text lacks stay possible
        corpus = corpus.within(words, design.symbols.unknown)
    model = NgramModel.from_lists(kneser_ney(corpus, design.order or DEFAULT_ORDER))
    if design.closed and design.symbols.unknown in model.places:
        model = shrinking.with_words(model, model.places.keys() - {design.symbols.unknown}, design.symbols)
    return _pruned(model, design)


def shrink(model: NgramModel, design: Design) -> NgramModel:
    """An existing model within the design's limits. It gains no words."""
    if design.order is not None and design.order > model.order:
        raise UsageError(f"{model.path} has order {model.order}, and only a text can give a higher one")
    if design.order is not None and design.order < model.order:
        model = shrinking.with_order(model, design.order)
    if design.vocabulary is not None or design.most_words is not None or design.closed:
        _check_marks(model, design.symbols)
        words = _chosen_words(model.vocabulary, model.trie.log_prob[1 : model.order_starts[1]], design, model.path)
        if lacking := [word for word in design.vocabulary or () if word not in model.places]:
            log.info("%d words of the vocabulary are not in %s: %s", len(lacking), model.path, some_words(lacking))
        model = shrinking.with_words(
            model, words if design.closed else words | {design.symbols.unknown}, design.symbols
        )
    return _pruned(model, design)


def evaluate(model: NgramModel, sentences: Sentences, symbols: Symbols, name: str = "the text") -> Fit:
    """The model's perplexity on some sentences."""
    _check_marks(model, symbols)
    return text_fit(model, _corpus(sentences, symbols, name), symbols.unknown)


def save(model: NgramModel, path: PathLike, htk_quotes: bool = False) -> None:
    """Write the model as ARPA text, gzipped if its name ends in .gz."""
    write_arpa(path, model.lists(), htk_quotes)
    sizes = (f"{size:,} {order}-grams" for order, size in enumerate(np.diff(model.order_starts).tolist(), 1))
    log.info("%s: %s", path, ", ".join(sizes))


def _corpus(sentences: Sentences, symbols: Symbols, name: str) -> Corpus:
    corpus = Corpus.of(sentences, symbols)
    if not len(corpus.tokens):
        raise HkuError("there are no words here; write a sentence on each line, or give an MLF", name)
    return corpus


def _check_marks(model: NgramModel, symbols: Symbols) -> None:
    check_marks((symbols.start, symbols.end), model.places, model.path)


def _chosen_words(words: list[str], frequency: Floats | Ints, design: Design, name: str) -> set[str]:
    """The commonest of the words that the vocabulary allows, without the symbols."""
    ranked = [words[place] for place in np.argsort(-frequency, kind="stable").tolist()]
    allowed = set(words if design.vocabulary is None else design.vocabulary).difference(design.symbols)
    chosen = [word for word in ranked if word in allowed][: design.most_words]
    if not chosen:
        raise HkuError("none of its words is in the vocabulary; do the two differ in letter case?", name)
    return set(chosen)


def _pruned(model: NgramModel, design: Design) -> NgramModel:
    if not design.threshold and design.most_ngrams is None:
        return model
    _check_marks(model, design.symbols)
    if design.most_ngrams is not None and design.most_ngrams < len(model.vocabulary):
        log.warning("pruning keeps all %d unigrams; for fewer, limit the vocabulary", len(model.vocabulary))
    return shrinking.pruned(model, design.symbols, design.threshold, design.most_ngrams)
