"""Grapheme-to-phoneme conversion (G2P) for out-of-vocabulary (OOV) words, in a lexicon's own phone set.

eSpeak NG transcribes a sample of the lexicon's words into IPA, and a mapping from IPA to the lexicon's phones is learnt
from those. The phone error rate on held-out words chooses eSpeak's voice, and decides whether G2P is good enough.
"""

import unicodedata
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError, UsageError, did_you_mean, log
from hkutools.formats.lexicon.spelling import NON_SPEECH
from hkutools.language.distance import edit_distance
from hkutools.language.espeak import Espeak, start_espeak
from hkutools.language.phone_mapping import STRESS, PhoneMapping, Phones, align_examples

Lexicon = Mapping[str, Sequence[Sequence[str]]]

_DEFAULT_VOICE = "en-us"
_REGULAR_VOICES = ("de", "es", "fi")  # languages with regular spelling
_SAMPLE = 1200  # words
_SMALL_SAMPLE = 80  # the number of words on which every voice is tried
_FEWEST_WORDS = 30
_FINALISTS = 3  # voices that are tried on the whole sample
_HELD_OUT = 5  # one word in so many
_GOOD_ERROR_RATE = 0.15  # the default voice is kept if its phone error rate is this low
_WORST_ERROR_RATE = 0.25  # above this, G2P is not used


class Guesses(NamedTuple):
    """The result of G2P: the phones of each word that it could convert. If it could not run, `obstacle` says why."""

    phones: dict[str, Phones]
    obstacle: str | None = None


class _VoiceTrial(NamedTuple):
    """An eSpeak voice, its phone error rate on held-out words, and the mapping that was learnt for it."""

    error_rate: float
    voice: str
    mapping: PhoneMapping


def guess_pronunciations(words: Iterable[str], lexicon: Lexicon, voice: str | None = None) -> Guesses:
    """Run G2P on the words with eSpeak NG's `voice`, or else with the voice that agrees best with the lexicon.

    A tag such as [unk] or ++BREATH++ gets no pronunciation, since its letters are not what is heard.
    """
    words = [word for word in words if not NON_SPEECH.fullmatch(word)]
    if not words:
        return Guesses({})
    sample = _sample(lexicon)
    if sum(len(variants[0]) > 1 for variants in sample.values()) < _FEWEST_WORDS:
        return Guesses({}, f"G2P needs phone models, and a dictionary of at least {_FEWEST_WORDS} words to learn from")
    try:
        with start_espeak() as espeak:
            best = _best_trial(espeak, sample, voice)
            espeak.set_voice(best.voice)
            # For a word in another script, eSpeak would only name the letters.
            scripts = _scripts("".join(sample))
            ipa = {word: espeak.transcribe(word) for word in words if _scripts(word) <= scripts}
    except UsageError:
        raise
    except HkuError as error:
        return Guesses({}, str(error))
    accuracy = f"eSpeak NG's voice {best.voice} gets {best.error_rate:.0%} of the dictionary's phones wrong"
    if best.error_rate > _WORST_ERROR_RATE:
        return Guesses({}, f"G2P is not used, as {accuracy}" + ("" if voice else ", and no other does better"))
    if voice is None and best.voice != _DEFAULT_VOICE:
        log.info("G2P uses eSpeak NG's voice %s, which suits the dictionary best", best.voice)
    log.debug("%s", accuracy)
    guessed = {word: best.mapping.phones(own) for word, own in ipa.items()}
    return Guesses({word: phones for word, phones in guessed.items() if phones})


def _scripts(text: str) -> set[str]:
    """The Unicode scripts of a text's letters, such as LATIN or CJK."""
    letters = (char for char in set(text) if unicodedata.category(char) in ("Ll", "Lu", "Lo"))
    return {unicodedata.name(letter, "").partition(" ")[0] for letter in letters}


def _sample(lexicon: Lexicon) -> dict[str, list[Phones]]:
    """An even sample of the lexicon, in a fixed shuffled order. Lower case keeps eSpeak from spelling words out."""
    words = list(lexicon)
    spread = words[:: max(1, len(words) // _SAMPLE)]
    spelt = [word for word in spread if word[:1].isalpha() and word.isprintable()]
    spelt.sort(key=lambda word: zlib.crc32(word.encode()))
    return {word.lower(): variants for word in spelt if (variants := [tuple(one) for one in lexicon[word] if one])}


def _best_trial(espeak: Espeak, sample: dict[str, list[Phones]], voice: str | None) -> _VoiceTrial:
    if voice is not None:
        voices = espeak.voices()
        if voice.lower() not in voices:
            hint = did_you_mean(voice, voices)
            raise UsageError(f"eSpeak NG has no voice {voice}{hint}; give a language's code, such as de or en-us")
        return _trial(espeak, sample, voice.lower())
    few = dict(list(sample.items())[:_SMALL_SAMPLE])

    def ranked(voices: Iterable[str]) -> list[str]:
        return sorted(voices, key=lambda other: -_rough_agreement(espeak, few, other))

    default = _trial(espeak, sample, _DEFAULT_VOICE)
    # A language with a regular spelling may pass for English, but then another such language does better still.
    if default.error_rate <= _GOOD_ERROR_RATE and ranked([_DEFAULT_VOICE, *_REGULAR_VOICES])[0] == _DEFAULT_VOICE:
        return default
    finalists = [_trial(espeak, sample, other) for other in ranked(espeak.voices())[:_FINALISTS]]
    return min([default, *finalists], key=lambda trial: trial.error_rate)


def _rough_agreement(espeak: Espeak, sample: dict[str, list[Phones]], voice: str) -> int:
    """A quick score for a voice: how consistently its IPA symbols match phones, in words that have as many of each."""
    espeak.set_voice(voice)
    written: dict[str, Counter[str]] = defaultdict(Counter)
    for word, (phones, *_) in sample.items():
        if len(ipa := espeak.transcribe(word)) == len(phones):
            for symbol, phone in zip(ipa, phones, strict=True):
                written[symbol.lstrip(STRESS)][phone] += 1
    return sum(max(counts.values()) - 1 for counts in written.values())


def _trial(espeak: Espeak, sample: dict[str, list[Phones]], voice: str) -> _VoiceTrial:
    """Measure a voice's phone error rate on held-out words, and then train its mapping on the whole sample."""
    espeak.set_voice(voice)
    ipa = {word: espeak.transcribe(word) for word in sample}
    aligned = align_examples((ipa[word], variants[0]) for word, variants in sample.items())
    held_out = list(sample)[::_HELD_OUT]
    hidden = {ipa[word] for word in held_out}
    learnt = PhoneMapping(one for one in aligned if one[0] not in hidden)
    errors = 0
    for word in held_out:
        guess = learnt.phones(ipa[word])
        errors += min(edit_distance(guess, variant) for variant in sample[word])
    return _VoiceTrial(errors / sum(len(sample[word][0]) for word in held_out), voice, PhoneMapping(aligned))
