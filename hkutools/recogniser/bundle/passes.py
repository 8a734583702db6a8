"""Builds a bundle's decoding passes: its decoders, with their adaptation and rescoring."""

import contextlib
import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hkutools.errors import log
from hkutools.formats.features import Features
from hkutools.formats.grammar.network import WordNetwork
from hkutools.formats.labels.store import Label, Transcript
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.recogniser.bundle.acoustic_scale import speech_check_scale
from hkutools.recogniser.bundle.contents import Bundle, System
from hkutools.recogniser.transcribe.engine import Engine, SecondPass
from hkutools.recogniser.transcribe.passes import DecodingPass, Rescorer, as_batch
from hkutools.search.acoustics import Acoustics
from hkutools.search.beam import Beam
from hkutools.search.decoder import Decoder
from hkutools.search.results import WordSegment
from hkutools.search.topology import topology
from hkutools.training.adaptation.per_utterance import Vts

# A recogniser needs only one of the decoders, and the other's modules would slow its start.
if TYPE_CHECKING:
    from hkutools.training.kernels.machines import Machines

# A recogniser with no beam of its own is pruned all the same if its search graph has more nodes than this.
MAX_UNPRUNED_NODES = 5000
_LARGE_GRAPH_BEAM = 250.0  # this width suits cepstral features
_LARGE_GRAPH_MAX_MODELS = 5000

# Lattice scores are scaled down for posteriors, because successive frames are far from independent.
_GRAPH_POSTERIOR_SCALE = 1 / 25
_MIN_LM_SCALE = 8.0  # an n-gram's scores are divided by the LM scale, or by this if that was never tuned

# See `DecodingPass.noise_threshold`.
_GRAPH_NOISE_THRESHOLD = 2.8
_NGRAM_NOISE_THRESHOLD = 4.6  # a large vocabulary has words to fit anything


def make_engine(bundle: Bundle) -> Engine:
    """Load every part of a bundle, and build its decoders."""
    audio_format, context, scale = bundle.audio_format, bundle.front_end.right_context, speech_check_scale(bundle)
    final = make_pass(bundle, bundle.system)
    is_word_loop = bundle.graph is not None and _is_word_loop(bundle.graph, bundle.pauses)
    if bundle.first_pass is None or bundle.speaker_transform is None:
        return Engine(
            audio_format, bundle.statics, final, None, is_word_loop, right_context=context, acoustic_scale=scale
        )

    from hkutools.recogniser.transcribe.speakers import FmllrEstimator

    hmms, settings = bundle.system.hmms, bundle.speaker_transform
    fmllr = FmllrEstimator(hmms, Acoustics.of(hmms), settings.beam, settings.iterations)
    return Engine(
        audio_format,
        bundle.statics,
        make_pass(bundle, bundle.first_pass),
        SecondPass(final, fmllr),
        is_word_loop,
        right_context=context,
        acoustic_scale=scale,
    )


def _is_word_loop(network: WordNetwork, pauses: Collection[str]) -> bool:
    """Whether every word of the network can begin a sentence and can end one, pauses aside."""
    is_speech = np.array([word is not None and word not in pauses for word in network.words])
    source, target, _ = network.arc_arrays()
    for edge, near, far in ((network.start, source, target), (network.end, target, source)):
        reached = np.arange(len(is_speech)) == edge
        while not reached[onward := far[(reached & ~is_speech)[near]]].all():
            reached[onward] = True
        if not reached[is_speech].all():
            return False
    return True


def make_decoder(bundle: Bundle, system: System) -> Decoder:
    """The decoder of one of the bundle's systems. Building it checks the words and the models."""
    if bundle.language_model is not None:
        from hkutools.search.ngram.decoder import NgramDecoder

        options = system.search.with_ngram_defaults()
        return NgramDecoder.build(system.hmms, bundle.dictionary_source, bundle.language_model, system.config, options)

    from hkutools.search.graph import building

    options = replace(system.search, partial=system.config.flag("FORCEOUT", False))
    decoder = building.make_decoder(system.hmms, bundle.dictionary, bundle.graph, [], system.config, options)
    if options.beam.width or len(decoder.graph.model) <= MAX_UNPRUNED_NODES:
        return decoder
    # Confidences need every frame's traceback, which without pruning holds a record for each node on each frame.
    beam = Beam(_LARGE_GRAPH_BEAM / speech_check_scale(bundle)).retried()
    return decoder.with_options(replace(options, beam=beam, max_models=options.max_models or _LARGE_GRAPH_MAX_MODELS))


