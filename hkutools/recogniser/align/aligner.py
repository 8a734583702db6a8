"""Forced alignment of a recording with its transcript, which gives the time of each word and phone."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from numpy.typing import ArrayLike

from hkutools.errors import HkuError, located, log
from hkutools.features.memory import held_audio
from hkutools.formats.labels.aligned_text import AlignedText, AlignedWord, Doubt
from hkutools.formats.labels.timed_words import TimedWord
from hkutools.formats.labels.typed_text import LEGACY_ENCODING, MOST_WORDS
from hkutools.formats.lexicon.word_index import WordIndex, as_index
from hkutools.formats.lists.script import Source
from hkutools.language.normalisation.speaker_labels import without_speaker_labels
from hkutools.language.normalisation.tokens import Token
from hkutools.model.phone_names import UNKNOWN_PHONE
from hkutools.recogniser.align import long_form
from hkutools.recogniser.align.doubts import faults
from hkutools.recogniser.align.fillers import FILLER
from hkutools.recogniser.align.models import make_searcher
from hkutools.recogniser.align.recording import Recording
from hkutools.recogniser.align.search import AlignedSegment, AlignmentSearch
from hkutools.recogniser.align.vocabulary import Vocabulary
from hkutools.recogniser.bundle.contents import Bundle
from hkutools.recogniser.bundle.words import plain_phone, with_needed_triphones
from hkutools.recogniser.transcribe.recording import recording_blocks
from hkutools.runtime.files import PathLike
from hkutools.runtime.forking import ForkSafeLock
from hkutools.runtime.garbage_collection import many_objects
from hkutools.runtime.parallel.workers import Workers

_MOST_CHARACTERS = 20 * MOST_WORDS
_MOST_LABELS_SHOWN = 10


class Aligner:
    """A forced aligner over a recogniser's models. It caches pronunciations and models, and is thread-safe."""

    def __init__(
        self,
        bundle: Bundle,
        lexicon: PathLike | WordIndex | None = None,
        voice: str | None = None,
        *,
        encoding: str | None = None,
        trust_text: bool = False,
    ) -> None:
        """`lexicon` takes priority over the recogniser's dictionary, and `voice` is eSpeak NG's, for G2P.

        `encoding` is assumed for a lexicon that is not UTF-8. With `trust_text`, a word is skipped only if the
        recording has no room for it.
        """
        self._trust_text = trust_text
        self.vocabulary = Vocabulary(bundle, as_index(lexicon), voice, encoding or LEGACY_ENCODING)
        self._bundle = bundle
        self._searcher: AlignmentSearch | None = None
        self._covered = 0  # how many words of the vocabulary the models are known to cover
        self._lock = ForkSafeLock()

    def align(self, samples: ArrayLike, rate: float, text: str, jobs: int | None = None) -> AlignedText:
        """Align samples that are in memory (see `held_audio`) with their text."""
        return self.align_source(held_audio("the audio", samples, rate), self.tokenise(text, "the text"), jobs)

    def tokenise(self, text: str, name: str) -> list[Token]:
        """The spoken words of a text, of which there must be some and at most `MOST_WORDS`. `name` is for messages."""
        limit = f"the limit is {MOST_WORDS:,} words and {_MOST_CHARACTERS:,} characters"
        too_long = HkuError(f"it is too long: {limit}; align it in parts", name)
        if len(text) > _MOST_CHARACTERS:
            raise too_long
        with self._lock, many_objects():
            normaliser = self.vocabulary.normaliser
            text, labels = without_speaker_labels(text, normaliser.lexicons)
            tokens = normaliser.tokenise(text, MOST_WORDS)
        if len(tokens) > MOST_WORDS:
            raise too_long
        if not tokens:
            raise HkuError("it has no words; type what is said in the recording", name)
        if labels:
            shown = ", ".join(labels[:_MOST_LABELS_SHOWN]) + (", ..." if len(labels) > _MOST_LABELS_SHOWN else "")
            log.info("%s", located(f"left out as speakers' labels: {shown}; remove the colon if one is spoken", name))
        return tokens

    def prepare(self, words: Iterable[Token]) -> AlignmentSearch:
        """Find pronunciations and models for these words. Doing so for many texts at once saves time."""
        with self._lock, many_objects():
            self.vocabulary.add(words)
            if self._searcher is None or self._covered < len(self.vocabulary.found):
                entries = [entry for own in self.vocabulary.found.values() for entry in own]
                bundle = with_needed_triphones(self._bundle, entries)
                phones = {phone for entry in entries for phone in entry.phones}
                known = self._searcher.lexicon.contexts.phones if self._searcher else ()
                if self._searcher is None or bundle is not self._bundle or not phones.issubset(known):
                    self._searcher = make_searcher(bundle, entries)
                self._bundle, self._covered = bundle, len(self.vocabulary.found)
            return self._searcher

    def align_source(self, source: Source, words: Sequence[Token], jobs: int | None = None) -> AlignedText:
        """Align a recording of any length, on `jobs` cores."""
        with self._sound(source) as sound:
            searcher = self.prepare(words)
            job = long_form.AlignmentTask(searcher, sound, self.vocabulary.sayings(words), self._trust_text)
            return _aligned_text(job, long_form.align(job, Workers(jobs)), words, self.vocabulary)

    @contextlib.contextmanager
    def _sound(self, source: Source) -> Iterator[Recording]:
        bundle, name = self._bundle, source.path
        system, rate = bundle.system, bundle.sample_rate
        hop = int(bundle.front_end.frame_shift * rate + 1e-6)
        sound = Recording(
            name,
            rate,
            hop,
            lambda samples: system.features(bundle.statics(samples, name), name),
            normalises_input=bundle.front_end.normalises_input,
        )
        with contextlib.closing(sound):
            sound.read(recording_blocks(source, bundle.audio_format))
            yield sound


