"""Word networks of word loops, bigrams and word-pair grammars, with their nodes in HBuild's order."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hkutools.arrays import Bools, Ints
from hkutools.errors import HkuError, log
from hkutools.formats.grammar.network import MAX_ARCS, NULL, ArcTable, WordNetwork
from hkutools.formats.grammar.word_pairs import SENTENCE_END
from hkutools.formats.lm.arpa import NgramLists, Ngrams
from hkutools.formats.lm.bigram import Matrix
from hkutools.language.ngram import LN10
from hkutools.language.vocabulary import check_marks, some_words

Marks = tuple[str, str]  # the words that start and end every sentence


def _network(names: Sequence[str], arcs: ArcTable, start: int, end: int) -> WordNetwork:
    return WordNetwork([None if name == NULL else name for name in names], arcs, start, end)


def word_loop(words: Sequence[str], brackets: Marks) -> WordNetwork:
    """A word loop: one or more equally likely words, between the two words `brackets`."""
    names = [brackets[0], NULL, *words, NULL, brackets[1]]
    start, fork, join, end = 0, 1, len(names) - 2, len(names) - 1
    nodes = np.arange(fork + 1, join)
    source = np.concatenate([[start, join, join], np.full(len(words), fork), nodes])
    target = np.concatenate([[fork, end, fork], nodes, np.full(len(words), join)])
    score = np.zeros(len(source))
    score[source == fork] = -math.log(len(words))
    return _network(names, ArcTable(source, target, score), start, end)


def back_off_network(bigram: NgramLists, marks: Marks, left_out: str | None, path: str) -> WordNetwork:
    """The network of a back-off bigram: an arc for each listed pair, and a null node for backing off."""
    vocabulary, (unigrams, *higher) = bigram
    if any(len(ngrams.words) for ngrams in higher[1:]):
        remedy = "decode with lm-decode, or cut it to a bigram with lm-build --order 2"
        raise HkuError(f"a network can hold only a bigram, and this has order {len(bigram.orders)}; {remedy}", path)
    check_marks(marks, vocabulary, path)
    null = 0
    word_nodes = unigrams.words[:, 0] + 1
    nulls = np.full_like(word_nodes, null)
    pairs = higher[0] if higher else Ngrams(np.zeros((0, 2), np.int32), np.zeros(0), np.zeros(0))
    source = np.concatenate([nulls, word_nodes, pairs.words[:, 0] + 1])
    target = np.concatenate([word_nodes, nulls, pairs.words[:, 1] + 1])
    score = np.concatenate([unigrams.log_probs, unigrams.backoffs, pairs.log_probs], dtype=np.float64) * LN10
    if len(source) > MAX_ARCS:
        raise HkuError(f"a network can have {MAX_ARCS:,} arcs; prune the bigram with lm-build", path)

    start, end = (vocabulary.index(mark) + 1 for mark in marks)
    kept = np.array([True, *(word != left_out or word in marks for word in vocabulary)])
    wanted = kept[source] & kept[target] & (source != end) & (target != start)
    node = np.cumsum(kept, dtype=np.int32) - 1
    names = [name for name, is_kept in zip([NULL, *vocabulary], kept, strict=True) if is_kept]
    arcs = ArcTable(node[source[wanted]], node[target[wanted]], score[wanted])
    return _network(names, arcs, int(node[start]), int(node[end]))


def matrix_network(matrix: Matrix, marks: Marks, left_out: str | None, path: str) -> WordNetwork:
    """The network of a matrix bigram: an arc for every pair of words, except the one for an empty sentence."""
    first, *inner, last = matrix.words
    if (first, last) != marks:
        problem = f"the first and last rows are {first} and {last}, not the sentence marks {' and '.join(marks)}"
        raise HkuError(f"{problem}; name them with -s", path)
    kept = np.flatnonzero([True, *(word != left_out for word in inner), True])
    if len(kept) == 2:
        raise HkuError("the bigram has no words but its sentence marks", path)
    end = len(kept) - 1
    # By target and then by source, as they are written.
    is_arc = np.ones((len(kept), len(kept)), bool)
    is_arc[0] = is_arc[:, end] = is_arc[end, 0] = False
    target, source = (index.astype(np.int32) for index in np.nonzero(is_arc))
    score = matrix.log_probs[np.ix_(kept, kept)].T[is_arc]
    return _network([matrix.words[row] for row in kept], ArcTable(source, target, score), 0, end)


def word_pair_network(followers: Mapping[str, Sequence[str]], brackets: Marks) -> WordNetwork:
    """The network of a word-pair grammar, with equally likely successors. Words on no complete path are left out."""
    words = [word for word in reversed(list(followers)) if word != SENTENCE_END]
    end = len(words) + 1
    node = {word: place for place, word in enumerate(words, 1)}
    counts = np.array([len(listed) for listed in followers.values()])
    source = np.repeat([node.get(word, 0) for word in followers], counts)
    target = np.array([node.get(word, end) for listed in followers.values() for word in listed])
    score = np.log(1 / np.repeat(counts, counts))

    useful = _reachable(0, source, target, end + 1) & _reachable(end, target, source, end + 1)
    if not useful.any():
        raise HkuError(f"no chain of word pairs leads from >{SENTENCE_END} back to {SENTENCE_END}")
    if not useful.all():
        log.warning("no sentence can hold these words: %s", some_words([w for w in words if not useful[node[w]]]))
    number = np.cumsum(useful) - 1
    wanted = useful[source] & useful[target]
    names = [brackets[0], *(word for word in words if useful[node[word]]), brackets[1]]
    return _network(names, ArcTable(number[source[wanted]], number[target[wanted]], score[wanted]), 0, len(names) - 1)


def _reachable(origin: int, source: Ints, target: Ints, nodes: int) -> Bools:
    """A mask of the nodes that can be reached from `origin`, itself included."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order

    links = csr_matrix((np.ones(len(source)), (source, target)), shape=(nodes, nodes))
    reached = np.zeros(nodes, bool)
    reached[breadth_first_order(links, origin, return_predecessors=False)] = True
    return reached
