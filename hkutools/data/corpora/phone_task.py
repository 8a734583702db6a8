"""Write a task for phone models: its lists, pronunciation dictionaries, phone and triphone lists, and LM text."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product

from hkutools.data.augment.vtlp import warp_cutoffs
from hkutools.data.corpora.data_sets import Utterance
from hkutools.data.corpora.task import write_lines, write_lists, write_words
from hkutools.errors import HkuError, log
from hkutools.formats.config.reader import read_config
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.text import quote_name
from hkutools.model.phone_names import FIXED_PHONES, UNKNOWN_PHONE, by_position, choose_positions, model_name

UNKNOWN_WORD = "<unk>"
_MOST_TRIPHONES = 150_000  # above this many possible triphones, only those that the lexicon needs get a model
_MOST_NAMED = 10

Lexicon = Mapping[str, Sequence[tuple[str, ...]]]


def write_phone_task(sets: dict[str, list[Utterance]], dictionary: Dictionary, folder: str) -> None:
    """Write the lists of `write_lists`, and those for phone models, into `folder`."""
    sets = {name: _with_speakers(members) for name, members in sets.items()}
    write_lists(sets, folder, for_htk=True)
    train = sets["train"]
    counts = Counter(word for one in train for word in one.words)
    lexicon = _with_word_positions(_trainable_lexicon(dictionary, counts), counts)
    oov = Counter({word: count for word, count in counts.items() if word not in lexicon})
    _check_encoding(oov, dictionary)
    _report_oov(oov, counts, dictionary)

    def write(name: str, lines: Iterable[str]) -> None:
        write_lines(os.path.join(folder, name), lines)

    write("unknown-words", (f"{count} {quote_name(word)}" for word, count in oov.most_common()))
    trainable = [replace(one, words=[UNKNOWN_WORD if word in oov else word for word in one.words]) for one in train]
    write_words(trainable, os.path.join(folder, "train.mlf"), for_htk=True)
    # Released recipes read warp.cfg. Making it also refuses a DATA folder that lists features in place of audio.
    write("warp.cfg", (f"{key} = {value}" for key, value in warp_cutoffs(train[0].audio, read_config()).items()))
    write("lm-text", (" ".join(one.words) for one in train))

    # lm-decode puts the pauses in by itself. For alignment, each word may end in either.
    write("dict", ["<s> [] sil", "</s> [] sil", *_dictionary_lines(lexicon, [()])])
    for_training = {word: lexicon[word] for word in counts if word in lexicon} | {UNKNOWN_WORD: [(UNKNOWN_PHONE,)]}
    write("dict-train", ["<s> [] sil", *_dictionary_lines(for_training, [("sp",), ("sil",)])])

    phones = sorted({phone for variants in lexicon.values() for one in variants for phone in one} - {*FIXED_PHONES})
    write("phones", phones)
    write("monophones", [*phones, *FIXED_PHONES, "sp"])
    write("triphones", [*_triphones(phones, lexicon), *FIXED_PHONES, "sp"])


def _with_speakers(members: list[Utterance]) -> list[Utterance]:
    """The utterances, each with a speaker.

    Without utt2spk that is the name up to its first - or _, if this makes several groups, and else the whole name.
    """
    if all(one.speaker for one in members):
        return members
    names = [one.name.partition("/")[2] for one in members]
    prefixes = [re.split("[-_]", name)[0] for name in names]
    speakers = prefixes if 1 < len(set(prefixes)) < len(names) else names
    return [replace(one, speaker=speaker) for one, speaker in zip(members, speakers, strict=True)]


def _trainable_lexicon(dictionary: Dictionary, training_words: Iterable[str]) -> Lexicon:
    """The pronunciations, as model names, whose phones all occur in the training words."""
    variants = {word: [entry.phones for entry in entries] for word, entries in dictionary.words.items()}
    for word in training_words:
        if entries := dictionary.find(word):  # `find` also matches another Unicode form of the word's accents
            variants[word] = [entry.phones for entry in entries]
    seen = {phone for word in training_words for one in variants.get(word, ()) for phone in one}
    names = {phone: model_name(phone) for phone in seen}
    lexicon, unseen = {}, Counter[str]()
    for word, own in variants.items():
        usable = [tuple(map(names.__getitem__, one)) for one in own if one and seen.issuperset(one)]
        if len(usable) < len(own):
            unseen.update({phone for one in own for phone in one} - seen)
        if usable and word not in ("<s>", "</s>", UNKNOWN_WORD):
            lexicon[word] = list(dict.fromkeys(usable))
    if unseen and seen:
        phones = " ".join(sorted(unseen)[: 5 * _MOST_NAMED])
        log.warning(
            "%s: no training word has the phones %s, so pronunciations with them are left out", dictionary.path, phones
        )
    return lexicon


def _with_word_positions(lexicon: Lexicon, counts: Counter[str]) -> Lexicon:
    """The lexicon with word-position-dependent phones, for the positions that have enough training examples."""
    chosen = choose_positions((lexicon[word][0], count) for word, count in counts.items() if word in lexicon)
    return {word: [by_position(phones, chosen) for phones in variants] for word, variants in lexicon.items()}


def _check_encoding(oov: Iterable[str], dictionary: Dictionary) -> None:
    """Warn if words are out of vocabulary (OOV) only because the lexicon and the transcripts differ in encoding."""

    def in_utf8(words: Iterable[str]) -> set[bool]:
        return {not re.search("[\udc80-\udcff]", word) for word in words if not word.isascii()}

    missing = in_utf8(oov)
    if missing and (listed := in_utf8(dictionary.words)) and missing.isdisjoint(listed):
        problem = "it is in another encoding than the transcripts, so some words do not match; save both as UTF-8"
        log.warning("%s: %s", dictionary.path, problem)


def _report_oov(oov: Counter[str], counts: Counter[str], dictionary: Dictionary) -> None:
    if not oov:
        return
    commonest = " ".join(word for word, _ in oov.most_common(_MOST_NAMED))
    share = oov.total() / counts.total()
    if share > 0.5:
        raise HkuError(f"it lacks {share:.0%} of the words spoken, such as {commonest}; add them", dictionary.path)
    log.info(
        "%.1f%% of the words spoken are not in the lexicon (OOV), and train %s: %s",
        100 * share,
        UNKNOWN_WORD,
        commonest,
    )


def _dictionary_lines(lexicon: Lexicon, endings: Sequence[tuple[str, ...]]) -> Iterable[str]:
    for word, variants in lexicon.items():
        name = quote_name(word)
        for ending, phones in product(endings, variants):
            yield " ".join((name, *phones, *ending))


def _triphones(phones: Sequence[str], lexicon: Lexicon) -> list[str]:
    """The names of all triphones; for a large phone set, only those within and between the lexicon's words."""
    contexts = [*phones, *FIXED_PHONES]
    triples: Iterable[tuple[str, ...]] = product(contexts, phones, contexts)
    if len(phones) * len(contexts) ** 2 > _MOST_TRIPHONES:
        words = {one for variants in lexicon.values() for one in variants}
        firsts = {one[0] for one in words} | {*FIXED_PHONES}
        lasts = {one[-1] for one in words} | {*FIXED_PHONES}
        found: set[tuple[str, ...]] = {
            (*pair, after) for one in words for pair, after in zip(pairwise(one), one[2:], strict=False)
        }
        found.update((left, *pair) for pair in {one[:2] for one in words if len(one) > 1} for left in lasts)
        found.update((*pair, right) for pair in {one[-2:] for one in words if len(one) > 1} for right in firsts)
        found.update(product(lasts, {one[0] for one in words if len(one) == 1}, firsts))
        triples = sorted(found)
    return [f"{left}-{phone}+{right}" for left, phone, right in triples if phone not in FIXED_PHONES]
