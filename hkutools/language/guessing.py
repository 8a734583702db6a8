"""Pronunciations for words that a lexicon lacks, in the lexicon's own phones.

eSpeak NG reads a sample of the lexicon's words, which shows how its sounds are written there. Words that were held
out of that show how good the guesses are, and so also which language the lexicon is in.
"""

import unicodedata
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from hkutools.errors import HkuError, UsageError, did_you_mean, log
from hkutools.language.correspondence import STRESS, Correspondence, Phones, match
from hkutools.language.distance import edit_distance
from hkutools.language.espeak import Speller, speller

Lexicon = Mapping[str, Sequence[Sequence[str]]]

_USUAL_VOICE = "en-us"
_RIVALS = ("de", "es", "fi")
_SAMPLE = 1200  # words
_SMALL_SAMPLE = 80  # for trying every voice
_FEWEST = 30
_FINALISTS = 3
_HELD_OUT = 5  # one word in so many
_GOOD = 0.15  # a phone error rate at which the usual voice will do
_USELESS = 0.25


class Guesses(NamedTuple):
    """The words that could be guessed. If none could, `obstacle` gives the cause and the remedy."""

    phones: dict[str, Phones]
    obstacle: str | None = None


class _Trial(NamedTuple):
    error_rate: float
    voice: str
    correspondence: Correspondence


def guess_pronunciations(words: Iterable[str], lexicon: Lexicon, voice: str | None = None) -> Guesses:
    """Guess by the rules of eSpeak's `voice`, or else of the voice that agrees best with the lexicon."""
    words = list(words)
    if not words:
        return Guesses({})
    sample = _sample(lexicon)
    if sum(len(variants[0]) > 1 for variants in sample.values()) < _FEWEST:
        return Guesses({}, f"guessing needs phone models, and a dictionary of {_FEWEST} words or more to learn from")
    try:
        with speller() as espeak:
            best = _best_trial(espeak, sample, voice)
            espeak.choose(best.voice)
            # Of a foreign script, eSpeak would only name the letters.
            scripts = _scripts("".join(sample))
            sounds = {word: espeak.sounds(word) for word in words if _scripts(word) <= scripts}
    except UsageError:
        raise
    except HkuError as error:
        return Guesses({}, str(error))
    verdict = f"eSpeak NG's voice {best.voice} gets {best.error_rate:.0%} of the dictionary's phones wrong"
    if best.error_rate > _USELESS:
        return Guesses({}, f"nothing is guessed, as {verdict}" + ("" if voice else ", and no other does better"))
    if voice is None and best.voice != _USUAL_VOICE:
        log.info("guessing as eSpeak NG's voice %s, which suits the dictionary best", best.voice)
    log.debug("%s", verdict)
    guessed = {word: best.correspondence.phones(own) for word, own in sounds.items()}
    return Guesses({word: phones for word, phones in guessed.items() if phones})


def _scripts(text: str) -> set[str]:
    """Those of its letters, as LATIN or CJK."""
    letters = (char for char in set(text) if unicodedata.category(char) in ("Ll", "Lu", "Lo"))
    return {unicodedata.name(letter, "").partition(" ")[0] for letter in letters}


def _sample(lexicon: Lexicon) -> dict[str, list[Phones]]:
    """Words from all over the lexicon, in a mixed but fixed order. Lower case keeps eSpeak from spelling them out."""
    words = list(lexicon)
    spread = words[:: max(1, len(words) // _SAMPLE)]
    spelt = [word for word in spread if word[:1].isalpha() and word.isprintable()]
    spelt.sort(key=lambda word: zlib.crc32(word.encode()))
    return {word.lower(): variants for word in spelt if (variants := [tuple(one) for one in lexicon[word] if one])}


def _best_trial(espeak: Speller, sample: dict[str, list[Phones]], voice: str | None) -> _Trial:
    if voice is not None:
        voices = espeak.voices()
        if voice.lower() not in voices:
            hint = did_you_mean(voice, voices)
            raise UsageError(f"eSpeak NG has no voice {voice}{hint}; give a language's code, such as de or en-us")
        return _trial(espeak, sample, voice.lower())
    few = dict(list(sample.items())[:_SMALL_SAMPLE])

    def ranked(voices: Iterable[str]) -> list[str]:
        return sorted(voices, key=lambda other: -_rough_agreement(espeak, few, other))

    usual = _trial(espeak, sample, _USUAL_VOICE)
    # A language with a regular spelling may pass for English, but then a regular rival does better still.
    if usual.error_rate <= _GOOD and ranked([_USUAL_VOICE, *_RIVALS])[0] == _USUAL_VOICE:
        return usual
    finalists = [_trial(espeak, sample, other) for other in ranked(espeak.voices())[:_FINALISTS]]
    return min([usual, *finalists], key=lambda trial: trial.error_rate)


def _rough_agreement(espeak: Speller, sample: dict[str, list[Phones]], voice: str) -> int:
    """How often a sound stands for the same phone again, in the words that have a sound for each phone."""
    espeak.choose(voice)
    written: dict[str, Counter[str]] = defaultdict(Counter)
    for word, (phones, *_) in sample.items():
        if len(sounds := espeak.sounds(word)) == len(phones):
            for sound, phone in zip(sounds, phones, strict=True):
                written[sound.lstrip(STRESS)][phone] += 1
    return sum(max(counts.values()) - 1 for counts in written.values())


def _trial(espeak: Speller, sample: dict[str, list[Phones]], voice: str) -> _Trial:
    """Measure a voice on some of the sample after learning from the rest. Then learn from all."""
    espeak.choose(voice)
    sounds = {word: espeak.sounds(word) for word in sample}
    matched = match((sounds[word], variants[0]) for word, variants in sample.items())
    held_out = list(sample)[::_HELD_OUT]
    hidden = {sounds[word] for word in held_out}
    learnt = Correspondence(one for one in matched if one[0] not in hidden)
    errors = 0
    for word in held_out:
        guess = learnt.phones(sounds[word])
        errors += min(edit_distance(guess, variant) for variant in sample[word])
    return _Trial(errors / sum(len(sample[word][0]) for word in held_out), voice, Correspondence(matched))
