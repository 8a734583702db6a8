"""Build a decoder, and recognise or align a batch with it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from hkutools.arrays import Floats, Ints
from hkutools.data.batch import Batch
from hkutools.data.transcripts import checked_transcripts, known_spelling, warn_of_empty
from hkutools.errors import HkuError, did_you_mean, located, log
from hkutools.formats.config.reader import Config
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lists.script import Source
from hkutools.formats.slf.lattice import Lattice
from hkutools.formats.slf.networks import NULL, WordNetwork, read_slf
from hkutools.model.hmmset import HmmSet
from hkutools.search.acoustics import Acoustics
from hkutools.search.contexts import Expansion
from hkutools.search.graph import cross_word
from hkutools.search.graph.decoder import Alternatives, Decoder, Limits
from hkutools.search.graph.expansion import Weights, transcript_network
from hkutools.search.graph.hypothesis import Hypothesis
from hkutools.search.graph.lexicon import Lexicon
from hkutools.search.graph.word_lattice import LatticeMaker

# Gives each utterance of a batch the decoder and the frames to use, for instance after a first pass.
# An adapter can be pickled.
Adapter = Callable[[Decoder, Batch], Iterable[tuple[Decoder, Floats]]]

_MOST_SUGGESTED = 200  # near matches are slow to find in a large dictionary


def _checked_network(network: WordNetwork, dictionary: Dictionary) -> WordNetwork:
    """The network with its words as the dictionary spells them. All that it lacks are reported at once."""
    if all(word is None or word in dictionary.words for word in set(network.words)):
        return network
    words = [None if word is None else known_spelling(word, dictionary.words) for word in network.words]
    missing: dict[str, int] = {}
    for node, word in enumerate(words):
        if word is not None and word not in dictionary.words:
            missing.setdefault(word, node)
    problems = []
    for rank, (word, node) in enumerate(missing.items()):
        near = did_you_mean(word, dictionary.words) if rank < _MOST_SUGGESTED else ""
        problem = f"{word} is not in the dictionary {dictionary.path}{near}; add it there or correct the network"
        problems.append(located(problem, network.path, network.lines[node] if network.lines else None))
    if problems:
        raise HkuError("\n".join(problems))
    return replace(network, words=words)


def word_transcripts(
    sources: Sequence[Source], store: LabelStore, dictionary: Dictionary, boundary: str | None = None
) -> list[list[str]]:
    """Each utterance's words, between two `boundary` words if one is given."""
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
    weights: Weights,
    limits: Limits,
) -> Decoder:
    """A decoder that knows the words of the network and of the transcripts. Their models are all checked."""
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
    return Decoder.build(Acoustics.of(hmms), lexicon, network, weights, limits)


class Transcripts:
    """Each utterance is forced through its own string of words."""

    def decoders(self, decoder: Decoder, transcripts: Sequence[Sequence[str]]) -> Iterator[tuple[Decoder, WordNetwork]]:
        """A decoder for each transcript of a batch, and its network."""
        for network in map(transcript_network, transcripts):
            yield _with_network(decoder, decoder.lexicon, network), network


@dataclass(frozen=True)
class NetworkFiles:
    """Each utterance has a lattice or network of its own, which is read where it is searched."""

    dictionary: Dictionary

    def decoders(self, decoder: Decoder, paths: Sequence[str]) -> Iterator[tuple[Decoder, WordNetwork]]:
        """A decoder for each file of a batch, and its network. The decoders share a lexicon."""
        networks = [_checked_network(read_slf(path), self.dictionary) for path in paths]
        words = sorted({word for network in networks for word in network.words if word is not None})
        lexicon = decoder.lexicon.of_words(self.dictionary, words)
        for network in networks:
            yield _with_network(decoder, lexicon, network), network


def _with_network(decoder: Decoder, lexicon: Lexicon, network: WordNetwork) -> Decoder:
    return Decoder.build(decoder.acoustics, lexicon, network, decoder.weights, decoder.limits)


