"""The words and the network, with a compiled copy for a large dictionary: they are half the work of a start."""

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
from hkutools.model.hmmset import HmmSet
from hkutools.runtime.files import PathLike, is_stream, read_bytes
from hkutools.search.ngram.contexts import Contexts, NameParts
from hkutools.search.ngram.network import ARC, NODE, Junction, Network, build_network
from hkutools.search.ngram.prefix_tree import PrefixTree, prefix_tree
from hkutools.search.ngram.vocabulary import SHORT_PAUSE, Entry, Vocabulary, make_vocabulary
from hkutools.version import __version__

WORTH_A_COPY = 2**18  # bytes of a dictionary
_MAKERS = ("layout", "vocabulary", "contexts", "prefix_tree", "network")  # a change in these modules spoils a copy


class Layout(NamedTuple):
    """All that depends on the words and the models' names, and on no probability but those of the dictionary and sp."""

    vocabulary: Vocabulary
    contexts: Contexts
    tree: PrefixTree
    network: Network
    junctions: dict[int, Junction]


def log_skip_pause(hmms: HmmSet) -> float:
    """The log probability of sp's tee."""
    if SHORT_PAUSE not in hmms.logical:
        return -math.inf
    tee = hmms.transitions[hmms.hmms[hmms.logical[SHORT_PAUSE]].transitions][0, -1]
    return math.log(tee) if tee > 0 else -math.inf


def lay_out(hmms: HmmSet, dictionary: Dictionary | PathLike, model: NgramModel, marks: tuple[str, str]) -> Layout:
    """Check that the three fit together, and make the network. Only a dictionary given by its path has a copy."""
    if isinstance(dictionary, Dictionary):
        return _made(hmms, dictionary, model, marks)
    if is_stream(dictionary) or len(data := read_bytes(dictionary)) < WORTH_A_COPY:
        return _made(hmms, read_dictionary(dictionary), model, marks)
    facts = [__version__, sys.byteorder, marks, log_skip_pause(hmms)]
    facts += [model.vocabulary, hmms.logical]
    code = [Path(__file__).with_name(f"{name}.py").read_bytes() for name in _MAKERS]
    path = cache_path(json.dumps(facts).encode(), *code, data)
    paths = [os.fspath(dictionary), model.path]
    if (stored := read_cached(path)) is not None:
        moved = dict(zip(stored[0]["paths"], paths, strict=True))
        for message in stored[0]["warnings"]:
            log.warning("%s", _with_paths(message, moved))
        return _restored(hmms, os.fspath(dictionary), *stored)
    with _noted_warnings() as warnings:
        layout = _made(hmms, read_dictionary(dictionary), model, marks)
    _store(path, layout, warnings, paths)
    return layout


def _with_paths(message: str, moved: dict[str, str]) -> str:
    """A stored warning, about the same files where they are now."""
    old = "|".join(re.escape(path) for path in sorted(moved, key=len, reverse=True) if path)
    return re.sub(rf"(?<!\S)(?:{old})(?![^\s:;,])", lambda match: moved[match[0]], message)


def _made(hmms: HmmSet, dictionary: Dictionary, model: NgramModel, marks: tuple[str, str]) -> Layout:
    vocabulary = make_vocabulary(dictionary, model, *marks)
    contexts = Contexts(hmms.logical, vocabulary.phones(), vocabulary.path)
    contexts.check_phones(vocabulary)
    tree = prefix_tree(vocabulary, contexts.numbers)
    network, junctions = build_network(vocabulary, tree, contexts, log_skip_pause(hmms))
    return Layout(vocabulary, contexts, tree, network, junctions)


@contextlib.contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """The warnings of the block, which a start from the copy must give again."""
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
    """Entries as JSON, each read only when a path has it."""

    def __init__(self, text: np.ndarray, ends: Ints) -> None:
        self.text = text
        self.ends = ends

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, place: Any) -> Any:
        place = range(len(self))[place]
        text = self.text[self.ends[place - 1] if place else 0 : self.ends[place]]
        phones, pause, word, variant, said = json.loads(text.tobytes())
        pronunciation = Pronunciation(*said)
        return Entry(tuple(phones), pause, word, variant, pronunciation._replace(phones=tuple(pronunciation.phones)))


def _store(path: str, layout: Layout, warnings: list[str], paths: list[str]) -> None:
    vocabulary, network = layout.vocabulary, layout.network
    rows = [json.dumps(entry) for entry in vocabulary.entries]
    text = "".join(rows).encode()
    header = {
        "warnings": warnings,
        "paths": paths,
        "phones": layout.contexts.phones[1:],
        "parts": layout.contexts.parts,
        "junctions": list(layout.junctions.items()),
        "network": [network.start, network.end, network.most_arcs],
    }
    parts: list[np.ndarray] = [
        np.frombuffer(text + bytes(-len(text) % 4), np.uint8),
        np.cumsum(list(map(len, rows)), dtype=np.uint32),
        vocabulary.places,
        vocabulary.log_probs,
        network.nodes,
        network.arcs,
        network.branches,
        *layout.tree,
    ]
    write_cached(path, header, parts)


def _restored(hmms: HmmSet, path: str, header: dict[str, Any], parts: list[np.ndarray]) -> Layout:
    text, ends, places, log_probs, nodes, arcs, branches, *tree = parts
    entries = _StoredEntries(text, ends.view(np.uint32))
    return Layout(
        vocabulary=Vocabulary(entries, places.view(np.int32), log_probs.view(np.float64).copy(), path),
        contexts=Contexts(hmms.logical, header["phones"], path, NameParts(*header["parts"])),
        tree=PrefixTree._make(part.view(np.int32) for part in tree),
        network=Network(nodes.view(NODE), arcs.view(ARC), branches.view(np.int32), *header["network"]),
        junctions={node: Junction(*junction) for node, junction in header["junctions"]},
    )
