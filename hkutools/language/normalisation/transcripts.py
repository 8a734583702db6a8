"""Normalises a corpus's transcripts to the lexicon's words, for training and scoring."""

from collections.abc import Sequence
from dataclasses import replace

from hkutools.data.corpora.data_sets import Utterance
from hkutools.errors import log
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lexicon.word_index import WordIndex
from hkutools.language.normalisation.lookup import Lexicons
from hkutools.language.normalisation.normaliser import Normaliser
from hkutools.language.normalisation.speaker_labels import without_speaker_labels


def normalise_corpus(sets: dict[str, list[Utterance]], lexicon: Dictionary) -> dict[str, list[Utterance]]:
    """The training, dev and test sets with their transcripts normalised by `normalise_transcripts`."""
    transcripts = iter(normalise_transcripts([one.words for members in sets.values() for one in members], lexicon))
    return {name: [replace(one, words=next(transcripts)) for one in members] for name, members in sets.items()}


def normalise_transcripts(transcripts: Sequence[Sequence[str]], lexicon: Dictionary) -> list[list[str]]:
    """Each transcript in the lexicon's own spellings, tokenised and normalised as a text is for alignment.

    A transcript is one string of words, so each token takes its likeliest reading. OOV words keep their spelling, and a
    transcript whose words are all in the lexicon is left as it is.
    """
    lexicons = Lexicons([WordIndex.of(lexicon)])
    normaliser = Normaliser(lexicons, lexicons.may_be_english)
    apostrophes_are_letters = _is_normalised({word for words in transcripts for word in words})

    def normalised(words: Sequence[str]) -> list[str]:
        if all(map(lexicon.find, words)):
            return list(words)
        result = []
        for token in normaliser.tokenise(without_speaker_labels(" ".join(words), lexicons)[0]):
            is_spelt_out = apostrophes_are_letters and token.typed != token.word
            reading = (token.typed,) if is_spelt_out else normaliser.readings(token)[0]
            result += [lexicons.spelling(word) or word for word in reading]
        return result

    results = list(map(normalised, transcripts))
    if changed := [(old, new) for old, new in zip(transcripts, results, strict=True) if list(old) != new]:
        old, new = (" ".join(words)[:80] for words in changed[0])
        log.info("%d transcripts were normalised to the lexicon's words (first: '%s' to '%s')", len(changed), old, new)
    return results


def _is_normalised(vocabulary: set[str]) -> bool:
    """Whether a corpus has one letter case and no punctuation but apostrophes, which then cannot be quotation marks."""
    letters = "".join(vocabulary).replace("'", "")
    return letters.isalpha() and (letters.islower() or letters.isupper())
