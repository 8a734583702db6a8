"""N-gram look-up for compiled kernels. It has its own module so that `NgramModel` does not import numba."""

from hkutools.language.ngram import EMPTY_HISTORY, Trie
from hkutools.runtime.compiled.jit import inline, signed


@inline
def ngram_step(trie: Trie, state: int, word: int) -> tuple[float, int]:
    """The log probability of `word` in `state`, and the state after it, as `NgramModel.step` gives them."""
    total = 0.0
    history = signed(state)
    while history != EMPTY_HISTORY:
        low = signed(trie.first_child[history])
        count = trie.first_child[history + 1] - low
        while count > 1:
            half = count >> 1
            low += half if trie.word[low + half] <= word else 0
            count -= half
        if count == 1 and trie.word[low] == word:
            return total + trie.log_prob[low], signed(trie.next_state[low])
        total += trie.backoff[history]
        history = signed(trie.shorter[history])
    return total + trie.log_prob[1 + word], signed(trie.next_state[1 + word])