@dataclass(frozen=True)
class Recognition:
    """The search that each utterance gets."""

    decoder: Decoder
    own: Transcripts | NetworkFiles | None = None  # what each utterance has in place of the decoder's network
    count: int = 1
    ignored: tuple[str, ...] = ()  # words that do not tell N-best strings apart
    adapter: Adapter | None = None
    lattice_tokens: int = 0  # if above 0, make a lattice with this many words before each word's end
    lattice_models: bool = False  # whether its arcs list their models


class Searched(NamedTuple):
    """One utterance's hypotheses, best first, with the decoder and the frames that gave them."""

    decoder: Decoder
    frames: Floats
    period: int  # from frame to frame, in 100 ns
    hypotheses: list[Hypothesis]
    lattice: Lattice | None = None
    network_size: tuple[int, int] = (0, 0)  # the nodes and arcs of its own network, if it has one


def searches(job: Recognition, batch: Batch, own: Sequence[Any]) -> Iterator[Searched]:
    """Search each utterance of the batch. `own` holds their transcripts or files, if the job has such."""
    if job.own is None:
        yield from _searches(job, job.decoder, batch)
        return
    for u, (decoder, network) in enumerate(job.own.decoders(job.decoder, own)):
        frames = batch.frames[batch.rows(u)]
        alone = Batch([batch.sources[u]], frames, _whole(frames), batch.kind, batch.period_of(u))
        (searched,) = _searches(job, decoder, alone)
        yield searched._replace(network_size=(len(network.words), len(network.arcs)))


def _searches(job: Recognition, decoder: Decoder, batch: Batch) -> Iterator[Searched]:
    """Search a batch whose utterances share a network."""
    periods = [batch.period_of(u) for u in range(len(batch))]
    if job.adapter is None:
        yield from _Search(job, decoder).utterances(batch.frames, batch.starts, periods)
        return
    search = None
    for (adapted, frames), period in zip(job.adapter(decoder, batch), periods, strict=True):
        if search is None or search.decoder is not adapted:
            search = _Search(job, adapted)
        yield from search.utterances(frames, _whole(frames), [period])


def _whole(frames: Floats) -> Ints:
    """The offsets of a single utterance."""
    return np.array([0, len(frames)])


class _Search:
    """One decoder, made ready for the kind of result that a job wants."""

    def __init__(self, job: Recognition, decoder: Decoder) -> None:
        self.decoder = decoder
        self.count = job.count
        self.lattices = LatticeMaker(decoder, job.lattice_tokens, job.lattice_models) if job.lattice_tokens else None
        self.alternatives = Alternatives(decoder, job.ignored) if job.count > 1 else None

    def utterances(self, frames: Floats, starts: Ints, periods: Sequence[int]) -> Iterator[Searched]:
        """Search the rows starts[u]:starts[u + 1] of `frames` for each u."""
        own_frames = [frames[first:end] for first, end in pairwise(starts.tolist())]
        if self.lattices is not None:
            for own, period in zip(own_frames, periods, strict=True):
                found = self.lattices.search(own, period)
                hypotheses, lattice = ([found[0]], found[1]) if found else ([], None)
                yield Searched(self.decoder, own, period, hypotheses, lattice)
            return
        if self.alternatives is None:
            lists = [[] if best is None else [best] for best in self.decoder.recognise(frames, starts)]
        else:
            lists = self.alternatives.lists(frames, starts, self.count)
            lists = [listed or self._partial(own) for listed, own in zip(lists, own_frames, strict=True)]
        yield from map(Searched, repeat(self.decoder), own_frames, periods, lists)

    def _partial(self, frames: Floats) -> list[Hypothesis]:
        """A path that falls short of the network's end, which the N-best search cannot give."""
        if not self.decoder.limits.partial:
            return []
        (best,) = self.decoder.recognise(frames, _whole(frames))
        return [] if best is None else [best]
