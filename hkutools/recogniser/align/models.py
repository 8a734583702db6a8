"""Building the aligner's search from a recogniser bundle."""

from collections.abc import Sequence
from dataclasses import replace

from hkutools.formats.lexicon.dictionary import Pronunciation
from hkutools.model.hmmset import HmmSet
from hkutools.recogniser.align.fillers import count_as_silence, with_fillers
from hkutools.recogniser.align.networks import filler_dictionary
from hkutools.recogniser.align.search import AlignmentSearch
from hkutools.recogniser.bundle.acoustic_scale import alignment_scale
from hkutools.recogniser.bundle.contents import Bundle
from hkutools.recogniser.bundle.phones import SHORT_PAUSE, SILENCE
from hkutools.search.acoustics import Acoustics
from hkutools.search.contexts import Expansion
from hkutools.search.graph.lexicon import Lexicon
from hkutools.training.adaptation.cmllr import CmllrEstimator
from hkutools.training.adaptation.estimator import MllrSettings
from hkutools.training.adaptation.regression_tree import build_tree

_SPEAKER_RULES = MllrSettings("full", min_frames=700, prior=200, kind="CMLLR", simplest="block")


def make_searcher(bundle: Bundle, entries: Sequence[Pronunciation]) -> AlignmentSearch:
    """A search that covers the phones of these pronunciations, with whatever adaptation the recogniser has."""
    silence = _silence(bundle)
    hmms = with_fillers(bundle.system.hmms, silence)
    searcher = AlignmentSearch(Acoustics.of(hmms), _lexicon(bundle, hmms, entries, silence), bundle.system.mapping)
    searcher = replace(searcher, acoustic_scale=alignment_scale(bundle, searcher.states_each))
    if bundle.speaker_transform:
        return replace(searcher, speaker=CmllrEstimator(hmms, build_tree(hmms, 1), _SPEAKER_RULES))
    if bundle.adaptation:
        config, mapping = bundle.system.config, bundle.system.mapping
        quick = replace(bundle.adaptation, passes=0).adapter(hmms, config, mapping)
        return replace(searcher, quick_adapter=quick, adapter=bundle.adaptation.adapter(hmms, config, mapping))
    return searcher


def _silence(bundle: Bundle) -> str | None:
    """The name of the silence model: sil, or else the longest that one of the recogniser's pause words has."""
    hmms = bundle.system.hmms
    if SILENCE in hmms.logical:
        return SILENCE
    phones = [phone for word in bundle.pauses for entry in bundle.word_index.find(word) for phone in entry.phones]
    models = [phone for phone in (*phones, SILENCE.upper(), SHORT_PAUSE) if phone in hmms.logical]
    return max(models, key=lambda name: len(hmms.hmms[hmms.logical[name]].states), default=None)


def _lexicon(bundle: Bundle, hmms: HmmSet, entries: Sequence[Pronunciation], silence: str | None) -> Lexicon:
    """A lexicon with no words yet, which expands contexts as the recogniser's own search does."""
    system = bundle.system
    expansion = replace(Expansion.from_config(system.use), pauses_removed=(), pauses_added=())
    if bundle.has_ngram:
        expansion = Expansion(force=True, allow_cross_word=system.phones.cross_word)
    dictionary = filler_dictionary(bundle.word_index.path)
    lone_phones = [silence] if silence else []
    if expansion.forced:
        lone_phones += system.phones.names  # so that it serves for later texts too
    else:
        dictionary.words |= bundle.dictionary.words  # HTK's rules go by the whole dictionary
    dictionary.words["\n"] = [*entries, *(Pronunciation("", "", 1.0, (phone,), 0) for phone in lone_phones)]
    lexicon = Lexicon(dictionary, hmms, [], expansion)
    count_as_silence(lexicon.contexts, silence)
    return lexicon
