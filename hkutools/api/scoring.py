"""Word errors against reference transcripts."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hkutools.api.arguments import as_list
from hkutools.api.listening import TimedWord
from hkutools.api.recogniser import Word
from hkutools.api.settings import as_names
from hkutools.errors import HkuError
from hkutools.evaluation.scoring.results import Matching
from hkutools.formats.labels.store import LabelStore, Transcript
from hkutools.language.word_alignment import total
from hkutools.pipeline import score as stage


class Score(NamedTuple):
    """The errors in a set of utterances.

    Attributes:
        words: The number of words in the references.
        substitutions: Words that were taken for others.
        deletions: Words that were missed.
        insertions: Words that were recognised but not said.

    Example:
        >>> Score(words=200, substitutions=3, deletions=1, insertions=1).wer
        2.5
    """

    words: int
    substitutions: int
    deletions: int
    insertions: int

    @property
    def wer(self) -> float:
        """The word error rate in per cent."""
        return 100 * (self.substitutions + self.deletions + self.insertions) / self.words


def score(
    references: Sequence[Sequence[str]],
    recognised: Sequence[Sequence[Word | TimedWord | str] | None],
    *,
    ignore: Iterable[str] = (),
) -> Score:
    """Count the errors as the command `score` and HResults do.

    Args:
        references: The words said in each utterance, as a list or as one string.
        recognised: The words recognised in each, as strings or as a recogniser gives them. None counts as no words.
        ignore: Words, such as pauses, to leave out on both sides.

    Example:
        >>> score(["one two three"], [["sil", "one", "three"]], ignore=["sil"])
        Score(words=3, substitutions=0, deletions=1, insertions=0)
    """
    if isinstance(references, str) or isinstance(recognised, str):
        raise HkuError("expected a list with an item for each utterance, found a string; put it in a list")
    references = as_list("references", references, "a list with the words of each utterance")
    recognised = as_list("recognised", recognised, "a list with the words of each utterance")
    if len(references) != len(recognised):
        raise HkuError(f"found {len(recognised)} results for {len(references)} references; give each its own")
    names = [f"utterance {index}" for index in range(len(references))]
    store = LabelStore.of({name: _names("a reference", words) for name, words in zip(names, references, strict=True)})
    transcripts = [
        (name, Transcript.of(_names("a result", words or ()))) for name, words in zip(names, recognised, strict=True)
    ]
    matching = Matching(equivalences=[(Matching().null_class, word) for word in _names("ignore", ignore)])
    counts = total(result.counts for result in stage.score(store, transcripts, matching))
    if not counts.words:
        raise HkuError("the references hold no words, so there is no error rate")
    return Score(counts.words, counts.substitutions, counts.deletions, counts.insertions)


def _names(name: str, words: Iterable[Word | TimedWord | str]) -> list[str]:
    if isinstance(words, str):
        return words.split()
    if isinstance(words, Word | TimedWord):
        raise HkuError("expected a list of words for each utterance, found one word; put the result in a list")
    listed = as_list(name, words, "a list of words")
    return list(as_names(name, [word.name if isinstance(word, Word | TimedWord) else word for word in listed]))
