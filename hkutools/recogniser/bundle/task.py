"""Gives a trained recogniser a user's grammar, n-gram or lexicon, and keeps its acoustic models."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from hkutools.errors import HkuError, UsageError, did_you_mean, located, log
from hkutools.formats.compression import read_expanded
from hkutools.formats.grammar.reader import read_grammar
from hkutools.formats.lexicon.dictionary import Dictionary, Pronunciation
from hkutools.formats.lexicon.spelling import NON_SPEECH, fold
from hkutools.formats.lexicon.word_index import WordIndex, as_index
from hkutools.formats.slf.networks import WordNetwork, read_slf
from hkutools.model.phone_names import UNKNOWN_PHONE
from hkutools.recogniser.bundle.contents import Bundle, System, holding
from hkutools.recogniser.bundle.phones import SHORT_PAUSE, SILENCE
from hkutools.recogniser.bundle.words import pronounce, with_needed_triphones
from hkutools.runtime.files import PathLike, is_stream

Entries = dict[str, list[Pronunciation]]

# The sentence start and end symbols of various toolkits.
_SENTENCE_SYMBOLS = (("<s>", "</s>"), ("<S>", "</S>"), ("!ENTER", "!EXIT"), ("SENT-START", "SENT-END"))
_SILENT = {SILENCE, SILENCE.upper(), *(mark for pair in _SENTENCE_SYMBOLS for mark in pair)}
_UNKNOWN_WORDS = ("<unk>", "<UNK>", "!!UNK")
_EDGE_SILENCE = "<sil>"  # the silence that is put at both ends of a grammar
_DEFAULT_LM_SCALE = 12.0  # used if the recogniser's own word network had no probabilities to tune a scale on
_SLF_SIZE = re.compile(rb"^[ \t]*(VERSION=|(N|NODES)=\d+\s+(L|LINKS)=\d)", re.MULTILINE)
_MOST_SHOWN = 10
_ADDING = "a new word must be in the --grammar or --lm too"
_SHORT_LEXICON = 100  # words. One with more is taken for a general lexicon, of which a task needs only a part.


def with_task(
    bundle: Bundle,
    grammar: PathLike | None = None,
    lm: PathLike | None = None,
    lexicon: PathLike | WordIndex | None = None,
) -> Bundle:
    """The recogniser for a `grammar` (net-build's, or a network) or an n-gram, or else for its own words.

    Pronunciations come from `lexicon`, then from the recogniser's dictionary, and last from G2P.
    """
    if grammar is not None and lm is not None:
        raise UsageError("give either a grammar or an n-gram")
    index = as_index(lexicon)
    if grammar is not None:
        return _with_network(bundle, _read_grammar(os.fspath(grammar), _has_probabilities(bundle)), index)
    if lm is not None:
        return _with_ngram(bundle, os.fspath(lm), index)
    if index is None:
        return bundle
    return _with_network(bundle, bundle.graph, index) if bundle.graph else _with_ngram(bundle, None, index)


def _has_probabilities(bundle: Bundle) -> bool:
    """Whether the recogniser's LM scale and word penalty were tuned with word probabilities."""
    return bundle.graph is None or bool(bundle.graph.arc_arrays()[2].any())


def _read_grammar(path: str, probabilities: bool) -> WordNetwork:
    if not is_stream(path) and _SLF_SIZE.search(read_expanded(path)):
        return read_slf(path)
    return read_grammar(path, probabilities)


def _with_network(bundle: Bundle, network: WordNetwork, lexicon: WordIndex | None) -> Bundle:
    words = list(dict.fromkeys(word for word in network.words if word is not None))
    pauses = _pause_entries(bundle, words)
    if lexicon:
        _warn_of_unused(bundle, lexicon, words, network.path, is_users_grammar=network is not bundle.graph)
    spoken = _spoken(bundle, [word for word in words if word not in pauses], lexicon, network.path, required=True)
    # A grammar that is written for this very dictionary, pauses and all, is searched as decode would search it.
    as_it_is = bool(pauses) and not (bundle.has_ngram or lexicon) and bundle.dictionary.words.keys() >= {*words}
    # Kernels may turn a word into any other that they know.
    if bundle.kernel and not (as_it_is and spoken.keys() == {*bundle.kernel.words}):
        log.warning("the kernels are not used, as they need a grammar of the recogniser's own words and pauses")
        bundle = replace(bundle, kernel_file=None)
    if as_it_is:
        return replace(bundle, graph_source=network)

    bundle = with_needed_triphones(bundle, (entry for entries in spoken.values() for entry in entries))
    phones = bundle.system.phones
    if SILENCE in phones.names:
        network = _between_silences(network, optional=not phones.cross_word)
        pauses[_EDGE_SILENCE] = [_silence(_EDGE_SILENCE)]
    endings = _endings(bundle.system)
    entries = {
        word: [entry._replace(phones=entry.phones + ending) for entry in own for ending in endings]
        for word, own in spoken.items()
    }
    contexts = {"FORCECXTEXP": "FT"[phones.has_contexts], "ALLOWXWRDEXP": "FT"[phones.cross_word]}
    return replace(
        _retuned(bundle, contexts),
        dictionary_source=Dictionary(_sources(bundle, lexicon), pauses | entries),
        graph_source=network,
        lm_file=None,
        pauses=tuple(pauses),
    )


def _with_ngram(bundle: Bundle, path: str | None, lexicon: WordIndex | None) -> Bundle:
    """The recogniser with the n-gram in the file `path`, or with its own n-gram and a new lexicon."""
    if bundle.adaptation or bundle.kernel_file:
        raise UsageError(f"{bundle.path} adapts or rescores in a way that needs a network; give it a grammar")
    scale = None if _has_probabilities(bundle) else _DEFAULT_LM_SCALE
    if path is not None:
        bundle = replace(bundle, lm_file=path, graph_source=None)
    model = bundle.language_model
    assert model is not None
    config = bundle.system.use
    own_symbols = config.text("STARTWORD", "<s>"), config.text("ENDWORD", "</s>")
    start, end = next(
        (pair for pair in (own_symbols, *_SENTENCE_SYMBOLS) if {*pair} <= model.word_ids.keys()), own_symbols
    )
    pauses = _pause_entries(bundle, model.vocabulary) | {mark: [_silence(mark)] for mark in (start, end)}
    words = [word for word in model.vocabulary if word not in pauses and word not in _UNKNOWN_WORDS]
    if lexicon:
        _warn_of_unused(bundle, lexicon, words, model.path, is_users_grammar=False)
    spoken = _spoken(bundle, words, lexicon, model.path, required=False)
    bundle = with_needed_triphones(bundle, (entry for entries in spoken.values() for entry in entries))
    changed = replace(
        _retuned(bundle, {"STARTWORD": start, "ENDWORD": end}, scale),
        dictionary_source=Dictionary(_sources(bundle, lexicon), pauses | spoken),
        pauses=tuple(pauses),
    )
    return holding(changed, language_model=model)


def _silence(word: str, model: str = SILENCE) -> Pronunciation:
    return Pronunciation(word, "", 1.0, (model,), 0)


def _pause_entries(bundle: Bundle, words: Iterable[str]) -> Entries:
    """Entries for those of the words that mean silence. An English lexicon would take sil and sp for spoken words."""
    models = bundle.system.hmms.logical
    entries = {}
    for word in words:
        if word in bundle.pauses:
            entries[word] = bundle.word_index.find(word)
        elif word in _SILENT and SILENCE in models:
            entries[word] = [_silence(word)]
        elif word == SHORT_PAUSE and word in models:
            entries[word] = [_silence(word, SHORT_PAUSE)]
    return entries


def _spoken(bundle: Bundle, words: list[str], lexicon: WordIndex | None, task: str, required: bool) -> Entries:
    """The words' pronunciations. OOV words that G2P cannot convert are an error if `required`, or else a warning."""
    found, guessed, missing, obstacle = pronounce(bundle, words, lexicon)
    if required and UNKNOWN_PHONE in bundle.system.hmms.logical:
        # In a grammar, a tag such as [unk] stands for any speech, which is what that model was trained on.
        found |= {
            tag: [Pronunciation(tag, tag, 1.0, (UNKNOWN_PHONE,), 0)] for tag in filter(NON_SPEECH.fullmatch, missing)
        }
        missing = [word for word in missing if word not in found]
    if guessed:
        log.info("%s", located(f"the pronunciations of these words are guessed by G2P: {' '.join(guessed)}", task))
    if not missing:
        return found
    if len(missing) <= _MOST_SHOWN and len(bundle.word_index) <= 1000:
        missing = [word + did_you_mean(word, bundle.word_index) for word in missing]
    problem = f"these words have no pronunciation: {', '.join(missing)}; give them in a lexicon (--lexicon)"
    problem += f"; {obstacle}" if obstacle else ""
    if required or not found:
        raise HkuError(problem, task)
    log.warning("%s", located(problem, task))
    return found


def _warn_of_unused(bundle: Bundle, lexicon: WordIndex, words: list[str], task: str, is_users_grammar: bool) -> None:
    """Warn of lexicon words that the grammar or n-gram lacks. Users often expect a lexicon alone to add a word."""
    no_speech = set(map(fold, (*bundle.pauses, *_SILENT, SHORT_PAUSE, *_UNKNOWN_WORDS)))
    spoken = set(map(fold, words)) - no_speech
    if spoken.isdisjoint(lexicon):
        log.warning("%s", located(f"it has no effect, as none of its words is in {task}; {_ADDING}", lexicon.path))
        return
    if len(lexicon) > _SHORT_LEXICON:
        return
    unused = [word for word in lexicon if word not in spoken and word not in no_speech]
    if is_users_grammar:
        # One lexicon may serve several grammars, so only what looks like a misspelling is a mistake.
        lacking = sorted(word for word in spoken.difference(lexicon) if word not in bundle.word_index)
        unused = [word + hint for word in unused if (hint := did_you_mean(word, lacking))]
    if unused:
        problem = f"these words cannot be recognised, as they are not in {task}: {', '.join(unused)}"
        log.warning("%s", located(f"{problem}; {_ADDING}", lexicon.path))


def _sources(bundle: Bundle, lexicon: WordIndex | None) -> str:
    """What to call the new dictionary in a message."""
    own = f"the dictionary of {bundle.path}"
    return f"{lexicon.path} or {own}" if lexicon else own


def _endings(system: System) -> list[tuple[str, ...]]:
    """The pauses that may follow a word: none or a short one, and a long one."""
    hmms = system.hmms
    endings: list[tuple[str, ...]] = [(pause,) for pause in (SHORT_PAUSE, SILENCE) if pause in hmms.logical]
    short = hmms.logical.get(SHORT_PAUSE)
    can_be_skipped = short is not None and hmms.transitions[hmms.hmms[short].transitions][0, -1] > 0
    return endings if can_be_skipped else [(), *endings]


def _between_silences(network: WordNetwork, optional: bool) -> WordNetwork:
    """The network with silence added at both ends, since recordings have that whether or not their grammar does."""
    start, opening, closing, end = range(len(network.words), len(network.words) + 4)
    links = [(start, opening), (opening, network.start), (network.end, closing), (closing, end)]
    if optional:
        links += [(start, network.start), (network.end, end)]
    arcs = [*network.arcs, *((source, target, 0.0) for source, target in links)]
    return WordNetwork([*network.words, None, _EDGE_SILENCE, _EDGE_SILENCE, None], arcs, start, end, network.path)


def _retuned(bundle: Bundle, keys: Mapping[str, str], grammar_scale: float | None = None) -> Bundle:
    """The recogniser with these configuration keys in both passes, and perhaps another LM scale."""

    def changed(system: System) -> System:
        search = replace(system.search, grammar_scale=grammar_scale or system.search.grammar_scale)
        if search.beam.width:
            search = replace(search, beam=search.beam.retried())  # a grammar can leave a narrow beam no way out
        return holding(replace(system, use=system.use.updated(**keys), search=search), hmms=system.hmms)

    return replace(bundle, system=changed(bundle.system), first_pass=bundle.first_pass and changed(bundle.first_pass))
