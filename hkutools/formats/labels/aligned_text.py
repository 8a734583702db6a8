"""The result of forced alignment: the times of words and phones, written as a TextGrid, CTM or JSON."""

from dataclasses import dataclass
from typing import Any

from hkutools.formats.labels.textgrid import textgrid_text
from hkutools.formats.labels.timed_words import TimedWord, ctm_text, json_text, one_line

FORMAT, VERSION = "hku-alignment", 1


@dataclass(frozen=True)
class AlignedWord:
    """A word that was found in the recording. Times are in seconds."""

    text: str  # the word as typed, without the punctuation around it
    start: float
    end: float
    phones: tuple[TimedWord, ...]
    typed: str  # the word with its punctuation
    index: int  # among the text's words, from 0
    pronunciation: str  # where that came from: "dictionary", "guessed", or "unknown" if aligned as <unk>


@dataclass(frozen=True)
class Doubt:
    """A stretch of the recording that fits its text badly, and is flagged in the output."""

    start: float
    end: float
    cause: str  # "untranscribed": sound without text; "unspoken": text without sound; or "mismatch"
    text: str  # the words concerned, as typed
    line: int  # the line number in the text

    @property
    def label(self) -> str:
        """The cause and the words, as the label of an interval."""
        return f'{self.cause}: "{self.text}"' if self.text else self.cause


@dataclass(frozen=True)
class AlignedText:
    """The alignment of one recording. A word that was not spoken is not in `words`, but in one of `doubts`."""

    duration: float
    words: tuple[AlignedWord, ...]
    doubts: tuple[Doubt, ...]
    guessed: dict[str, str]  # maps OOV words to the phones that G2P gave them
    unknown: tuple[str, ...]  # OOV words that got no pronunciation

    @property
    def phones(self) -> list[TimedWord]:
        """The phones of all the words, in order."""
        return [phone for word in self.words for phone in word.phones]

    def textgrid(self) -> str:
        """Format it as a Praat TextGrid with the tiers words, phones and doubts."""
        doubts = [TimedWord(doubt.label, doubt.start, doubt.end) for doubt in self.doubts]
        return textgrid_text(self.duration, {"words": self._timed_words(), "phones": self.phones, "doubts": doubts})

    def ctm(self, recording: str, phones: bool = False) -> str:
        """Format the words, or else the phones, as CTM. The doubts come first, as comments."""
        comments = (f";; {doubt.start:.3f} {doubt.end:.3f} {one_line(doubt.label)}\n" for doubt in self.doubts)
        return "".join(comments) + ctm_text(recording, self.phones if phones else self._timed_words())

    def json(self, recording: str) -> str:
        """Format all of it as one line of JSON."""
        content = {
            "format": FORMAT,
            "version": VERSION,
            "recording": recording,
            "duration": self.duration,
            "words": [vars(word) | {"phones": list(map(_span, word.phones))} for word in self.words],
            "doubts": list(map(vars, self.doubts)),
            "guessed": self.guessed,
            "unknown": self.unknown,
        }
        return json_text(content) + "\n"

    def formatted(self, form: str, recording: str, phones: bool = False) -> str:
        """Format it as `form` says: "textgrid", "ctm" or "json"."""
        if form == "ctm":
            return self.ctm(recording, phones)
        return self.json(recording) if form == "json" else self.textgrid()

    def _timed_words(self) -> list[TimedWord]:
        return [TimedWord(word.text, word.start, word.end) for word in self.words]


def _span(phone: TimedWord) -> dict[str, Any]:
    return {"text": phone.text, "start": phone.start, "end": phone.end}
