"""Estimate an n-gram model from text or reduce an existing one, within limits on its order, vocabulary and size."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.errors import HkuError, UsageError, log
from hkutools.formats.lm.arpa import MAX_ORDER
from hkutools.language import pruning
from hkutools.language.corpus import Corpus, Symbols
from hkutools.language.kneser_ney import kneser_ney
from hkutools.language.ngram import NgramModel
from hkutools.language.perplexity import TextScore, score_text
from hkutools.language.vocabulary import check_marks, some_words

DEFAULT_ORDER = 3

Sentences = Iterable[Sequence[str]]


@dataclass(frozen=True)
class ModelLimits:
    """Limits on an n-gram model. None sets no limit, except that a model from text then has DEFAULT_ORDER."""

    order: int | None = None
    vocabulary: Collection[str] | None = None
    max_words: int | None = None  # the most frequent are kept, besides the symbols
    closed: bool = False  # a closed vocabulary, with no word for OOVs
    threshold: float = 0.0  # the threshold of entropy pruning
    max_ngrams: int | None = None
    symbols: Symbols = field(default_factory=Symbols)

    def __post_init__(self) -> None:
        if self.order is not None and not 1 <= self.order <= MAX_ORDER:
            raise UsageError(f"the order must be from 1 to {MAX_ORDER}")
        if len(set(self.symbols)) < len(self.symbols):
            raise UsageError("the two sentence marks and the unknown word must all differ")


def estimate(sentences: Sentences, limits: ModelLimits, name: str = "the text") -> NgramModel:
    """Estimate a modified Kneser-Ney model from sentences, each a list of words. Messages call them `name`."""
    corpus = _corpus(sentences, limits.symbols, name)
    if limits.vocabulary is not None or limits.max_words is not None:
        words = _chosen_words(corpus.vocabulary, np.bincount(corpus.tokens), limits, name)
        if limits.max_words is None:
            words.update(limits.vocabulary or ())  # those that the text lacks stay possible
        corpus = corpus.within(words, limits.symbols.unknown)
    model = NgramModel.from_lists(kneser_ney(corpus, limits.order or DEFAULT_ORDER))
    if limits.closed and limits.symbols.unknown in model.word_ids:
        model = pruning.with_words(model, model.word_ids.keys() - {limits.symbols.unknown}, limits.symbols)
    return _pruned(model, limits)


def shrink(model: NgramModel, limits: ModelLimits) -> NgramModel:
    """Reduce an existing model to the limits. No word is added."""
    if limits.order is not None and limits.order > model.order:
        raise UsageError(f"{model.path} has order {model.order}, and only a text can give a higher one")
    if limits.order is not None and limits.order < model.order:
        model = pruning.with_order(model, limits.order)
    if limits.vocabulary is not None or limits.max_words is not None or limits.closed:
        _check_marks(model, limits.symbols)
        words = _chosen_words(model.vocabulary, model.trie.log_prob[1 : model.order_starts[1]], limits, model.path)
        if lacking := [word for word in limits.vocabulary or () if word not in model.word_ids]:
            log.info("%d words of the vocabulary are not in %s: %s", len(lacking), model.path, some_words(lacking))
        model = pruning.with_words(model, words if limits.closed else words | {limits.symbols.unknown}, limits.symbols)
    return _pruned(model, limits)


def evaluate(model: NgramModel, sentences: Sentences, symbols: Symbols, name: str = "the text") -> TextScore:
    """Score sentences, for the model's perplexity on them."""
    _check_marks(model, symbols)
    return score_text(model, _corpus(sentences, symbols, name), symbols.unknown)


def _corpus(sentences: Sentences, symbols: Symbols, name: str) -> Corpus:
    corpus = Corpus.of(sentences, symbols)
    if not len(corpus.tokens):
        raise HkuError("there are no words here; write a sentence on each line, or give an MLF", name)
    return corpus


def _check_marks(model: NgramModel, symbols: Symbols) -> None:
    check_marks((symbols.start, symbols.end), model.word_ids, model.path)


def _chosen_words(words: list[str], frequency: Floats | Ints, limits: ModelLimits, name: str) -> set[str]:
    """The most frequent of the words that the vocabulary allows, without the symbols."""
    ranked = [words[index] for index in np.argsort(-frequency, kind="stable").tolist()]
    allowed = set(words if limits.vocabulary is None else limits.vocabulary).difference(limits.symbols)
    chosen = [word for word in ranked if word in allowed][: limits.max_words]
    if not chosen:
        raise HkuError("none of its words is in the vocabulary; do the two differ in letter case?", name)
    return set(chosen)


def _pruned(model: NgramModel, limits: ModelLimits) -> NgramModel:
    if not limits.threshold and limits.max_ngrams is None:
        return model
    _check_marks(model, limits.symbols)
    if limits.max_ngrams is not None and limits.max_ngrams < len(model.vocabulary):
        log.warning("pruning keeps all %d unigrams; for fewer, limit the vocabulary", len(model.vocabulary))
    return pruning.pruned(model, limits.symbols, limits.threshold, limits.max_ngrams)
