"""A context-dependent mapping from IPA symbols to a lexicon's phones, learnt from words that are known in both.

EM aligns each symbol with a chunk of zero, one or two phones (Ristad and Yianilos, 1998, with pairs as in Jiampojamarn
and others, 2007). A symbol is then mapped to its commonest chunk in the same context, backing off to less context.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints

Phones = tuple[str, ...]
Example = tuple[Phones, Phones]  # a word's IPA symbols, and its phones
AlignedExample = tuple[Phones, list[Phones]]  # a word's IPA symbols, and the chunk of phones for each

STRESS = "ˈˌ"
_EM_ITERATIONS = 4
_INITIAL_WEIGHTS = (0.1, 1.0, 0.02)  # the starting weights for chunks of 0, 1 and 2 phones
_LONGEST = 20  # symbols or phones in an example
# A symbol that no example has is mapped like the nearest one in its row that some example has.
_SIMILAR_SYMBOLS = (
    *("iɪᵻɨyʏeɛæaɐɑɒʌɔoʊuɯ", "əɐʌɜɚɘɵøœɛe", "pbɓ", "ʔtʈɾdɖ", "cqkɡɣ", "χxçhɦk"),
    *("ɸfθsʂɕʃʒʑʐzðvβ", "mɱnɳɲŋ", "ʁʀrɹɻɽ", "ɬɫlɭʎ", "ʍwʋɥ", "ʝj"),
)


class _Batch(NamedTuple):
    """Examples with the same number of IPA symbols, as arrays of ids."""

    examples: list[Example]
    symbols: Ints  # (words, symbols)
    lengths: Ints  # (words,) in phones
    chunks: Ints  # (3, words, phones + 1) the chunk of each size that ends before each phone; 0 if there is none


def align_examples(examples: Iterable[Example]) -> list[AlignedExample]:
    """Align each word's IPA symbols with chunks of its phones. Words that have no such alignment are left out."""
    by_length: dict[int, list[Example]] = defaultdict(list)
    for symbols, phones in examples:
        if 0 < len(symbols) <= _LONGEST and len(phones) <= min(2 * len(symbols), _LONGEST):
            by_length[len(symbols)].append((symbols, phones))
    symbol_ids: dict[str, int] = {}
    chunk_ids: dict[Phones, int] = {}
    groups = [_numbered(group, symbol_ids, chunk_ids) for group in by_length.values()]
    initial = [0.0, *(_INITIAL_WEIGHTS[len(chunk)] for chunk in chunk_ids)]
    table = np.tile(initial, (len(symbol_ids), 1))
    for _ in range(_EM_ITERATIONS):
        counts = np.zeros_like(table)
        for group in groups:
            cells, posteriors = _posteriors(group, table)
            counts += np.bincount(cells.ravel(), posteriors.ravel(), table.size).reshape(table.shape)
        table = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    return [aligned for group in groups for aligned in _likeliest(group, table)]


def _numbered(examples: list[Example], symbol_ids: dict[str, int], chunk_ids: dict[Phones, int]) -> _Batch:
    lengths = np.array([len(phones) for _, phones in examples])
    chunks = np.zeros((3, len(examples), lengths.max() + 1), np.int64)
    symbols = []
    for row, (own, phones) in enumerate(examples):
        symbols.append([symbol_ids.setdefault(symbol.lstrip(STRESS), len(symbol_ids)) for symbol in own])
        for size in range(3):
            runs = (phones[end - size : end] for end in range(size, len(phones) + 1))
            numbers = [chunk_ids.setdefault(run, len(chunk_ids) + 1) for run in runs]
            chunks[size, row, size : len(phones) + 1] = numbers
    return _Batch(examples, np.array(symbols), lengths, chunks)


def _posteriors(group: _Batch, table: Floats) -> tuple[Ints, Floats]:
    """Forward-backward: each (symbol, size, word, end) chunk's cell in `table` (symbols, chunks), and posterior."""
    cells = group.symbols.T[:, None, :, None] * table.shape[1] + group.chunks
    weights = table.ravel()[cells]
    count, _, words, ends = weights.shape
    # Two spare columns on the left let a chunk of any size look back from any end.
    forward = np.zeros((count + 1, words, ends + 2))
    backward = np.zeros_like(forward)
    forward[0, :, 2] = backward[count, np.arange(words), group.lengths + 2] = 1
    starts = [slice(2 - size, 2 - size + ends) for size in range(3)]
    arriving = np.empty_like(weights)
    for i in range(count):
        for size, start in enumerate(starts):
            arriving[i, size] = forward[i, :, start] * weights[i, size]
        forward[i + 1, :, 2:] = arriving[i].sum(axis=0)
    for i in reversed(range(count)):
        for size, start in enumerate(starts):
            backward[i, :, start] += backward[i + 1, :, 2:] * weights[i, size]
    totals = np.maximum(backward[0, :, 2:3], 1e-300)
    return cells, arriving * backward[1:, None, :, 2:] / totals


def _likeliest(group: _Batch, table: Floats) -> Iterator[AlignedExample]:
    sizes = _posteriors(group, table)[1].argmax(axis=1)
    for row, (symbols, phones) in enumerate(group.examples):
        end = len(phones)
        chunks = []
        for i in reversed(range(len(symbols))):
            start = end - sizes[i, row, end]
            chunks.append(phones[start:end])
            end = start
        if end == 0:
            yield symbols, chunks[::-1]


def _contexts(symbols: Phones) -> Iterator[list[Phones]]:
    """For each symbol, its contexts from the least specific to the most: alone, with stress, with its neighbours."""
    bare = ["", *(symbol.lstrip(STRESS) for symbol in symbols), ""]
    for i, symbol in enumerate(symbols):
        before, own, after = bare[i : i + 3]
        yield [(own,), (own, symbol), (own, symbol, after), (own, symbol, after, before)]


class PhoneMapping:
    """Maps a word's IPA symbols to a lexicon's phones."""

    def __init__(self, examples: Iterable[AlignedExample]) -> None:
        self._seen: dict[Phones, list[Phones]] = defaultdict(list)
        self._chosen: dict[Phones, Phones] = {}
        for symbols, chunks in examples:
            for contexts, chunk in zip(_contexts(symbols), chunks, strict=True):
                for context in contexts:
                    self._seen[context].append(chunk)

    def phones(self, symbols: Phones) -> Phones:
        """The lexicon's phones for a word's IPA symbols."""
        return tuple(phone for contexts in _contexts(symbols) for phone in self._chunk(contexts))

    def _chunk(self, contexts: Sequence[Phones]) -> Phones:
        """The commonest chunk in the most specific context. The back-off context's choice counts as 1.5 examples."""
        *less_specific, own = contexts
        if own not in self._chosen:
            votes: dict[Phones, float] = dict(Counter(self._seen.get(own, ())))
            if less_specific:
                fallback = self._chunk(less_specific)
                votes[fallback] = votes.get(fallback, 0) + 1.5
            self._chosen[own] = max(votes, key=votes.__getitem__) if votes else self._unseen(own[0])
        return self._chosen[own]

    def _unseen(self, symbol: str) -> Phones:
        if len(symbol) > 1:
            return tuple(phone for letter in symbol for phone in self._chunk([(letter,)]))
        for row in (row for row in _SIMILAR_SYMBOLS if symbol in row):
            for _, letter in sorted((abs(place - row.index(symbol)), letter) for place, letter in enumerate(row)):
                for similar in ((letter,), (letter + "ː",)):
                    if similar in self._seen:
                        return self._chunk([similar])
        return ()
