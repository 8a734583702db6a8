"""A plain list of phrases as a grammar: a phrase on each line, or a JSON array of strings as Vosk takes it."""

import json
import math
import re
from collections import Counter

from hkutools.errors import HkuError
from hkutools.formats.grammar.network import MAX_EXPANSION, NULL, WordNetwork

JSON_ARRAY = re.compile(r'\s*\[\s*"')
_PUNCTUATION = ',;:!?¡¿"“”„«»…，。！？、'
_NOT_TEXT = re.compile(r"[\0\ud800-\udc7f\udd00-\udfff]")  # a NUL or half a surrogate pair, from a JSON escape
_GRAMMAR_SIGN = re.compile(r"[][(){}<>|=\\]")
_BRACKETED_WORD = re.compile(r"\[unk\]|<(unk|/?s|sil)>", re.IGNORECASE)


def compile_phrases(text: str, path: str, probabilities: bool = False) -> WordNetwork:
    """The prefix tree that accepts any one of the phrases. With `probabilities`, they are equally likely."""
    if len(text.split(maxsplit=MAX_EXPANSION)) > MAX_EXPANSION:
        raise HkuError(f"a list of phrases can hold at most {MAX_EXPANSION:,} words; use an n-gram instead", path)
    phrases: dict[tuple[str, ...], int] = {}
    for line, row in _rows(text, path):
        if words := _words(row, path, line):
            phrases.setdefault(words, line)
    if not phrases:
        raise HkuError("the grammar is empty; write a phrase on each line, or JSGF or HParse's notation", path)

    node_words: list[str | None] = [None]
    lines = [0]
    children: dict[tuple[int, str], int] = {}
    phrases_through = Counter({0: len(phrases)})
    final_nodes = []
    for words, line in phrases.items():
        node = 0
        for word in words:
            node = children.setdefault((node, word), len(node_words))
            if node == len(node_words):
                node_words.append(word)
                lines.append(line)
            phrases_through[node] += 1
        final_nodes.append(node)
    end = len(node_words)
    phrases_through[end] = 1
    links = [(parent, child) for (parent, _), child in children.items()] + [(node, end) for node in final_nodes]
    arcs = [
        (source, target, math.log(phrases_through[target] / phrases_through[source]) if probabilities else 0.0)
        for source, target in links
    ]
    return WordNetwork([*node_words, None], arcs, 0, end, path, [*lines, 0])


def _rows(text: str, path: str) -> list[tuple[int, str]]:
    """Each phrase's line number and text."""
    if not JSON_ARRAY.match(text):
        return [(line, row) for line, row in enumerate(text.split("\n"), 1) if not row.lstrip().startswith("#")]
    try:
        phrases = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise HkuError(f"this starts as a JSON array of phrases, but is not valid JSON: {error}", path) from None
    if not all(isinstance(phrase, str) and not _NOT_TEXT.search(phrase) for phrase in phrases):
        raise HkuError("a JSON array of phrases can hold only strings of text", path)
    return [(1, phrase) for phrase in phrases]


def _words(phrase: str, path: str, line: int) -> tuple[str, ...]:
    """The words of a phrase without its punctuation. A full stop is dropped only at the end, and not from a.m."""
    words = [word for field in phrase.split() if (word := field.strip(_PUNCTUATION)) and field != NULL]
    for word in words:
        if (sign := _GRAMMAR_SIGN.search(word)) and not _BRACKETED_WORD.fullmatch(word):
            problem = f"this is read as a list of phrases, which cannot hold {sign[0]}"
            raise HkuError(f"{problem}; remove it, or write a grammar in JSGF or HParse's notation", path, line)
    if words and "." not in (last := words[-1].rstrip(".")):
        words[-1:] = last.rstrip(_PUNCTUATION).split()
    return tuple(words)
