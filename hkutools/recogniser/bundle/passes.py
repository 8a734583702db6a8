"""A recogniser's systems as passes over one utterance, built by the stages of decode, lm-decode and kernel-rescore."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np

from hkutools.errors import log
from hkutools.formats.features import Features
from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.labels.store import Label, Transcript
from hkutools.pipeline.decode_adapters import Vts
from hkutools.recogniser.bundle.contents import Bundle, System
from hkutools.recogniser.transcribe.listener import Listener, SecondPass
from hkutools.recogniser.transcribe.passes import Pass, as_batch
from hkutools.search.acoustics import Acoustics

# A recogniser needs only one of the searches, and the other's modules would slow its start.
if TYPE_CHECKING:
    from hkutools.recogniser.transcribe.network_search import Rescorer
    from hkutools.training.kernels.machines import Machines


def make_listener(bundle: Bundle) -> Listener:
    """Load all of a recogniser, and build its searches."""
    hearing = bundle.hearing
    final = make_pass(bundle, bundle.system)
    is_word_loop = bundle.graph is not None and _is_word_loop(bundle.graph, bundle.pauses)
    if bundle.first_pass is None or bundle.speaker_transform is None:
        return Listener(hearing, bundle.statics, final, None, is_word_loop, network_reach=bundle.network_reach)

    from hkutools.recogniser.transcribe.speakers import Fitter

    hmms, settings = bundle.system.hmms, bundle.speaker_transform
    fitter = Fitter(hmms, Acoustics.of(hmms), settings.beam, settings.iterations)
    return Listener(
        hearing,
        bundle.statics,
        make_pass(bundle, bundle.first_pass),
        SecondPass(final, fitter),
        is_word_loop,
        network_reach=bundle.network_reach,
    )


def _is_word_loop(network: WordNetwork, pauses: Collection[str]) -> bool:
    """Whether every word can come first, and can come last, but for pauses."""
    is_speech = np.array([word is not None and word not in pauses for word in network.words])
    source, target, _ = network.arc_arrays()
    for edge, near, far in ((network.start, source, target), (network.end, target, source)):
        reached = np.arange(len(is_speech)) == edge
        while not reached[onward := far[(reached & ~is_speech)[near]]].all():
            reached[onward] = True
        if not reached[is_speech].all():
            return False
    return True


def make_pass(bundle: Bundle, system: System) -> Pass:
    """The pass of `bundle.system`, with its adaptation and rescoring, or that of `bundle.first_pass`."""
    return _ngram_pass(bundle, system) if bundle.has_ngram else _network_pass(bundle, system)


def _silence(bundle: Bundle, system: System) -> int | None:
    """The model of a long pause."""
    logical = system.hmms.logical
    return next((logical[name] for name in ("sil", *bundle.pauses) if name in logical), None)


def _network_pass(bundle: Bundle, system: System) -> Pass:
    from hkutools.pipeline.decode import Search, prepare
    from hkutools.recogniser.transcribe.network_search import NOISE_LEAD, NetworkSearch

    is_final, settings = system is bundle.system, system.search
    wanted = Search(
        dictionary=bundle.dictionary,
        network=bundle.graph,
        weights=settings.weights,
        beam=settings.beam,
        word_beam=settings.word_beam,
        max_models=settings.max_models,
        adaptation=bundle.adaptation if is_final else None,
    )
    prepared = prepare(system.inputs(), wanted)
    rescorer = _rescorer(bundle, bundle.kernel, prepared.mapped) if is_final and bundle.kernel else None
    search = NetworkSearch(prepared.job, bundle.pauses, _silence(bundle, system), rescorer)
    mapping = system.mapping.apply if system.mapping and prepared.mapped else None
    return Pass(system.features, mapping, lambda: search, NOISE_LEAD)


def _rescorer(bundle: Bundle, machines: Machines, is_mapped: bool) -> Rescorer:
    from hkutools.training.kernels.rescore import batch_labels
    from hkutools.training.kernels.score_space import ScoreSpace
    from hkutools.training.kernels.segments import Spoken, Vocabulary

    system = bundle.system
    vocabulary = Vocabulary.of(system.hmms, bundle.dictionary, system.config, machines.words, machines.pauses)
    vts = bundle.adaptation.adapter(system.inputs()) if isinstance(bundle.adaptation, Vts) else None
    space = ScoreSpace(vocabulary, Acoustics.of(system.hmms), system.search.beam, {}, vts)
    machines.check(space)

    def rescore(features: Features, labels: list[Label]) -> list[Label]:
        batch = as_batch(features)
        if system.mapping and not is_mapped:
            batch = system.mapping.apply(batch)
        known = [label for label in labels if label.name in vocabulary.classes]
        return batch_labels((space, machines), batch, [Spoken(Transcript([known], bundle.path, 0), None, [])])[0]

    return rescore


def _ngram_pass(bundle: Bundle, system: System) -> Pass:
    from hkutools.pipeline.lm_decode import prepare
    from hkutools.recogniser.transcribe.ngram_search import NOISE_LEAD, NgramSearches

    with _without_warnings_of(str(bundle.lm_file)):
        recogniser = prepare(system.inputs(), bundle.dictionary_source, bundle.language_model, system.search.scales)
    searches = NgramSearches(
        recogniser, Acoustics.of(system.hmms), system.search.pruning, bundle.pauses, _silence(bundle, system)
    )
    mapping = system.mapping.apply if system.mapping else None
    return Pass(system.features, mapping, searches, NOISE_LEAD, works_ahead=True, release=searches.idle.clear)


@contextlib.contextmanager
def _without_warnings_of(path: str) -> Iterator[None]:
    """The n-gram's words that cannot be said were listed when it joined the recogniser."""

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.getMessage().startswith(path) and "no pronunciation" in record.getMessage())

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)