def _aligned_text(
    job: long_form.AlignmentTask, path: Sequence[AlignedSegment], text: Sequence[Token], vocabulary: Vocabulary
) -> AlignedText:
    """The result for a best path: the timed words, the stretches that fit badly, and the OOV words."""
    sound = job.recording
    origins = {word: "unknown" for token in text for word in vocabulary.words(token) if word not in vocabulary.found}
    origins |= {word: "guessed" for token in text for word in vocabulary.words(token) if word in vocabulary.guessed}
    words = []
    for index, steps in groupby((step for step in path if step.token is not None), lambda step: step.token):
        assert index is not None
        token = text[index]
        phones = tuple(phone for step in steps for phone in _phones(step, sound))
        own = {origins.get(word) for word in vocabulary.words(token)}
        origin = next((name for name in ("unknown", "guessed") if name in own), "dictionary")
        words.append(AlignedWord(token.word, phones[0].start, phones[-1].end, phones, token.typed, index, origin))
    doubts = []
    for fault in faults(job.whole, path, sound):
        typed = " ".join(text[index].typed for index in fault.tokens)
        line = text[min(fault.tokens.start, len(text) - 1)].line
        doubts.append(Doubt(sound.seconds(fault.start), sound.seconds(fault.end), fault.cause, typed, line))
    guessed = {
        word: " ".join(map(plain_phone, vocabulary.found[word][0].phones))
        for word, origin in origins.items()
        if origin == "guessed"
    }
    unknown = tuple(word for word, origin in origins.items() if origin == "unknown")
    return AlignedText(sound.duration, tuple(words), tuple(doubts), guessed, unknown)


def _phones(step: AlignedSegment, sound: Recording) -> Iterator[TimedWord]:
    """A word's phones by their plain names, without any that were skipped."""
    if FILLER in step.phones:
        yield TimedWord(UNKNOWN_PHONE, sound.seconds(step.start), sound.seconds(step.end))
        return
    for phone, start, end in zip(step.phones, (step.start, *step.ends), step.ends, strict=False):
        if end > start:
            yield TimedWord(plain_phone(phone), sound.seconds(start), sound.seconds(end))