def make_pass(bundle: Bundle, system: System) -> DecodingPass:
    """The decoding pass of `bundle.system` or of `bundle.first_pass`. Only the former adapts and rescores."""
    with _without_oov_warnings(str(bundle.lm_file)):
        decoder = make_decoder(bundle, system)
    adaptation, machines = (bundle.adaptation, bundle.kernel) if system is bundle.system else (None, None)
    if bundle.has_ngram:
        scale, threshold = 1 / max(system.search.grammar_scale, _MIN_LM_SCALE), _NGRAM_NOISE_THRESHOLD
    else:
        scale, threshold = _GRAPH_POSTERIOR_SCALE * (bundle.acoustic_scale or 1), _GRAPH_NOISE_THRESHOLD
    return DecodingPass(
        convert=system.features,
        mapping=system.mapping.apply if system.mapping and not adaptation else None,  # otherwise the adapter applies it
        decoder=decoder,
        topology=topology(system.hmms),
        pauses=bundle.pauses,
        silence=_silence(bundle, system),
        posterior_scale=scale,
        noise_threshold=threshold,
        output_symbols={} if bundle.has_ngram else _output_symbols(bundle.dictionary),
        adapter=adaptation.adapter(system.hmms, system.config, system.mapping) if adaptation else None,
        rescorer=_rescorer(bundle, machines) if machines else None,
    )


def _silence(bundle: Bundle, system: System) -> int | None:
    """The index of the silence model, if there is one."""
    logical = system.hmms.logical
    return next((logical[name] for name in ("sil", *bundle.pauses) if name in logical), None)


def _output_symbols(dictionary: Dictionary) -> dict[str, str]:
    return {word: entries[0].output for word, entries in dictionary.words.items() if entries}


def _rescorer(bundle: Bundle, machines: Machines) -> Rescorer:
    """Rescoring of the best path's words by support vector machines, as kernel-rescore does it."""
    from hkutools.training.kernels.rescore import batch_labels
    from hkutools.training.kernels.score_space import ScoreSpace
    from hkutools.training.kernels.segments import FirstPassUtterance, Vocabulary

    system, adaptation = bundle.system, bundle.adaptation
    vocabulary = Vocabulary.of(system.hmms, bundle.dictionary, system.config, machines.words, machines.pauses)
    vts = adaptation.adapter(system.hmms, system.config, system.mapping) if isinstance(adaptation, Vts) else None
    space = ScoreSpace(vocabulary, Acoustics.of(system.hmms), system.search.beam, {}, vts)
    machines.check(space)

    def rescore(features: Features, words: Sequence[WordSegment]) -> list[WordSegment]:
        batch, period = as_batch(features), features.period
        if system.mapping and adaptation:
            batch = system.mapping.apply(batch)
        word_of = {Label(word.output, word.start * period, word.end * period): word for word in words if word.output}
        known = [label for label in word_of if label.name in vocabulary.classes]
        (labels,) = batch_labels(
            (space, machines), batch, [FirstPassUtterance(Transcript([known], bundle.path, 0), None, [])]
        )
        return [word_of.get(label) or _new_word(label, period) for label in labels]

    return rescore


def _new_word(label: Label, period: int) -> WordSegment:
    """A word that rescoring has put in. It has no models and no score."""
    entry = Pronunciation(label.name, label.name, 1.0, (), 0)
    return WordSegment(entry, (label.start or 0) // period, (label.end or 0) // period, 0.0)


@contextlib.contextmanager
def _without_oov_warnings(path: str) -> Iterator[None]:
    """Hide the warning about the LM's words that have no pronunciation, which was given when it was packed."""

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.getMessage().startswith(path) and "no pronunciation" in record.getMessage())

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)
