"""Builds graph decoders for a word network, for transcripts or for lattices, after checking their words and models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hkutools.data.transcripts import checked_transcripts, known_spelling, warn_of_empty
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.networks import NULL, WordNetwork, read_slf
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.contexts import Expansion
from hkutools.search.graph import cross_word
from hkutools.search.graph.decoder import GraphDecoder
from hkutools.search.graph.expansion import transcript_network
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.options import SearchOptions

_MAX_SUGGESTED = 200  # near matches are slow to find in a large dictionary


def _checked_network(network: WordNetwork, dictionary: Dictionary) -> WordNetwork:
    """The network with its words as the dictionary spells them. All OOV words are reported at once."""
    if all(word is None or word in dictionary.words for word in set(network.words)):
        return network
    words = [None if word is None else known_spelling(word, dictionary.words) for word in network.words]
    missing: dict[str, int] = {}
    for node, word in enumerate(words):
        if word is not None and word not in dictionary.words:
            missing.setdefault(word, node)
    problems = []
    for rank, (word, node) in enumerate(missing.items()):
        near = did_you_mean(word, dictionary.words) if rank < _MAX_SUGGESTED else ""
        problem = f"{word} is not in the dictionary {dictionary.path}{near}; add it there or correct the network"
        problems.append(located(problem, network.path, network.lines[node] if network.lines else None))
    if problems:
        raise HkuError("\n".join(problems))
    return replace(network, words=words)


def word_transcripts(
    sources: Sequence[Source], store: LabelStore, dictionary: Dictionary, boundary: str | None = None
) -> list[list[str]]:
    """Each utterance's transcript, checked against the dictionary, with any `boundary` word added at both ends."""
    if boundary is not None and (boundary := known_spelling(boundary, dictionary.words)) not in dictionary.words:
        hint = did_you_mean(boundary, dictionary.words)
        raise HkuError(f"the boundary word {boundary} (-b) is missing{hint}; add it", dictionary.path)
    transcripts = checked_transcripts(sources, store, {*dictionary.words, NULL}, f"the dictionary {dictionary.path}")
    if NULL not in dictionary.words:
        transcripts = [[word for word in words if word != NULL] for words in transcripts]
    if boundary is not None:
        return [[boundary, *words, boundary] for words in transcripts]
    warn_of_empty(sources, store, transcripts)
    return transcripts


def make_decoder(
    hmms: HmmSet,
    dictionary: Dictionary,
    network: WordNetwork | None,
    transcripts: Sequence[Sequence[str]],
    config: Config,
    options: SearchOptions,
) -> GraphDecoder:
    """A decoder whose lexicon holds the words of the network and of the transcripts. All their models must exist."""
    words = []
    if network is not None:
        network = _checked_network(network, dictionary)
        words = [word for word in network.words if word is not None]
        for entry in dictionary.words.get(NULL, ()):
            if entry.phones:
                problem = f"the phones of {NULL} have no effect, as a network's null nodes take no time"
                log.warning("%s", located(problem, dictionary.path, entry.line))
    words += [word for transcript in transcripts for word in transcript]
    lexicon = Lexicon(dictionary, hmms, words, Expansion.from_config(config))
    # With a network, a transcript is looked for in it, between whatever silences the network has.
    if lexicon.cross_word and network is None:
        cross_word.check_models(map(transcript_network, transcripts), lexicon)
    decoder = GraphDecoder.build(Acoustics.of(hmms), lexicon, network, options)
    return replace(decoder, network_path=network.path) if network else decoder


class ForcedAlignment:
    """A `Constraint` that restricts each utterance to its transcript."""

    def decoders(self, decoder: GraphDecoder, transcripts: Sequence[Sequence[str]]) -> Iterator[GraphDecoder]:
        """Yield a decoder for each transcript."""
        return map(decoder.restricted, transcripts)


@dataclass(frozen=True)
class NetworkFiles:
    """A `Constraint` that gives each utterance a lattice or word network of its own, which the worker reads."""

    dictionary: Dictionary

    def decoders(self, decoder: GraphDecoder, paths: Sequence[str]) -> Iterator[GraphDecoder]:
        """Yield a decoder for each file. The decoders share a lexicon."""
        networks = [_checked_network(read_slf(path), self.dictionary) for path in paths]
        words = sorted({word for network in networks for word in network.words if word is not None})
        lexicon = decoder.lexicon.of_words(self.dictionary, words)
        for network in networks:
            yield GraphDecoder.build(decoder.acoustics, lexicon, network, decoder.options)
