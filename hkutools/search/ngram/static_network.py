"""Building the vocabulary and the search network. That is half of the start-up, so large ones are cached on disk."""

import contextlib
import json
import logging
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Ints
from hkutools.errors import log
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation, read_dictionary
from hkutools.language.cache import cache_path, read_cached, write_cached
from hkutools.language.ngram import NgramModel
from hkutools.model import triphones
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import PathLike, is_stream, read_bytes
from hkutools.search.ngram.contexts import Contexts, NameParts
from hkutools.search.ngram.network import ARC, NODE, BoundaryContext, Network, build_network
from hkutools.search.ngram.prefix_tree import PrefixTree, prefix_tree
from hkutools.search.ngram.vocabulary import SHORT_PAUSE, Entry, Vocabulary, make_vocabulary
from hkutools.version import __version__

MIN_CACHED_SIZE = 2**18  # bytes of a dictionary
# A change in the source of these modules, or of the parser of model names, invalidates the cache.
_MAKERS = ("static_network", "vocabulary", "contexts", "prefix_tree", "network")


class StaticNetwork(NamedTuple):
    """The part of the decoder that depends on the word list and the model list, but on no n-gram or Gaussian."""

    vocabulary: Vocabulary
    contexts: Contexts
    tree: PrefixTree
    network: Network
    boundary_contexts: dict[int, BoundaryContext]


def log_skip_pause(hmms: HmmSet) -> float:
    """Return the log probability of skipping sp: its tee transition, from entry to exit."""
    if SHORT_PAUSE not in hmms.logical:
        return -math.inf
    tee = hmms.transitions[hmms.hmms[hmms.logical[SHORT_PAUSE]].transitions][0, -1]
    return math.log(tee) if tee > 0 else -math.inf


def build_static_network(
    hmms: HmmSet, dictionary: Dictionary | PathLike, model: NgramModel, marks: tuple[str, str]
) -> StaticNetwork:
    """Check that the models, dictionary and LM agree, and build the network or load it from the cache.

    Only a dictionary that is given by its path is cached.
    """
    if isinstance(dictionary, Dictionary):
        return _build(hmms, dictionary, model, marks)
    if is_stream(dictionary) or len(data := read_bytes(dictionary)) < MIN_CACHED_SIZE:
        return _build(hmms, read_dictionary(dictionary), model, marks)
    facts = [__version__, sys.byteorder, marks, log_skip_pause(hmms)]
    facts += [model.vocabulary, hmms.logical]
    code = [Path(__file__).with_name(f"{name}.py").read_bytes() for name in _MAKERS]
    code.append(Path(triphones.__file__).read_bytes())
    path = cache_path(json.dumps(facts).encode(), *code, data)
    paths = [os.fspath(dictionary), model.path]
    if (stored := read_cached(path)) is not None:
        moved = dict(zip(stored[0]["paths"], paths, strict=True))
        for message in stored[0]["warnings"]:
            log.warning("%s", _with_paths(message, moved))
        return _load(hmms, os.fspath(dictionary), *stored)
    with _noted_warnings() as warnings:
        static = _build(hmms, read_dictionary(dictionary), model, marks)
    _store(path, static, warnings, paths)
    return static


def _with_paths(message: str, moved: dict[str, str]) -> str:
    """Rewrite a cached warning so that it names the files by their current paths."""
    old = "|".join(re.escape(path) for path in sorted(moved, key=len, reverse=True) if path)
    return re.sub(rf"(?<!\S)(?:{old})(?![^\s:;,])", lambda match: moved[match[0]], message)


def _build(hmms: HmmSet, dictionary: Dictionary, model: NgramModel, marks: tuple[str, str]) -> StaticNetwork:
    vocabulary = make_vocabulary(dictionary, model, *marks)
    contexts = Contexts(hmms.logical, vocabulary.phones(), vocabulary.path)
    contexts.check_phones(vocabulary)
    tree = prefix_tree(vocabulary, contexts.numbers)
    network, boundary_contexts = build_network(vocabulary, tree, contexts, log_skip_pause(hmms))
    return StaticNetwork(vocabulary, contexts, tree, network, boundary_contexts)


@contextlib.contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """Collect the warnings logged in the block, so that loading from the cache can repeat them."""
    warnings: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            warnings.append(record.getMessage())
        return True

    log.addFilter(note)
    try:
        yield warnings
    finally:
        log.removeFilter(note)


class _StoredEntries(Sequence[Entry]):
    """Cached vocabulary entries, kept as JSON and decoded only when one is needed."""

    def __init__(self, text: np.ndarray, ends: Ints) -> None:
        self.text = text
        self.ends = ends

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]
        text = self.text[self.ends[index - 1] if index else 0 : self.ends[index]]
        phones, pause, word, variant, fields = json.loads(text.tobytes())
        pronunciation = Pronunciation(*fields)
        return Entry(tuple(phones), pause, word, variant, pronunciation._replace(phones=tuple(pronunciation.phones)))


def _store(path: str, static: StaticNetwork, warnings: list[str], paths: list[str]) -> None:
    vocabulary, network = static.vocabulary, static.network
    rows = [json.dumps(entry) for entry in vocabulary.entries]
    text = "".join(rows).encode()
    header = {
        "warnings": warnings,
        "paths": paths,
        "phones": static.contexts.phones[1:],
        "parts": static.contexts.parts,
        "boundary_contexts": list(static.boundary_contexts.items()),
        "network": [network.start, network.end, network.most_arcs],
    }
    parts: list[np.ndarray] = [
        np.frombuffer(text + bytes(-len(text) % 4), np.uint8),
        np.cumsum(list(map(len, rows)), dtype=np.uint32),
        vocabulary.word_ids,
        vocabulary.log_probs,
        network.nodes,
        network.arcs,
        network.branches,
        *static.tree,
    ]
    write_cached(path, header, parts)


def _load(hmms: HmmSet, path: str, header: dict[str, Any], parts: list[np.ndarray]) -> StaticNetwork:
    text, ends, word_ids, log_probs, nodes, arcs, branches, *tree = parts
    entries = _StoredEntries(text, ends.view(np.uint32))
    return StaticNetwork(
        vocabulary=Vocabulary(entries, word_ids.view(np.int32), log_probs.view(np.float64).copy(), path),
        contexts=Contexts(hmms.logical, header["phones"], path, NameParts(*header["parts"])),
        tree=PrefixTree._make(part.view(np.int32) for part in tree),
        network=Network(nodes.view(NODE), arcs.view(ARC), branches.view(np.int32), *header["network"]),
        boundary_contexts={node: BoundaryContext(*context) for node, context in header["boundary_contexts"]},
    )
