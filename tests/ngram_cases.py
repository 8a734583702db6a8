"""Small random n-gram models, and the textbook back-off rule over plain dictionaries."""

import itertools
import math


def random_ngrams(random, words, order, share=0.4):
    """{n-gram: (log10 probability, back-off)}. Histories and suffixes may be missing, as after pruning."""
    table = {}
    for length in range(1, order + 1):
        for ngram in itertools.product(words, repeat=length):
            if length == 1 or random.random() < share ** (length - 1):
                backoff = random.choice([0, round(random.uniform(-1, 0.3), 4)]) if length < order else 0
                table[ngram] = round(random.uniform(-2, -0.1), 4), backoff
    return table


def arpa_text(table):
    orders = range(1, max(map(len, table)) + 1)
    text = "\\data\\\n" + "".join(f"ngram {n}={sum(len(ngram) == n for ngram in table)}\n" for n in orders)
    for n in orders:
        text += f"\n\\{n}-grams:\n"
        for ngram, (log_prob, backoff) in table.items():
            if len(ngram) == n:
                text += f"{log_prob}\t{' '.join(ngram)}" + (f"\t{backoff}\n" if backoff else "\n")
    return text + "\n\\end\\\n"


def backed_off(table, history, word):
    """The natural log probability of `word` after the whole `history`."""
    history = tuple(history)
    if (*history, word) in table:
        return table[(*history, word)][0] * math.log(10)
    weight = table.get(history, (0, 0))[1] if len(history) < max(map(len, table)) else 0
    return weight * math.log(10) + backed_off(table, history[1:], word)
