"""The word transcripts of MMI training, and the weak language model of its denominator lattices."""

import contextlib
from collections.abc import Sequence

from hkutools.data.transcripts import checked_transcripts, warn_of_empty
from hkutools.errors import HkuError
from hkutools.formats.labels.store import LabelStore
from hkutools.formats.lexicon.dictionary import Dictionary
from hkutools.formats.lists.script import Source
from hkutools.language.corpus import Corpus as Text
from hkutools.language.corpus import Symbols
from hkutools.language.kneser_ney import kneser_ney
from hkutools.language.ngram import NgramModel
from hkutools.model.hmmset import HmmSet
from hkutools.search.ngram.vocabulary import listed

_CHECKED_FOR_MODELS = 10  # transcripts


def read_transcripts(
    sources: Sequence[Source], labels: LabelStore, dictionary: Dictionary, marks: Symbols, hmms: HmmSet
) -> list[list[str]]:
    """Read each source's words, without the sentence-start and sentence-end words, and refuse any that are OOV."""
    boundaries = marks.start, marks.end
    known = {*dictionary.words, *boundaries}
    _refuse_model_labels(sources, labels, known, hmms)
    labelled = checked_transcripts(sources, labels, known, f"the dictionary {dictionary.path}")
    transcripts = [[word for word in words if word not in boundaries] for words in labelled]
    warn_of_empty(sources, labels, transcripts)
    return transcripts


def _refuse_model_labels(sources: Sequence[Source], labels: LabelStore, words: set[str], hmms: HmmSet) -> None:
    """Refuse transcripts of models, the likeliest mistake, which would otherwise give a line for each triphone."""
    for source in sources[:_CHECKED_FOR_MODELS]:
        with contextlib.suppress(HkuError):  # a missing transcript is reported with all the others
            transcript = labels.find(source.name)
            names = (label.name for label in transcript.labels)
            if models := [name for name in names if name not in words and name in hmms.logical]:
                break
    else:
        return
    problem = f"these look like models, but mmi-train needs transcripts of words: {listed(dict.fromkeys(models), 5)}"
    raise HkuError(f"{problem}; give the words with -I, or add these to the dictionary", transcript.path)


def denominator_model(
    transcripts: Sequence[Sequence[str]], dictionary: Dictionary, language_model: NgramModel | None, marks: Symbols
) -> NgramModel:
    """Return `language_model`, or else a unigram of the transcripts. The search must be able to find them all."""
    spoken = dict.fromkeys(word for words in transcripts for word in words)
    if silent := [word for word in spoken if not any(entry.phones for entry in dictionary.words[word])]:
        problem = f"these words of the transcripts have no phones: {listed(silent)}"
        raise HkuError(f"{problem}; give them some, or take them out of the transcripts", dictionary.path)
    if language_model is None:
        unigrams = kneser_ney(Text.of(transcripts, marks), order=1)
        language_model = NgramModel.from_lists(unigrams, "the transcripts' unigram")
    elif unknown := [word for word in spoken if word not in language_model.word_ids]:
        problem = f"the language model lacks these words of the transcripts: {listed(unknown)}"
        raise HkuError(f"{problem}; build it from the transcripts, or leave out -w", language_model.path)
    return language_model
